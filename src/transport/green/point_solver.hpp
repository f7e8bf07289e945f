#pragma once

#include <functional>

#include "transport/green/open_system.hpp"
#include "transport/leads/leads.hpp"

namespace findgf::transport {

/// Solves a model at one point after another, on a group of ranks. Every call is collective.
class PointSolver {
 public:
  /// `tick` is called between the stages of the work. The groups that `alike` joins share one analysis.
  /// It keeps `rows` at the subsystem in hand.
  PointSolver(const Communicator& comm, const Communicator& alike, const Model& model, DeviceRows& rows,
              const Options& options, std::function<void()> tick);

  /// What a rank holds besides the solver and the leads.
  static double overhead_bytes(const Model& model, int group_size);
  /// What is left of a rank's memory if a lead's pole needs its solver, which may take the plain one's place.
  [[nodiscard]] double spare_bytes() const;

  /// Lets a rank keep so many bytes of the leads: of the subsystems' crystals, and perhaps their solutions.
  void keep_leads_up_to(double bytes, bool with_solutions);
  /// After the model's potential has changed, and the rows with it.
  void update();

  /// The result is good until the next call. A coupled model needs its `scattering`.
  Green solve(const Point& point, const Scattering& scattering = {});
  /// Good until another subsystem is asked for.
  Leads& leads(int subsystem = 0);

 private:
  OpenSystem& system_for(OpenSystem::Purpose purpose);
  void solve_directly(OpenSystem& system, const Needs& needs, const Scattering& scattering,
                      Green& green) const;

  const Communicator& comm_;
  const Model& model_;
  DeviceRows& rows_;
  Options options_;
  std::function<void()> tick_;
  std::optional<OpenSystem> plain_;
  std::optional<OpenSystem> bordered_;
  int selected_ = -1;           // the Hamiltonian that the rows have
  std::map<int, Leads> leads_;  // by Hamiltonian
  int last_leads_ = 0;
  std::size_t most_leads_ = 1;
  double bytes_for_solutions_ = 0;  // of each
  bool may_have_poles_ = false;
  std::int64_t plain_bytes_ = 0;
};

}  // namespace findgf::transport
