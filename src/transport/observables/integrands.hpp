#pragma once

// The one declaration of each integral, for the trapezoid rule and for the adaptive one.

#include <functional>

#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Each meets the tolerance by itself. The first four are over sites, entries and bonds, and the rest over
/// the leads. The moments are those of the response under the thermal window.
enum Integral {
  of_density,
  of_density_matrix,
  of_energy_density_matrix,
  of_bond_currents,
  of_currents,
  of_conductance,
  of_heat,
  of_zeroth_moment,
  of_first_moment,
  of_second_moment,
  integral_count
};
/// Whether it sums the filled states, and not what flows through them.
inline bool counts_states(std::size_t integral) {
  return integral < of_bond_currents;
}
/// The most that a state between two energies adds to such an integral, over what it adds to the density.
inline double weight_of_state(std::size_t integral, std::array<double, 2> energies) {
  return integral == of_energy_density_matrix ? std::max(std::abs(energies[0]), std::abs(energies[1])) : 1;
}
using ByIntegral = std::array<double, integral_count>;
/// The entries of those over the leads, in e²/h and powers of eV. What is not wanted is empty.
using LeadSums = std::array<std::vector<double>, integral_count>;

/// A known function of the energy times what the points give. Only the second has to be smooth.
struct Product {
  std::function<double(double energy)> factor;  ///< none stands for 1
  std::function<double(std::size_t point, std::size_t entry)> value;
};

struct Integrand {
  const char* name;
  bool (*is_wanted)(const Problem& problem, const Reservoirs& bias);
  /// Their sum is the integrand at a bias. They refer to the arguments.
  std::vector<Product> (*products)(const Problem& problem, const Reservoirs& bias, const PointTable& table);
  /// It has one entry, under the thermal window. Else it has one for each lead, in the bias window.
  bool is_thermal = false;
  int power = 0;  ///< of E − μ in it

  [[nodiscard]] std::size_t entries(const Problem& problem) const {
    return is_thermal ? 1 : problem.lead_count();
  }
};
const Integrand& integrand_of(std::size_t integral);

/// From each lead, at a point of this energy.
std::vector<double> currents_at(const Problem& problem, const Reservoirs& bias, const PointTable& table,
                                std::size_t point, double energy);

/// What the error of each integral over the leads is measured against.
ByIntegral sizes_of(const LeadSums& sums);
/// Of the integrals that share a name in messages, the one with the largest error.
std::vector<std::size_t> worst_of_each_name(const ByIntegral& errors);
void write_to(const Problem& problem, const Reservoirs& bias, const LeadSums& sums, Results& results);

/// How the first lead's current and heat change with its chemical potential and its temperature.
struct LinearResponse {
  std::array<double, 2> current;  ///< in A/V and A/K
  std::array<double, 2> heat;     ///< in W/V and W/K

  /// Sets the Seebeck coefficient and the thermal conductance, if any current flows.
  void write_to(Results& results) const;
};

}  // namespace findgf::transport
