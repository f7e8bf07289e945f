#pragma once

#include "analysis/plan.hpp"

namespace findgf::analysis {

/// What a solve will be asked for, as far as it changes the cost.
struct Workload {
  bool symmetric = true;
  bool lesser = false;
};

/// The multiply-adds that the engine spends on a dense step with s nodes eliminated and b kept.
double step_work(double s, double b, bool inverts, bool has_sigma, Workload workload);

/// The same for a step, with what its team wastes.
double step_work(const Step& step, Workload workload);

/// What a front costs besides its arithmetic, in the time of so many multiply-adds.
double step_overhead(double size, Workload workload);

/// The time that a step takes for G<, beyond Gr: by way of ℛ, and for each column of a Σ of low rank.
double noise_cost(const Step& step);
double column_cost(const Step& step);

/// The ranks [first, first + count) that a cluster has to itself.
struct RankRange {
  int first = 0;
  int count = 1;
};

/// Which ranks of a range should share a step. `shared_front` > 0 shares by size alone.
Team choose_team(const Step& step, RankRange range, Workload workload, int shared_front);

/// Messages and bytes that each rank of a shared step's team sends to the others.
struct Traffic {
  double messages = 0;
  double bytes = 0;
};
Traffic shared_traffic(const Step& step, const Team& team, Workload workload);

inline constexpr double pblas_efficiency = 0.6;
inline constexpr double seconds_per_message = 2e-6;
inline constexpr double bytes_per_second = 5e9;

}  // namespace findgf::analysis
