#pragma once

#include <utility>

#include "transport/model/sum_across.hpp"
#include "transport/observables/integrands.hpp"

namespace findgf::transport {

/// Several weighted sums of the integrands over sites and bonds, side by side.
struct SiteIntegrals {
  /// Its lists are those of the integrals that are not over the leads, and then the lattice's power.
  static constexpr std::size_t of_power = of_currents;
  using Lists = std::array<bool, of_power + 1>;
  static Lists lists_of(const Request& request) {
    return {request.wanted.density, request.wanted.density_matrix, request.wanted.energy_density_matrix,
            request.wanted.bond_current, request.wants_lattice && request.integration};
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
    add_list(values[of_density], record.density_integrand());
    add_list(values[of_density_matrix], record.density_matrix);
    add_list(values[of_energy_density_matrix], record.energy_density_matrix);
    add_list(values[of_bond_currents], record.bond_currents);
    add_list(values[of_power], record.lattice_power);
    std::ranges::transform(weights, factors.begin(), [](Complex weight) { return -weight.imag(); });
    add_list(values[of_density], record.density_imaginary);
    add_list(values[of_density_matrix], record.density_matrix_imaginary);
    add_list(values[of_energy_density_matrix], record.energy_density_matrix_imaginary);
    add_list(values[of_bond_currents], record.bond_currents_imaginary);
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

  /// Of each list that has a tolerance.
  using Largest = std::vector<std::array<double, of_power>>;
  /// Each sum's largest entry on this rank.
  [[nodiscard]] Largest largest() const {
    Largest found(width);
    for (std::size_t list = 0; list < of_power; ++list) {
      for (std::size_t row = 0; row < values[list].size(); row += width) {
        for (std::size_t k = 0; k < width; ++k)
          found[k][list] = std::max(found[k][list], std::abs(values[list][row + k]));
      }
    }
    return found;
  }
  /// Collective.
  static Largest on_any_rank(const Communicator& comm, Largest found) {
    comm.reduce(std::span(reinterpret_cast<double*>(found.data()), of_power * found.size()), MPI_MAX);
    return found;
  }

  /// Gives one sum to the results, in their units.
  void write_to(const Model& model, std::size_t sum, Results& results) const {
    const auto scaled = [&](std::size_t list, double unit) {
      std::vector<double> own;
      for (std::size_t k = sum; k < values[list].size(); k += width) own.push_back(unit * values[list][k]);
      return own;
    };
    const auto matrix = [&](std::size_t list) {
      const std::size_t each = model.numbers_of_an_entry();
      return transposed(scaled(list, model.spin_degeneracy), values[list].size() / width / each, each);
    };
    results.density = scaled(of_density, model.spin_degeneracy);
    results.density_matrix = matrix(of_density_matrix);
    results.energy_density_matrix = matrix(of_energy_density_matrix);
    results.bond_current = scaled(of_bond_currents, model.current_unit());
    results.lattice_power = scaled(of_power, model.current_unit());
  }

  static Stretch items_of(const Share& share, std::size_t list) {
    return std::array{share.sites, share.matrix, share.matrix, share.bonds, share.sites}[list];
  }
  [[nodiscard]] Stretch items(std::size_t list) const { return items_of(share, list); }
  [[nodiscard]] bool is_empty() const { return share.sites.size() == 0; }

  Share share;
  std::size_t width;
  Lists is_wanted;
  std::array<std::vector<double>, of_power + 1> values;  ///< item × sum
};

/// What a rank has of the results.
inline Share results_share(const Communicator& comm, const Model& model) {
  return Share::of(model, model.results_part(comm, model.size), model.results_part(comm, model.bond_count),
                   model.results_part(comm, model.entry_count));
}
inline Share even_share(const Communicator& comm, const Model& model) {
  return Share::of(model, Stretch::of(model.size, comm), Stretch::of(model.bond_count, comm),
                   Stretch::of(model.entry_count, comm));
}

}  // namespace findgf::transport
