#pragma once

#include "transport/green/point_solver.hpp"

namespace findgf::transport {

/// Divides the ranks into as many groups as memory allows, and sets each up to solve points.
class Groups {
 public:
  /// `memory` is a rank's. No more groups are made than there are `points`. Collective.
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
  [[nodiscard]] const DeviceRows& rows() const { return solver_->rows(); }
  [[nodiscard]] PointSolver& solver() { return *solver_; }

 private:
  void set_up(const Problem& fullest, Options options, std::int64_t memory, const Tick& tick);

  const Communicator& all_;
  int count_;
  std::optional<Communicator> own_;
  std::weak_ptr<const Hamiltonian> loaded_;
  std::optional<PointSolver> solver_;
};

}  // namespace findgf::transport
