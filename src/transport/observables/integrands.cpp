#include "transport/observables/integrands.hpp"

namespace findgf::transport {
namespace {

std::vector<Product> of_current(const Problem& problem, const Reservoirs& bias, const PointTable& table) {
  std::vector<Product> products;
  for (std::size_t part = 0; part < problem.request.parts(); ++part) {
    products.push_back(
        {window_share(problem, bias, part), [&table, part](std::size_t point, std::size_t lead) {
           return table.currents_at(point, part)[lead];
         }});
  }
  return products;
}

std::vector<Product> of_heat_current(const Problem& problem, const Reservoirs& bias,
                                     const PointTable& table) {
  std::vector<Product> products;
  const auto add = [&](std::size_t lead, auto factor, auto value) {
    products.push_back(
        {factor, [=](std::size_t point, std::size_t entry) { return entry == lead ? value(point) : 0; }});
  };
  const bool is_ballistic = !problem.model.has_scattering();
  for (std::size_t lead = 0; lead < table.leads; ++lead) {
    const double mu = bias.leads[lead].mu;
    if (!is_ballistic && bias.dimensions == 0) {
      add(
          lead, [mu](double energy) { return energy - mu; },
          [&table, lead](std::size_t point) { return table.currents_at(point)[lead]; });
      continue;
    }
    // The free motion brings heat too, which a point's currents do not tell. With dephasing there are two
    // leads here, and the response stands for the transmission.
    for (std::size_t from = 0; from < table.leads; ++from) {
      if (from == lead || bias.leads[from] == bias.leads[lead]) continue;
      add(
          lead,
          [mu, pair = Reservoirs{{bias.leads[lead], bias.leads[from]}, bias.dimensions}](double energy) {
            return 2 * pair.heat_deviations(energy, mu)[0];
          },
          [=, &table](std::size_t point) {
            return is_ballistic ? table.transmission[(point * table.leads + lead) * table.leads + from]
                                : table.scalars[point].response;
          });
    }
  }
  return products;
}

template <int power>
std::vector<Product> of_moment(const Problem& /*problem*/, const Reservoirs& bias, const PointTable& table) {
  return {{[&bias](double energy) { return bias.thermal_window(energy, power); },
           [&table](std::size_t point, std::size_t) { return table.scalars[point].response; }}};
}

bool wants_heat(const Problem& problem, const Reservoirs& bias) {
  return (problem.request.wanted.heat_current && bias.is_biased()) || !problem.model.phonons.empty();
}

bool wants_conductance(const Problem& problem, const Reservoirs& bias) {
  return problem.request.integration && problem.request.wanted.current && problem.lead_count() > 1 &&
         (bias.dimensions == 0 || bias.leads.front().kt() > 0);
}

/// Where scattering joins the energies, no point has a response of its own.
bool wants_moments(const Problem& problem, const Reservoirs& /*bias*/) {
  return problem.request.wanted.thermoelectric && !problem.model.is_coupled();
}

}  // namespace

const Integrand& integrand_of(std::size_t integral) {
  constexpr const char* coefficients = "thermoelectric coefficients";
  static constexpr std::array<Integrand, integral_count> integrands{{
      {"density", [](const Problem& problem, const Reservoirs&) { return problem.request.wanted.density; }},
      {"bond currents",
       [](const Problem& problem, const Reservoirs&) { return problem.request.wanted.bond_current; }},
      {"current",
       [](const Problem& problem, const Reservoirs& bias) {
         return problem.request.wanted.current && (bias.is_biased() || problem.model.is_coupled());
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

std::function<double(double)> window_share(const Problem& problem, const Reservoirs& bias, std::size_t part) {
  if (problem.request.feeders.empty()) return nullptr;
  return [&bias, lead = problem.request.feeders[part].front()](double energy) {
    return bias.deviations(energy)[lead];
  };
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
  if (problem.request.wanted.heat_current || !sums[of_heat].empty()) results.heat_current = scaled(of_heat);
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
