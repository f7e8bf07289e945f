#include "transport/observables/integrands.hpp"

#include "transport/observables/observables.hpp"

namespace findgf::transport {
namespace {

/// Landauer's sum over the pairs of leads. carried(pair, energy) is what flows from its first to its second
/// through an open channel.
template <class Carried>
std::vector<Product> between_pairs(const Problem& problem, const Reservoirs& bias, const PointTable& table,
                                   Carried carried) {
  std::vector<Product> products;
  // With dephasing there are two leads here, and the response stands for the transmission.
  const bool is_ballistic = !problem.model.has_scattering();
  for (std::size_t k = 0; k < table.leads * table.leads; ++k) {
    const std::size_t lead = k / table.leads;
    const Reservoirs pair{{bias.leads[lead], bias.leads[k % table.leads]}, bias.dimensions};
    if (!pair.is_biased()) continue;
    products.push_back({[=](double energy) { return carried(pair, energy); },
                        [=, &table](std::size_t point, std::size_t entry) {
                          if (entry != lead) return 0.0;
                          return is_ballistic ? table.transmission_at(point)[k]
                                              : table.scalars[point].response;
                        }});
  }
  return products;
}

std::vector<Product> of_current(const Problem& problem, const Reservoirs& bias, const PointTable& table) {
  if (problem.request.feeders.empty())
    return {
        {nullptr, [&table](std::size_t point, std::size_t lead) { return table.currents_at(point)[lead]; }}};
  return between_pairs(problem, bias, table,
                       [](const Reservoirs& pair, double energy) { return 2 * pair.deviations(energy)[0]; });
}

std::vector<Product> of_heat_current(const Problem& problem, const Reservoirs& bias,
                                     const PointTable& table) {
  if (!table.heat.empty())
    return {{nullptr, [&table](std::size_t point, std::size_t lead) {
               return table.heat[point * table.leads + lead];
             }}};
  // The free motion brings heat too, which a point's currents do not tell.
  if (!problem.model.has_scattering() || bias.dimensions > 0) {
    return between_pairs(problem, bias, table, [](const Reservoirs& pair, double energy) {
      return 2 * pair.heat_deviations(energy, pair.leads[0].mu)[0];
    });
  }
  std::vector<Product> products;
  for (std::size_t lead = 0; lead < table.leads; ++lead) {
    products.push_back({[mu = bias.leads[lead].mu](double energy) { return energy - mu; },
                        [&table, lead](std::size_t point, std::size_t entry) {
                          return entry == lead ? table.currents_at(point)[lead] : 0;
                        }});
  }
  return products;
}

template <int power>
std::vector<Product> of_moment(const Problem& /*problem*/, const Reservoirs& bias, const PointTable& table) {
  return {{[&bias](double energy) { return bias.thermal_window(energy, power); },
           [&table](std::size_t point, std::size_t) { return table.scalars[point].response; }}};
}

bool wants_heat(const Problem& problem, const Reservoirs& bias) {
  return (problem.request.wanted.heat_current || problem.request.wants_lattice) && problem.is_driven(bias);
}

bool wants_conductance(const Problem& problem, const Reservoirs& bias) {
  return problem.request.integration && problem.request.wanted.current && problem.model.has_conductance() &&
         problem.model.phonons.empty() && (bias.dimensions == 0 || bias.leads.front().kt() > 0);
}

/// Where phonons join the energies, no point has a response of its own.
bool wants_moments(const Problem& problem, const Reservoirs& /*bias*/) {
  return problem.request.wanted.thermoelectric && problem.model.phonons.empty();
}

}  // namespace

const Integrand& integrand_of(std::size_t integral) {
  constexpr const char* coefficients = "thermoelectric coefficients";
  static constexpr std::array<Integrand, integral_count> integrands{{
      {"density", [](const Problem& problem, const Reservoirs&) { return problem.request.wanted.density; }},
      {"density matrix",
       [](const Problem& problem, const Reservoirs&) { return problem.request.wanted.density_matrix; }},
      {"energy-density matrix",
       [](const Problem& problem, const Reservoirs&) {
         return problem.request.wanted.energy_density_matrix;
       }},
      {"bond currents",
       [](const Problem& problem, const Reservoirs&) { return problem.request.wanted.bond_current; }},
      {"current",
       [](const Problem& problem, const Reservoirs& bias) {
         return problem.request.wanted.current && problem.is_driven(bias);
       },
       of_current},
      {"linear conductance", wants_conductance, of_moment<0>, true},
      {"heat current", wants_heat, of_heat_current, false, 1},
      {coefficients, wants_moments, of_moment<0>, true, 0},
      {coefficients, wants_moments, of_moment<1>, true, 1},
      {coefficients, wants_moments, of_moment<2>, true, 2},
  }};
  return integrands[integral];
}

std::vector<double> currents_at(const Problem& problem, const Reservoirs& bias, const PointTable& table,
                                std::size_t point, double energy) {
  if (!problem.request.feeders.empty())
    return landauer_currents(table.transmission_at(point), bias.deviations(energy));
  return {table.currents_at(point).begin(), table.currents_at(point).end()};
}

ByIntegral sizes_of(const LeadSums& sums) {
  ByIntegral sizes{};
  for (std::size_t integral = 0; integral < integral_count; ++integral) {
    for (const double value : sums[integral]) sizes[integral] = std::max(sizes[integral], std::abs(value));
  }
  // The thermal conductance is L₂ − L₁²/L₀, which may be far smaller than its terms.
  const double mean = std::sqrt(sizes[of_zeroth_moment]) * std::sqrt(sizes[of_second_moment]);
  if (mean == 0) return sizes;
  const double rest = std::max(1 - std::pow(sizes[of_first_moment] / mean, 2), 1e-14) / 4;
  sizes[of_zeroth_moment] *= rest;
  sizes[of_first_moment] = mean * rest;
  sizes[of_second_moment] *= rest;
  return sizes;
}

std::vector<std::size_t> worst_of_each_name(const ByIntegral& errors) {
  std::vector<std::size_t> worst;
  for (std::size_t integral = 0; integral < integral_count; ++integral) {
    if (worst.empty() || integrand_of(worst.back()).name != integrand_of(integral).name)
      worst.push_back(integral);
    if (errors[integral] > errors[worst.back()]) worst.back() = integral;
  }
  return worst;
}

void write_to(const Problem& problem, const Reservoirs& bias, const LeadSums& sums, Results& results) {
  const double unit = problem.model.current_unit();
  const auto scaled = [&](Integral integral) {
    std::vector<double> values = sums[integral];
    for (double& value : values) value *= unit;
    values.resize(problem.lead_count());  // nothing flows in equilibrium
    return values;
  };
  if (problem.request.wanted.current) results.current = scaled(of_currents);
  if (problem.request.wanted.heat_current || problem.request.wants_lattice)
    results.heat_current = scaled(of_heat);
  if (!sums[of_conductance].empty()) results.linear_conductance = scaled(of_conductance)[0];
  if (sums[of_zeroth_moment].empty()) return;
  const double kelvin = bias.leads.front().temperature;
  const double first = scaled(of_first_moment)[0];
  LinearResponse{{scaled(of_zeroth_moment)[0], first / kelvin}, {first, scaled(of_second_moment)[0] / kelvin}}
      .write_to(results);
}

void LinearResponse::write_to(Results& results) const {
  if (!(current[0] > 0)) return;
  results.seebeck = 0 - current[1] / current[0];
  results.thermal_conductance = heat[1] - heat[0] * (current[1] / current[0]);
}

}  // namespace findgf::transport
