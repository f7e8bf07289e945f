#pragma once

#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Several weighted sums of the integrands over sites and bonds, side by side.
struct SiteIntegrals {
  SiteIntegrals(const Model& model, const Share& own, std::size_t count)
      : share(own),
        width(count),
        density(model.wanted.density ? own.sites.size() * count : 0),
        bond_current(model.wanted.bond_current ? own.bonds.size() * count : 0) {}

  /// Adds the real part of weight · record to one of the sums.
  void add(std::size_t sum, Complex weight, const Record& record) {
    const auto add_to = [&](std::vector<double>& sums, double factor, std::span<const double> values) {
      for (std::size_t k = 0; k < values.size() && !sums.empty(); ++k)
        sums[k * width + sum] += factor * values[k];
    };
    add_to(density, weight.real(), record.density_integrand());
    add_to(density, -weight.imag(), record.density_imaginary);
    add_to(bond_current, weight.real(), record.bond_currents);
    add_to(bond_current, -weight.imag(), record.bond_currents_imaginary);
  }

  /// Adds one of `other`'s sums, for the same share, to the first here.
  void add(const SiteIntegrals& other, std::size_t sum = 0) {
    for (const auto list : {&SiteIntegrals::density, &SiteIntegrals::bond_current}) {
      for (std::size_t k = 0; k * width < (this->*list).size(); ++k)
        (this->*list)[k * width] += (other.*list)[k * other.width + sum];
    }
  }

  /// The sums over all ranks, for another share. Collective.
  [[nodiscard]] SiteIntegrals summed_for(const Communicator& comm, const Model& model,
                                         const Share& other) const {
    SiteIntegrals result(model, other, width);
    if (model.wanted.density)
      add_across<double>(comm, share.sites, density, other.sites, result.density, width);
    if (model.wanted.bond_current)
      add_across<double>(comm, share.bonds, bond_current, other.bonds, result.bond_current, width);
    return result;
  }

  /// Of each sum, the largest entry on any rank: of the density, and of the bond current. Collective.
  [[nodiscard]] std::vector<std::array<double, 2>> largest(const Communicator& comm) const {
    std::vector<std::array<double, 2>> found(width);
    for (std::size_t k = 0; k < density.size(); ++k)
      found[k % width][0] = std::max(found[k % width][0], std::abs(density[k]));
    for (std::size_t k = 0; k < bond_current.size(); ++k)
      found[k % width][1] = std::max(found[k % width][1], std::abs(bond_current[k]));
    comm.reduce(std::span(reinterpret_cast<double*>(found.data()), 2 * width), MPI_MAX);
    return found;
  }

  /// Gives the first sum to the results, in their units.
  void write_to(const Model& model, Results& results) const {
    for (std::size_t k = 0; k < density.size(); k += width)
      results.density.push_back(model.spin_degeneracy * density[k]);
    for (std::size_t k = 0; k < bond_current.size(); k += width)
      results.bond_current.push_back(model.spin_degeneracy * conductance_unit * bond_current[k]);
  }

  Share share;
  std::size_t width;
  std::vector<double> density;       ///< site × sum
  std::vector<double> bond_current;  ///< bond × sum
};

/// What a rank has of the results.
inline Share results_share(const Communicator& comm, const Model& model) {
  return {model.results_part(comm, model.size), model.results_part(comm, model.bond_count)};
}

}  // namespace findgf::transport
