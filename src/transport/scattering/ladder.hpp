#pragma once

// Phonons give Σ no real part, so they join an energy only with those a whole number of steps away. Such a
// ladder touches no other, and conserves its current by itself.

#include <map>

#include "transport/scattering/bottlenecks.hpp"
#include "transport/scattering/dephasing.hpp"
#include "transport/scattering/diagonals.hpp"
#include "transport/scattering/free_motion.hpp"

namespace findgf::transport {

/// What a problem's ladders have in common.
struct LadderRules {
  PhononModes modes;
  /// Of every level, so that an integral can find those that nothing else widens.
  double least_width = 0;
  /// Below the states, that width would only give their tails electrons that a nearly empty band lacks.
  double widened_from = std::numeric_limits<double>::infinity();
  double tolerance = 0;  ///< of the iteration
  /// Of each flavour, if the free motion has an adaptive rule. Else that goes with the problem's energies.
  std::vector<Thresholds> thresholds{};
  double momentum_tolerance = 0;
  double spare_bytes = 0;      ///< of a rank
  bool serves_spectra = true;  ///< else a rung matters only as far as it holds electrons or carries current
};

/// What a ladder starts from, and ends with.
struct LadderState {
  int family = 0;
  Diagonals diagonals;
  std::vector<Layout> layouts{};  ///< of the free motion's rule, for each rung and flavour
  Amounts amounts{};              ///< of its sums, if they are known
  double slowness = 1;            ///< by which its error has been seen to exceed its change
  int iterations = 0;
};

/// The self-consistent Born iteration of one ladder, on a group of ranks. Every call is collective.
class Ladder {
 public:
  /// Throws if the iteration does not fit in memory.
  Ladder(PointSolver& solver, const Problem& problem, const LadderRules& rules, LadderState start);

  /// Calls after_sweep() for each iteration. Returns whether it has settled before they have run out.
  bool converge(const std::function<void()>& after_sweep);
  [[nodiscard]] std::string why_unsettled() const;

  /// Over the rungs and the family, in units of its first subsystem's weight. It is of the last iteration.
  [[nodiscard]] Record sum() const;
  /// Solves a rung once more, for its spectra. Gives a record for each k-point of the subsystem's flavour.
  std::vector<Record> spectra(std::int64_t rung, int subsystem);

  [[nodiscard]] FillingError filling_error() const;
  [[nodiscard]] const LadderState& state() const { return state_; }
  /// Of the leads' currents: their sum, as far as it is no rounding, and the largest on each rung added up.
  [[nodiscard]] std::array<double, 2> excess_and_flow() const { return {imbalance_ * flow_, flow_}; }

 private:
  struct Rung;
  [[nodiscard]] Rung rung_at(std::int64_t rung, int subsystem, Point::Kind kind) const;
  [[nodiscard]] std::vector<Momentum> momenta_of(const Rung& rung) const;
  /// Visits each k-point with its record, and the diagonals of A and Gⁿ.
  void solve(const Rung& rung, double along, const std::function<void(RungSum&)>& visit);
  /// From the highest rung down, as the electrons go. Returns whether a rule has become finer.
  bool sweep(bool is_probe);
  void measure(const std::vector<double>& before);
  void judge_momenta(bool has_changed);

  PointSolver& solver_;
  const Communicator& comm_;
  const Problem& problem_;
  const LadderRules& rules_;
  LadderState state_;
  double least_width_;
  std::size_t depth_;                  // of the mixing
  std::vector<MomentumRule> momenta_;  // for each rung and flavour, if adaptive
  double bar_;                         // above which their panels get finer
  bool has_final_momenta_ = true;
  std::map<std::pair<std::size_t, double>, Dephased::State> dephasing_;
  std::size_t most_dephasing_ = 0;

  // Of the last iteration:
  RungSum sum_;
  std::vector<RungTraffic> traffic_;
  std::vector<double> flows_;  // for each rung: the largest current
  double change_ = 1;          // of G, relative to its largest entry
  double flow_ = 0;            // their sum
  double imbalance_ = 0;       // the currents' sum over what could be expected of it
  std::size_t restless_ = 0;   // the rung that has changed most
  double best_error_ = 1;
  int best_iteration_ = 0;
};

}  // namespace findgf::transport
