#pragma once

#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Several weighted sums of the integrands over sites and bonds, side by side.
struct SiteIntegrals {
  SiteIntegrals(const Observables& wanted, const Share& own, std::size_t count)
      : share(own),
        width(count),
        is_wanted{wanted.density, wanted.bond_current},
        values{std::vector<double>(wanted.density ? own.sites.size() * count : 0),
               std::vector<double>(wanted.bond_current ? own.bonds.size() * count : 0)} {}

  /// Adds the real parts of weights · record to the sums from `first` on. The weights are part × sum.
  void add(std::size_t first, std::span<const Complex> weights, std::size_t parts, const Record& record) {
    const std::size_t count = weights.size() / parts;
    std::vector<double> factors(weights.size());
    const auto add_to = [&](std::vector<double>& sums, std::span<const double> integrand) {
      for (std::size_t item = 0; item * parts < integrand.size() && !sums.empty(); ++item) {
        double* row = &sums[item * width + first];
        for (std::size_t part = 0; part < parts; ++part) {
          const double value = integrand[item * parts + part];
          for (std::size_t k = 0; k < count; ++k) row[k] += factors[part * count + k] * value;
        }
      }
    };
    std::ranges::transform(weights, factors.begin(), [](Complex weight) { return weight.real(); });
    add_to(values[0], record.density_integrand());
    add_to(values[1], record.bond_currents);
    std::ranges::transform(weights, factors.begin(), [](Complex weight) { return -weight.imag(); });
    add_to(values[0], record.density_imaginary);
    add_to(values[1], record.bond_currents_imaginary);
  }

  /// To all sums here, adds those of `other` from `first` on. It has the same share.
  void add(const SiteIntegrals& other, std::size_t first = 0) {
    for (std::size_t list = 0; list < 2; ++list) {
      for (std::size_t item = 0; item * width < values[list].size(); ++item) {
        for (std::size_t k = 0; k < width; ++k)
          values[list][item * width + k] += other.values[list][item * other.width + first + k];
      }
    }
  }

  /// The sums over all ranks, for another share. Collective.
  [[nodiscard]] SiteIntegrals summed_for(const Communicator& comm, const Share& other) && {
    if (comm.size() == 1) return std::move(*this);
    SiteIntegrals result({.density = is_wanted[0], .bond_current = is_wanted[1]}, other, width);
    if (is_wanted[0]) add_across<double>(comm, share.sites, values[0], other.sites, result.values[0], width);
    if (is_wanted[1]) add_across<double>(comm, share.bonds, values[1], other.bonds, result.values[1], width);
    return result;
  }

  /// Of each sum, the largest entry on any rank: of the density, and of the bond current. Collective.
  [[nodiscard]] std::vector<std::array<double, 2>> largest(const Communicator& comm) const {
    std::vector<std::array<double, 2>> found(width);
    for (std::size_t list = 0; list < 2; ++list) {
      for (std::size_t row = 0; row < values[list].size(); row += width) {
        for (std::size_t k = 0; k < width; ++k)
          found[k][list] = std::max(found[k][list], std::abs(values[list][row + k]));
      }
    }
    comm.reduce(std::span(reinterpret_cast<double*>(found.data()), 2 * width), MPI_MAX);
    return found;
  }

  /// Gives one sum to the results, in their units.
  void write_to(const Model& model, std::size_t sum, Results& results) const {
    for (std::size_t k = sum; k < values[0].size(); k += width)
      results.density.push_back(model.spin_degeneracy * values[0][k]);
    for (std::size_t k = sum; k < values[1].size(); k += width)
      results.bond_current.push_back(model.current_unit() * values[1][k]);
  }

  Share share;
  std::size_t width;
  std::array<bool, 2> is_wanted;              ///< the density and the bond current, as in the next
  std::array<std::vector<double>, 2> values;  ///< site or bond × sum
};

/// What a rank has of the results.
inline Share results_share(const Communicator& comm, const Model& model) {
  return {model.results_part(comm, model.size), model.results_part(comm, model.bond_count)};
}

}  // namespace findgf::transport
