#pragma once

#include <atomic>

#include "transport/checkpoint/state_store.hpp"
#include "transport/evaluator/evaluator.hpp"
#include "transport/scattering/starts.hpp"

namespace findgf::transport {

/// Whether a job's checkpoints are the states of its ladders. They are few and long on a grid of its own.
bool keeps_ladders(const Problem& problem);

/// The phonons' self-energy: which ladder a point is on, what that starts from, and where it is kept. Calls
/// beyond those of a SelfEnergy are collective over all ranks.
class Ladders final : public SelfEnergy {
 public:
  Ladders(const Communicator& all, const Model& model, Evaluator& evaluator, PhononModes modes,
          double least_width);

  /// Before any points of a problem. If `store` has states from which it can go on, `notes` may say so.
  void turn_to(const Problem& problem, const StateStore& store, std::vector<std::string>& notes);
  /// Gives the levels from this energy up their least width.
  void widen_from(double energy) { rules_.widened_from = energy; }
  /// Lets the free motion have an adaptive rule on rungs up to `high`. No state lies below `floor`.
  void cover(const Problem& problem, double floor, double high);
  /// Puts the problem's energies on ladders that reach at least from `low` to `high`.
  void plan_spectra(const Problem& problem, double low, double high);

  [[nodiscard]] std::optional<Bundle> bundle_of(const Problem& problem, const Point& point) const override;
  void solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
             const Take& take) override;
  void learn(const PointTable& table) override;
  void begin_round() override { starts_.begin_round(); }
  [[nodiscard]] int iteration() const override { return iteration_; }

  [[nodiscard]] const PhononModes& modes() const { return rules_.modes; }
  [[nodiscard]] bool has_starts() const { return !starts_.is_empty(); }
  /// The largest share of a level's width that the least width has been.
  [[nodiscard]] double share_of_least_width() const { return share_of_least_width_; }
  /// Of the ladders of the spectra.
  struct Tally {
    double imbalance;      ///< the sum of the leads' currents, over all that flows
    double beyond;         ///< the share of the phonons' scattering that would leave them
    int resumed;           ///< the most iterations that one has had from a checkpoint
    FillingError filling;  ///< the worst
  };
  [[nodiscard]] Tally tally() const;
  /// Of those that this group has solved on a job's own grid, on its sites.
  [[nodiscard]] std::vector<double> power() const;

 private:
  struct Place {
    std::size_t ladder;
    std::int64_t rung;
  };
  void plan_own_grid(std::span<const double> energies);
  [[nodiscard]] LadderState start_of(const Problem& problem, int family, const std::vector<double>& energies,
                                     const std::string& name) const;
  void take_old_state(const Problem& problem, const StateStore::Found& found, LadderState& state) const;
  void converge(Ladder& ladder, const std::string& name);

  const Communicator& all_;
  Evaluator& evaluator_;
  LadderRules rules_;
  Starts starts_;
  std::weak_ptr<const Hamiltonian> hamiltonian_;
  bool is_first_ = true;  // problem

  std::vector<std::vector<double>> of_spectra_;  // each ladder's energies
  std::map<double, Place> places_;

  std::optional<StateStore> store_;                 // on the group
  std::map<std::string, StateStore::Found> found_;  // by name
  std::atomic<int> iteration_ = 0;
  double share_of_least_width_ = 0;
  struct Outcome {
    std::vector<double> power;
    std::array<double, 4> sums;  // excess, flow, beyond and within
    FillingError filling;
  };
  std::map<Bundle, Outcome> outcomes_;  // on a job's own grid
  std::mutex mutex_;                    // for those and the starts, which threads add to
};

}  // namespace findgf::transport
