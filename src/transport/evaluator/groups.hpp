#pragma once

#include <deque>

#include "transport/green/point_solver.hpp"

namespace findgf::transport {

/// Divides the ranks into as many groups as memory allows, and sets each up to solve points. A group of one
/// rank gets as many solvers for its threads as memory allows. The threads that are left work inside a solve.
class Groups {
 public:
  /// `memory` is a rank's. No more solvers are made than there are `points`. The first has the `tick`.
  /// Collective.
  Groups(const Communicator& all, const Problem& fullest, const RunOptions& options, std::int64_t memory,
         int points, const Tick& tick);

  /// Gives the groups this problem's Hamiltonian, unless they have it. Collective.
  void load(const Problem& problem);

  [[nodiscard]] int count() const { return count_; }
  /// Of this rank's group, as are the rest.
  [[nodiscard]] int number() const {
    return static_cast<int>(std::int64_t{all_.rank()} * count_ / all_.size());
  }
  [[nodiscard]] const Communicator& own() const { return *own_; }
  [[nodiscard]] const DeviceRows& rows() const { return commons_->rows; }
  [[nodiscard]] Commons& commons() { return *commons_; }
  /// For several more solvers. This and the next are alike on all ranks.
  [[nodiscard]] bool has_room_to_spare() const { return has_room_to_spare_; }
  [[nodiscard]] int seats() const { return std::max(1, static_cast<int>(twins_.size())); }
  [[nodiscard]] PointSolver& solver(int seat = 0) { return twins_.empty() ? *solver_ : twins_[seat]; }

  /// Where a further solver works: in each group if they have room to spare, and else on all ranks as one.
  struct Placement {
    const Communicator& group;
    int number;
    int count;
    const DeviceRows& rows;
  };
  /// Collective.
  Placement place_another(const Problem& problem);

 private:
  [[nodiscard]] DeviceRows rows_of_group(const Problem& problem) const;
  void set_up(const Problem& fullest, Options options, std::int64_t memory, const Tick& tick);
  void add_seats(const Problem& fullest, Options options, std::int64_t memory, int points, const Tick& tick);

  const Communicator& all_;
  int count_;
  std::optional<Communicator> own_;
  std::optional<Communicator> alike_;  // the ranks that have the same rows in their groups
  std::weak_ptr<const Hamiltonian> loaded_;
  std::optional<Commons> commons_;
  double room_for_solver_ = 0;
  bool has_room_to_spare_ = false;
  std::optional<PointSolver> solver_;
  std::deque<PointSolver> twins_;  // of that one, in its place
};

}  // namespace findgf::transport
