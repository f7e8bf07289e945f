#pragma once

#include "transport/green/point_solver.hpp"

namespace findgf::transport {

/// Divides the ranks into as many groups as memory allows, and sets each up to solve points.
class Groups {
 public:
  /// `memory` is a rank's. No more groups are made than there are `points`. Collective.
  Groups(const Communicator& all, const Model& model, const RunOptions& options, std::int64_t memory,
         int points, const std::function<void()>& tick);

  /// Takes in the model's values again, after its potential has changed. Collective.
  void update(const Model& model);

  [[nodiscard]] int count() const { return count_; }
  /// Of this rank's group, as are the rest.
  [[nodiscard]] int number() const {
    return static_cast<int>(std::int64_t{all_.rank()} * count_ / all_.size());
  }
  [[nodiscard]] const Communicator& own() const {
    return *own_;
  }  // NOLINT(bugprone-unchecked-optional-access)
  [[nodiscard]] const DeviceRows& rows() const { return rows_; }
  [[nodiscard]] PointSolver& solver() { return *solver_; }  // NOLINT(bugprone-unchecked-optional-access)

 private:
  void set_up(const Model& model, Options options, std::int64_t memory, const std::function<void()>& tick);

  const Communicator& all_;
  int count_;
  std::optional<Communicator> own_;
  DeviceRows rows_;
  std::optional<PointSolver> solver_;
};

}  // namespace findgf::transport
