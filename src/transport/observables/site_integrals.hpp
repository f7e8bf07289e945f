#pragma once

#include <utility>

#include "transport/model/sum_across.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Several weighted sums of the integrands over sites and bonds, side by side.
struct SiteIntegrals {
  /// Whether it has the density, the bond current and the lattice's power.
  using Lists = std::array<bool, 3>;
  static Lists lists_of(const Request& request) {
    return {request.wanted.density, request.wanted.bond_current,
            request.wants_lattice && request.integration};
  }

  SiteIntegrals(const Lists& wanted, const Share& own, std::size_t count)
      : share(own), width(count), is_wanted(wanted) {
    for (std::size_t list = 0; list < values.size(); ++list)
      values[list].resize(wanted[list] ? items(list).size() * count : 0);
  }

  /// Adds the real parts of weights · record to the sums. The weights are part × sum.
  void add(std::span<const Complex> weights, std::size_t parts, const Record& record) {
    const std::size_t count = weights.size() / parts;
    std::vector<double> factors(weights.size());
    const auto add_list = [&](std::vector<double>& sums, std::span<const double> integrand) {
      for (std::size_t item = 0; item * parts < integrand.size() && !sums.empty(); ++item) {
        double* row = &sums[item * width];
        for (std::size_t part = 0; part < parts; ++part) {
          const double value = integrand[item * parts + part];
          for (std::size_t k = 0; k < count; ++k) row[k] += factors[part * count + k] * value;
        }
      }
    };
    std::ranges::transform(weights, factors.begin(), [](Complex weight) { return weight.real(); });
    add_list(values[0], record.density_integrand());
    add_list(values[1], record.bond_currents);
    add_list(values[2], record.lattice_power);
    std::ranges::transform(weights, factors.begin(), [](Complex weight) { return -weight.imag(); });
    add_list(values[0], record.density_imaginary);
    add_list(values[1], record.bond_currents_imaginary);
  }

  /// Adds the first sums of `other`, which has the same share or none. If this has none, it takes that.
  void add(const SiteIntegrals& other) {
    if (other.is_empty()) return;
    if (is_empty()) *this = {is_wanted, other.share, width};
    for (std::size_t list = 0; list < values.size(); ++list) {
      for (std::size_t item = 0; item * width < values[list].size(); ++item) {
        for (std::size_t k = 0; k < width; ++k)
          values[list][item * width + k] += other.values[list][item * other.width + k];
      }
    }
  }

  /// The sums over all ranks, for another share. Collective.
  [[nodiscard]] SiteIntegrals summed_for(const Communicator& comm, const Share& other) && {
    if (comm.size() == 1 && !is_empty()) return std::move(*this);
    SiteIntegrals result(is_wanted, {}, width);
    result.share = other;
    for (std::size_t list = 0; list < values.size(); ++list) {
      if (is_wanted[list])
        result.values[list] =
            sum_across<double>(comm, items(list), std::exchange(values[list], {}), result.items(list), width);
    }
    return result;
  }

  /// Of the density, and of the bond current.
  using Largest = std::vector<std::array<double, 2>>;
  /// Each sum's largest entry on this rank.
  [[nodiscard]] Largest largest() const {
    Largest found(width);
    for (std::size_t list = 0; list < 2; ++list) {
      for (std::size_t row = 0; row < values[list].size(); row += width) {
        for (std::size_t k = 0; k < width; ++k)
          found[k][list] = std::max(found[k][list], std::abs(values[list][row + k]));
      }
    }
    return found;
  }
  /// Collective.
  static Largest on_any_rank(const Communicator& comm, Largest found) {
    comm.reduce(std::span(reinterpret_cast<double*>(found.data()), 2 * found.size()), MPI_MAX);
    return found;
  }

  /// Gives one sum to the results, in their units.
  void write_to(const Model& model, std::size_t sum, Results& results) const {
    for (std::size_t k = sum; k < values[0].size(); k += width)
      results.density.push_back(model.spin_degeneracy * values[0][k]);
    for (std::size_t k = sum; k < values[1].size(); k += width)
      results.bond_current.push_back(model.current_unit() * values[1][k]);
    for (std::size_t k = sum; k < values[2].size(); k += width)
      results.lattice_power.push_back(model.current_unit() * values[2][k]);
  }

  static Stretch items_of(const Share& share, std::size_t list) {
    return list == 1 ? share.bonds : share.sites;
  }
  [[nodiscard]] Stretch items(std::size_t list) const { return items_of(share, list); }
  [[nodiscard]] bool is_empty() const { return share.sites.size() == 0; }

  Share share;
  std::size_t width;
  Lists is_wanted;
  std::array<std::vector<double>, 3> values;  ///< site or bond × sum
};

/// What a rank has of the results.
inline Share results_share(const Communicator& comm, const Model& model) {
  return {model.results_part(comm, model.size), model.results_part(comm, model.bond_count)};
}

}  // namespace findgf::transport
