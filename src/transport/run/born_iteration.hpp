#pragma once

#include "transport/run/energy_sweep.hpp"
#include "transport/run/state_store.hpp"
#include "transport/scattering/diagonals.hpp"

namespace findgf::transport {

/// The self-consistent Born approximation on a grid of energies. Each group keeps a stretch of them, with all
/// their subsystems, so that it solves its leads once. Every call is collective.
class BornIteration final : public Coupling {
 public:
  /// Throws unless the energies suit the phonons, and the iteration fits in memory.
  BornIteration(const Communicator& all, const Model& model, const Evaluator& evaluator,
                std::vector<double> energies);

  /// The energies of the state that a run can go on from, if there is one.
  static std::vector<double> stored_energies(const StateStore& store, std::vector<std::string>& notes);
  /// Goes on from that state, if it has our energies.
  void resume(const StateStore& store);

  /// From where it stands, to the model's tolerance. Returns the largest of the leads' currents, in e²/h ·
  /// eV.
  double converge(Stage& stage, const StateStore& store);
  /// The results, for the self-energies as they stand.
  void observe(Stage& stage, bool starts_below_spectrum) const;

  [[nodiscard]] const std::vector<double>& energies() const { return energies_; }
  /// The most current that may flow above an energy, as converge() gives it.
  [[nodiscard]] double current_above(double energy) const;

  [[nodiscard]] int group_of(const Point& point) const override;
  [[nodiscard]] Scattering scattering_at(const Point& point) const override;

 private:
  [[nodiscard]] std::int64_t place_of(const Point& point) const;
  [[nodiscard]] Stretch own_rows() const;
  /// Gives the currents' sum over what could be expected of it, and sets their largest.
  double imbalance_of(const PointTable& table);
  void observe_heat(const PointTable& table, Results& results) const;

  const Communicator& all_;
  const Model& model_;
  std::vector<double> energies_;
  std::vector<std::string> notes_;
  int groups_;
  Stretch sites_;
  std::vector<GridMode> modes_;
  std::size_t depth_;  // of the acceleration
  Diagonals diagonals_;
  Convergence convergence_;
  double current_ = 0;
  double imbalance_ = 0;
  double channels_ = 0;  // open at the highest energy
};

}  // namespace findgf::transport
