#pragma once

#include "parallel/communicator.hpp"
#include "transport/model.hpp"
#include "transport/record.hpp"

namespace findgf::transport {

/// Adds up the arrays over some sites and bonds.
struct SiteSums {
  SiteSums(const Model& of, double spin_degeneracy, bool keeps_all, Stretch own_sites, Stretch own_bonds);

  void add(const Record& record);
  /// Adds all ranks' `other`, as far as they have these sites and bonds. Collective.
  void add(const Communicator& comm, const SiteSums& other);

  const Model& model;
  double spin;
  Stretch sites;
  Stretch bonds;
  std::size_t energies_kept;
  std::vector<double> density;
  std::vector<double> bond_current;
  std::vector<double> ldos;  ///< site × energy, as is the next
  std::vector<double> spectral_density;
};

/// Adds records up. Its memory grows with the energies only by a few numbers each, unless it keeps all.
class Totals {
 public:
  /// Each rank gets the results for an even stretch of the sites and bonds, or for all. Collective.
  Totals(const Communicator& comm, const Model& model, double spin_degeneracy, bool keeps_all,
         bool in_shares);

  /// Of each record, one rank adds what is not an array over sites or bonds.
  void add_spectra(const Record& record);
  SiteSums& site_sums() { return site_sums_; }
  /// Sums over the ranks, and says what a physicist would want to know of the result. Collective.
  Results finish(const Communicator& comm) &&;

 private:
  void find_conservation();
  void find_conductance();
  void warn_of_energies();
  void warn_of_grid();

  const Model& model_;
  double spin_;
  SiteSums site_sums_;
  Results results_;
  // By energy.
  std::vector<double> currents_;
  std::vector<double> broadening_;
  std::vector<double> open_channels_;
  std::vector<double> lost_digits_;
};

}  // namespace findgf::transport
