#pragma once

#include "transport/open_system.hpp"
#include "transport/record.hpp"

namespace findgf::transport {

/// Computes one energy after another on a group of ranks. Every call is collective.
class EnergyPoints {
 public:
  /// `tick` is called between the stages of the work.
  EnergyPoints(const parallel::Communicator& comm, const Model& model, const Options& options,
               std::function<void()> tick);

  /// The record is whole on the group's first rank.
  Record compute(int index);

 private:
  /// Nothing if the dephasing has not converged; `unconverged_` then says how.
  std::optional<Record> attempt(int index, double broadening);
  void find_ballistic(OpenSystem& system, Record& record);
  bool find_dephased(OpenSystem& system, double energy, Record& record);
  template <class T, class Map, class Guard>
  bool converge(const char* name, std::vector<T>& x, std::size_t depth, Map map, Guard guard, Record& record);

  const parallel::Communicator& comm_;
  const Model& model_;
  Options options_;
  std::function<void()> tick_;
  OpenSystem plain_;
  std::optional<OpenSystem> bordered_;
  Leads leads_;
  std::string unconverged_;
};

}  // namespace findgf::transport
