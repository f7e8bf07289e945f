#pragma once

#include <array>

#include "analysis/mapping.hpp"
#include "analysis/plan.hpp"
#include "analysis/step_costs.hpp"

namespace findgf::analysis {

/// The multiply-adds that the engine spends on a dense step with s nodes eliminated and b kept.
double step_work(double s, double b, bool inverts, bool has_sigma, Workload workload);

double step_work(const Step& step, Workload workload);

/// What a front costs besides its arithmetic, in the time of so many multiply-adds.
double step_overhead(double size, Workload workload);

/// Both together, for a step on one rank that inverts. G< counts as coming from ℛ.
inline double front_cost(double s, double b, Workload workload) {
  workload.columns = 0;
  return step_work(s, b, /*inverts=*/true, /*has_sigma=*/true, workload) + step_overhead(s + b, workload);
}

/// The time that a rank spends on these steps for G<, beyond Gr: by way of ℛ, and for each column of a Σ of
/// low rank.
std::array<double, 2> costs_of_lesser(std::span<const Step> steps);

/// Columns go through the steps in batches of at most so many.
inline constexpr int widest_batch = 160;

/// All of a step that its time depends on.
struct StepShape {
  double eliminated = 0;
  double kept = 0;
  bool inverts = true;
  bool has_sigma = true;
  double entries = 0;  ///< of A that it adds
  /// For a forecast. A plan takes all for complex: else a ballistic device's contacts get so many ranks that
  /// the rest lags in the passes down.
  bool is_real = false;

  static StepShape of(const Step& step, bool is_real = false) {
    return {static_cast<double>(step.eliminated),
            static_cast<double>(step.kept),
            step.inverts,
            step.has_sigma,
            static_cast<double>(step.entry_count),
            is_real};
  }
};

/// A step's time in all passes on a grid of ranks, each of which does `nominal_rate` multiply-adds a second
/// in a large product.
struct StepTime {
  double computing = 0;
  double network = 0;  ///< which a faster core does not shorten

  [[nodiscard]] double seconds() const { return computing + network; }
};
StepTime step_time(const StepShape& shape, double grid_rows, double grid_cols, Workload workload,
                   const StepCosts& costs = {});
inline StepTime step_time(const Step& step, Workload workload) {
  return step_time(StepShape::of(step), step.process_grid.rows, step.process_grid.cols, workload);
}

/// The same on the best process grid among so many ranks, or on a square grid of them all if that is no whole
/// number.
double step_seconds(const StepShape& shape, double ranks, Workload workload);

/// Which ranks of a range should share a step.
ProcessGrid choose_process_grid(const Step& step, RankRange range, Workload workload, const Options& options);

/// Messages and bytes that each rank of a shared step's process grid sends to the others.
struct Traffic {
  double messages = 0;
  double bytes = 0;
};
Traffic shared_traffic(const Step& step, const ProcessGrid& process_grid, Workload workload);

inline constexpr double nominal_rate = 7e9;
inline constexpr double seconds_per_message = 2e-6;
inline constexpr double bytes_per_second = 5e9;

}  // namespace findgf::analysis
