#pragma once

#include <functional>

#include "transport/green/open_system.hpp"
#include "transport/leads/leads.hpp"

namespace findgf::transport {

/// Solves a model at one point after another, on a group of ranks. Every call is collective.
class PointSolver {
 public:
  /// `tick` is called between the stages of the work. The groups that `alike` joins share one analysis.
  PointSolver(const Communicator& comm, const Communicator& alike, const Model& model, const DeviceRows& rows,
              const Options& options, std::function<void()> tick);

  /// What a rank holds besides the solver and the leads.
  static double overhead_bytes(const Model& model, int group_size);
  /// What is left of a rank's memory if a lead's pole needs its solver, which may take the plain one's place.
  [[nodiscard]] double spare_bytes() const;

  /// The result is good until the next call.
  Green solve(const Point& point);
  Leads& leads() { return *leads_; }

 private:
  OpenSystem& system_for(OpenSystem::Purpose purpose);
  void solve_ballistic(OpenSystem& system, const Needs& needs, Green& green) const;

  const Communicator& comm_;
  const Model& model_;
  const DeviceRows& rows_;
  Options options_;
  std::function<void()> tick_;
  std::optional<OpenSystem> plain_;
  std::optional<OpenSystem> bordered_;
  std::unique_ptr<Leads> leads_;
  std::int64_t plain_bytes_ = 0;
};

}  // namespace findgf::transport
