#pragma once

#include "transport/checkpoint/checkpoints.hpp"
#include "transport/evaluator/crew.hpp"
#include "transport/evaluator/groups.hpp"
#include "transport/evaluator/past_groups.hpp"
#include "transport/scattering/self_energy.hpp"

namespace findgf::transport {

/// The centre of transport: groups of ranks with their analysis and solvers, set up once, which solve any
/// batch of points. Every call is collective over all ranks.
class Evaluator {
 public:
  enum class Use {
    once,
    repeatedly  ///< so that leads' solutions are kept, and a point goes to the group that has had it before
  };
  /// It serves the device of `fullest` in any state, and any request that wants no more. `memory` is a
  /// rank's. No more solvers are made than there are `points` in a batch.
  Evaluator(const Communicator& all, const Problem& fullest, const RunOptions& options, std::int64_t memory,
            int points, Use use);

  /// Is called on the ranks of the group that has a point, with their shares of its record. It may be on any
  /// thread, but on one at a time.
  using Visit = std::function<void(std::size_t point, const Record&)>;
  /// Takes the records that `checkpoints` has, if any are given, and adds the others. `progress` counts on.
  PointTable evaluate(const Problem& problem, SelfEnergy& self_energy, std::span<const Point> points,
                      Checkpoints* checkpoints, Progress& progress, const Visit& visit);

  /// Of each lead, in all subsystems of each set.
  std::vector<std::vector<Bands>> bands(const Problem& problem, std::span<const Stretch> sets, double low,
                                        double high);
  std::vector<Bands> bands(const Problem& problem, Stretch set, double low, double high) {
    return std::move(bands(problem, {&set, 1}, low, high).front());
  }

  [[nodiscard]] Share share() const {
    return Share::of(model_, groups_.rows().sites, groups_.rows().bonds, groups_.rows().entries,
                     groups_.rows().links);
  }
  [[nodiscard]] Groups& groups() { return groups_; }
  [[nodiscard]] int group_count() const { return groups_.count(); }
  /// How many points a rank solves at once.
  [[nodiscard]] int seats() const { return groups_.seats(); }
  [[nodiscard]] const Communicator& group() const { return groups_.own(); }
  [[nodiscard]] const DeviceRows& rows() const { return groups_.rows(); }
  /// How many points, or bundles of them, the groups have had to share at a time.
  [[nodiscard]] double mean_batch() const { return std::max(1.0, points_solved_) / std::max(1.0, batches_); }
  [[nodiscard]] bool has_room_to_spare() const { return groups_.has_room_to_spare(); }
  /// What every rank has left.
  [[nodiscard]] double spare_bytes() const { return spare_bytes_; }

 private:
  /// Points that one solver takes in turn: a bundle, or some of one subsystem. A group is given a pack of
  /// them.
  struct Tasks {
    std::vector<std::vector<std::size_t>> points;
    std::vector<int> first_task{};  // of each pack, and the total
    std::vector<int> owners{};      // of each pack
  };
  /// How many points of its kind and subsystem are solved together.
  [[nodiscard]] std::size_t stack_size(const Problem& problem, const Point& point) const;
  [[nodiscard]] Tasks tasks_for(const Problem& problem, const SelfEnergy& self_energy,
                                std::span<const Point> points,
                                std::span<const Checkpoints::Place> places) const;
  void solve_task(PointSolver& solver, const Problem& problem, SelfEnergy& self_energy,
                  std::span<const Point> points, std::span<const std::size_t> list, const Visit& take) const;
  void work(const Problem& problem, SelfEnergy& self_energy, std::span<const Point> points,
            const Tasks& tasks, Checkpoints* checkpoints, const Visit& take);

  const Communicator& all_;
  const Model& model_;
  std::function<bool(const Progress&)> report_;
  Use use_;
  std::optional<Dispatcher> dispatcher_;     // on each group's first rank, during a batch
  const SelfEnergy* self_energy_ = nullptr;  // of that batch
  Crew* crew_ = nullptr;                     // likewise, with several seats
  Groups groups_;
  Communicator leaders_;
  double spare_bytes_;
  std::size_t leads_at_once_;     // the points whose leads a group's ranks solve side by side
  double shared_step_;            // between energies at which two leads have one solution
  std::size_t narrow_stack_ = 1;  // of an integral's energies in real space
  PastGroups past_groups_;
  double points_solved_ = 0;
  double batches_ = 0;
};

}  // namespace findgf::transport
