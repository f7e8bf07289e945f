#pragma once

#include "transport/open_system.hpp"
#include "transport/record.hpp"

namespace findgf::transport {

/// Computes one energy after another on a group of ranks. Every call is collective.
class EnergyPoints {
 public:
  /// `tick` is called between the stages of the work. The groups that `alike` joins share one analysis.
  EnergyPoints(const parallel::Communicator& comm, const parallel::Communicator& alike, const Model& model,
               const DeviceRows& rows, const Options& options, std::function<void()> tick);

  /// What a rank holds besides the solver and the leads.
  static double overhead_bytes(const Model& model, int group_size);
  /// Whether the solver that a lead's pole would need fits, at least in place of the plain one.
  [[nodiscard]] bool has_room_for_poles() const;

  Record compute(int index);

 private:
  /// Nothing if the dephasing has not converged; `unconverged_` then says how.
  std::optional<Record> attempt(int index, double broadening);
  OpenSystem& system_for(bool at_pole);
  void find_ballistic(OpenSystem& system, Record& record);
  bool find_dephased(OpenSystem& system, double energy, Record& record);
  template <class T, class Map, class Guard>
  bool converge(const char* name, std::vector<T>& x, std::size_t depth, Map map, Guard guard, Record& record);

  const parallel::Communicator& comm_;
  const Model& model_;
  const DeviceRows& rows_;
  Options options_;
  std::function<void()> tick_;
  std::optional<OpenSystem> plain_;
  std::optional<OpenSystem> bordered_;
  Leads leads_;
  std::int64_t plain_bytes_;
  std::string unconverged_;
};

}  // namespace findgf::transport
