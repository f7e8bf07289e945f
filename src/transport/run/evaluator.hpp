#pragma once

#include "transport/run/checkpoints.hpp"
#include "transport/run/dispatcher.hpp"
#include "transport/run/groups.hpp"

namespace findgf::transport {

/// Scattering that joins the points. Each has its place with one group.
class Coupling {
 public:
  [[nodiscard]] virtual int group_of(const Point& point) const = 0;
  /// On the ranks of that group.
  [[nodiscard]] virtual Scattering scattering_at(const Point& point) const = 0;

 protected:
  ~Coupling() = default;
};

/// The centre of transport: groups of ranks with their analysis and solvers, set up once, which solve any
/// batch of points. Every call is collective over all ranks.
class Evaluator {
 public:
  enum class Use {
    once,
    repeatedly  ///< so that leads' solutions are kept, and a point goes to the group that has had it before
  };
  /// `memory` is a rank's. No more groups are made than there are `points` in a batch.
  Evaluator(const Communicator& all, const Model& model, const RunOptions& options, std::int64_t memory,
            int points, Use use);

  /// After the model's potential has changed.
  void update() { groups_.update(model_); }

  /// Is called on the ranks of the group that has a point, with their shares of its record.
  using Visit = std::function<void(std::size_t point, const Record&)>;
  /// Takes the records that `checkpoints` has, if any are given, and adds the others. `progress` counts on.
  PointTable evaluate(std::span<const Point> points, Checkpoints* checkpoints, Progress& progress,
                      const Visit& visit, const Coupling* coupling = nullptr);

  /// Of each lead.
  std::vector<Bands> bands(int subsystem, double low, double high);

  [[nodiscard]] Share share() const { return {groups_.rows().sites, groups_.rows().bonds}; }
  [[nodiscard]] int group_count() const { return groups_.count(); }
  [[nodiscard]] int group_number() const { return groups_.number(); }
  [[nodiscard]] const DeviceRows& rows() const { return groups_.rows(); }
  /// What every rank has left.
  [[nodiscard]] double spare_bytes() const { return spare_bytes_; }

 private:
  /// Points of one subsystem that one group solves in turn.
  struct Tasks {
    std::vector<std::vector<std::size_t>> points;
    std::vector<int> owners;
  };
  [[nodiscard]] Tasks tasks_for(std::span<const Point> points, std::span<const Checkpoints::Place> places,
                                const Coupling* coupling) const;
  void work(std::span<const Point> points, const Tasks& tasks, Checkpoints* checkpoints, const Visit& take,
            const Coupling* coupling);

  const Communicator& all_;
  const Model& model_;
  std::function<bool(const Progress&)> report_;
  Use use_;
  std::optional<Dispatcher> dispatcher_;  // on each group's first rank, during a batch
  Groups groups_;
  Communicator leaders_;
  double spare_bytes_;
  std::size_t leads_at_once_;  // the points whose leads a group's ranks solve side by side
  std::map<Point, int> group_of_;
};

}  // namespace findgf::transport
