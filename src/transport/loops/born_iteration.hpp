#pragma once

#include "transport/checkpoint/state_store.hpp"
#include "transport/integrals/energy_sweep.hpp"
#include "transport/scattering/diagonals.hpp"

namespace findgf::transport {

/// The self-consistent Born approximation on a grid of energies. Each group keeps a stretch of them, with all
/// their subsystems, so that it solves its leads once. Every call is collective, and is for a problem with
/// the energies and the subsystems of the first.
class BornIteration final : public SelfEnergy {
 public:
  /// Throws unless the energies suit the phonons, and the iteration fits in memory.
  BornIteration(const Communicator& all, const Problem& problem, Evaluator& evaluator);

  /// The energies of the state that a run can go on from, if there is one.
  static std::vector<double> stored_energies(const StateStore& store, std::vector<std::string>& notes);
  /// Goes on from that state, if it has our energies.
  void resume(const StateStore& store);

  /// From where it stands, to the request's tolerance.
  void converge(const Problem& problem, const StateStore& store, Progress progress);
  /// The results, for the self-energies as they stand.
  void observe(const Problem& problem, bool starts_below_spectrum, Progress progress, Results& results) const;

  [[nodiscard]] const std::vector<double>& energies() const { return energies_; }
  /// Whether over this share of the current may flow above an energy.
  [[nodiscard]] bool may_flow_above(const Reservoirs& bias, double energy, double share) const;

  [[nodiscard]] int group_of(const Point& point) const override;
  std::optional<NotConverged> solve(OpenSystem& system, const Point& point, const Needs& needs, Green& green,
                                    const Tick& tick) const override;

 private:
  [[nodiscard]] std::int64_t place_of(const Point& point) const;
  [[nodiscard]] Stretch own_rows() const;
  /// Takes in a step's currents, which `table` has for each energy.
  void measure(const Reservoirs& bias, const PointTable& table);
  void observe_thermoelectric(const Problem& problem, Progress progress, Results& results) const;

  const Communicator& all_;
  const Model& model_;
  Evaluator& evaluator_;
  std::vector<double> energies_;
  std::shared_ptr<const std::vector<Subsystem>> subsystems_;
  std::vector<std::string> notes_;
  Stretch sites_;
  std::vector<GridMode> modes_;
  std::size_t depth_;  // of the acceleration
  Diagonals diagonals_;
  Convergence convergence_;
  // Of the last step, in e²/h and eV:
  std::vector<double> currents_;
  double first_heat_ = 0;  // of the first lead
  double imbalance_ = 0;   // the currents' sum over what could be expected of it
  double channels_ = 0;    // open at the highest energy
};

}  // namespace findgf::transport
