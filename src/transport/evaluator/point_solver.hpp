#pragma once

#include "transport/green/self_energy.hpp"
#include "transport/leads/contacts.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Solves a model at one point after another, on a group of ranks. Every call is collective.
class PointSolver {
 public:
  /// It serves any problem that wants no more than `fullest`. The groups that `alike` joins share one
  /// analysis. `rows` are the group's, of that problem's Hamiltonian.
  PointSolver(const Communicator& comm, const Communicator& alike, const Problem& fullest, DeviceRows rows,
              const Options& options, Tick tick);

  /// What a rank holds besides the solver and the leads.
  static double overhead_bytes(const Model& model, std::size_t parts, int group_size);
  /// What is left of a rank's memory if a lead's pole needs its solver, which may take the plain one's place.
  [[nodiscard]] double spare_bytes() const;

  /// Lets a rank keep so many bytes of the leads: of the subsystems' crystals, and perhaps their solutions.
  void keep_leads_up_to(double bytes, bool with_solutions);
  /// The group's rows of another Hamiltonian, which the next problems have.
  void load(DeviceRows rows);
  [[nodiscard]] const DeviceRows& rows() const { return rows_; }

  Record solve(const Problem& problem, const Point& point, const Needs& needs, const SelfEnergy& self_energy);
  /// Good until another subsystem is asked for.
  Contacts& contacts(const Problem& problem, int subsystem = 0);

 private:
  OpenSystem& system_for(OpenSystem::Purpose purpose);

  const Communicator& comm_;
  const Model& model_;
  Needs most_;
  int hamiltonians_;
  DeviceRows rows_;
  Options options_;
  Tick tick_;
  std::optional<OpenSystem> plain_;
  std::optional<OpenSystem> bordered_;
  int selected_ = -1;              // the Hamiltonian that the rows have
  std::map<int, Contacts> leads_;  // by Hamiltonian
  int last_leads_ = 0;
  std::size_t most_leads_ = 1;
  double bytes_for_solutions_ = 0;  // of each
  bool may_have_poles_ = false;
  std::int64_t plain_bytes_ = 0;
};

}  // namespace findgf::transport
