#pragma once

#include "parallel/communicator.hpp"
#include "transport/model.hpp"
#include "transport/record.hpp"

namespace findgf::transport {

/// Adds records up. Its memory grows with the energies only by a few numbers each, unless it keeps all.
class Totals {
 public:
  Totals(const Model& model, double spin_degeneracy, bool keeps_all);

  void add(const Record& record);
  /// Sums over the ranks, and says what a physicist would want to know of the result. Collective.
  Results finish(const parallel::Communicator& comm) &&;

 private:
  void find_conservation();
  void find_conductance();
  void warn_of_energies();
  void warn_of_grid();

  const Model& model_;
  double spin_;
  Results results_;
  // By energy.
  std::vector<double> currents_;
  std::vector<double> broadening_;
  std::vector<double> open_channels_;
  std::vector<double> lost_digits_;
};

}  // namespace findgf::transport
