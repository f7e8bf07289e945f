#include "transport/integrals/doubts.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "transport/model/warning.hpp"
#include "transport/observables/needs.hpp"
#include "transport/quadrature/trapezoid.hpp"
#include "transport/quadrature/window.hpp"

namespace findgf::transport {
namespace {

constexpr double one_percent = 0.01;

template <class Holds>
std::vector<double> where(std::span<const double> energies, const PointTable& table, Holds holds) {
  std::vector<double> found;
  for (std::size_t k = 0; k < energies.size(); ++k) {
    if (holds(table.scalars[k])) found.push_back(energies[k]);
  }
  return found;
}

/// A level between two energies makes the real part of Tr(Gr S) jump up by 4/step or more, and it falls on
/// both sides.
std::vector<double> unseen_levels(std::span<const double> energies, const PointTable& table, double low,
                                  double high) {
  const auto rise = [&](std::size_t k) {
    return table.scalars[k + 1].real_trace - table.scalars[k].real_trace;
  };
  std::vector<double> found;
  for (std::size_t k = 1; k + 2 < energies.size(); ++k) {
    const double step = energies[k + 1] - energies[k];
    if (energies[k + 1] > low && energies[k] < high &&
        step * (rise(k) - std::max(rise(k - 1), rise(k + 1))) > 3.9)
      found.push_back(energies[k] + step / 2);
  }
  return found;
}

/// How far off the rule is for a transmission of 1, between the first lead and the one most unlike it.
double error_for_open_channel(const Reservoirs& bias, std::span<const double> energies) {
  const Reservoir first = bias.leads.front();
  const Reservoir other =
      std::ranges::max(bias.leads, {}, [&](const Reservoir& lead) { return std::abs(lead.mu - first.mu); });
  if (other.mu == first.mu || bias.dimensions > 0) return 0;
  double sum = 0;
  for (std::size_t k = 0; const double weight : trapezoid_weights(energies)) {
    sum += weight * (fermi(energies[k] - first.mu, first.kt()) - fermi(energies[k] - other.mu, other.kt()));
    ++k;
  }
  // ∫ f dE from E on.
  const auto above = [](const Reservoir& lead, double energy) {
    return supply(2, energy - lead.mu, lead.kt());
  };
  const auto beyond = [&](double energy) { return above(first, energy) - above(other, energy); };
  return std::abs((sum - beyond(energies.front()) + beyond(energies.back())) / (first.mu - other.mu));
}

}  // namespace

void report_conservation(const Problem& problem, std::span<const double> currents, double least,
                         Results& results) {
  const Model& model = problem.model;
  const auto leads = std::ssize(model.terminals);
  double largest = std::max(least, std::numeric_limits<double>::min());
  double worst = 0;
  for (const double current : currents) largest = std::max(largest, std::abs(current));
  for (auto row = currents.begin(); row != currents.end(); row += leads)
    worst = std::max(worst, std::abs(std::accumulate(row, row + leads, 0.0)));
  results.conservation_error = std::max(worst / largest, results.conservation_error.value_or(0));
  if (worst > std::max({1e-6, model.is_dephased() ? model.dephasing.tolerance : 0,
                        model.phonons.empty() ? 0 : 10 * problem.request.born.tolerance}) *
                  largest) {
    warn(results, Concern::conservation, fmt::format("current is conserved only to {:.1e}", worst / largest));
  }
}

void warn_of_energies(const Problem& problem, const PointTable& table, Results& results) {
  const Model& model = problem.model;
  const auto warn = [&](Concern concern, auto holds, const std::string& what) {
    if (const std::vector<double> found = where(problem.request.energies, table, holds); !found.empty())
      transport::warn(results, concern, at_energies(found) + ", " + what);
  };
  const auto most = [&](double Scalars::*member) {
    return std::ranges::max(table.scalars, {}, member).*member;
  };
  warn(
      Concern::singular, [](const Scalars& at) { return at.shift > 0; },
      fmt::format("the system is singular (a bound state, a band edge or a flat band), so it was solved "
                  "with a shift or a broadening of up to {:.1e} eV",
                  most(&Scalars::shift)));
  warn(
      Concern::lost_digits, [](const Scalars& at) { return at.lost_digits > 0; },
      "the system is close to a bound state or a flat band, and the results have lost digits");
  warn(
      Concern::lost_digits, [](const Scalars& at) { return at.shift == 0 && at.lead_uncertainty > 1e-7; },
      "a lead is on a band edge or close to a flat band, and its modes have lost digits");
  if (model.is_dephased() && model.phonons.empty() && needs_of(problem, Point::spectrum).lesser) {
    warn(
        Concern::occupation, [](const Scalars& at) { return at.open_channels == 0; },
        "no lead has an open channel, so the states are filled with the mean of the leads' Fermi functions");
    warn(
        Concern::occupation, [](const Scalars& at) { return at.occupation_error > 0; },
        fmt::format("some states touch the leads too weakly for the dephasing to settle their occupation, "
                    "which may be off by {:.1e}",
                    most(&Scalars::occupation_error)));
  }
  const double noise = 1e-9 * model.size / model.energy_scale;
  warn(
      Concern::negative_dos, [&](const Scalars& at) { return at.dos < -noise; },
      model.overlaps_leads
          ? "the DOS is negative; with an overlap, the part that the device shares with its leads is left "
            "out of it"
          : "the DOS is negative, because it has lost its digits to a bound state or a flat band nearby");
}

void warn_of_grid(const Problem& problem, const Reservoirs& bias, const PointTable& table, ByIntegral errors,
                  bool starts_below_spectrum, Results& results) {
  const Model& model = problem.model;
  const Observables& wanted = problem.request.wanted;
  const std::span<const double> energies = problem.request.energies;
  const auto warn = [&](const std::string& what) {
    transport::warn(results, Concern::energy_grid, what + "; [integration] chooses its own energies");
  };
  // In kT. It leaves out under 1 %, also of what grows with E − μ.
  const double tail = wanted.thermoelectric || wanted.heat_current ? 9 : 5;
  const auto [low, high] = window_of({&bias, 1}, tail);
  const bool has_window = bias.is_biased() || wanted.thermoelectric;
  if ((has_window && energies.front() > low) || energies.back() < high) {
    warn(
        fmt::format("the energies, {:g} to {:g} eV, miss part of the bias window, which with its thermal "
                    "tails is {:.4g} to {:.4g} eV",
                    energies.front(), energies.back(), low, high));
  }
  double coldest = std::numeric_limits<double>::infinity();
  for (const Reservoir& lead : bias.leads) coldest = lead.kt() > 0 ? std::min(coldest, lead.kt()) : coldest;
  double widest = 0;
  for (std::size_t k = 1; k < energies.size(); ++k) {
    if (energies[k] > low && energies[k - 1] < high) widest = std::max(widest, energies[k] - energies[k - 1]);
  }
  if (widest > coldest)
    warn(fmt::format(
        "the energy grid is too coarse: it has a step of {:.3g} eV in the bias window, and kT is {:.3g} eV",
        widest, coldest));

  const double step_error = error_for_open_channel(bias, energies);
  if (wanted.bond_current) errors[of_bond_currents] = std::max(errors[of_bond_currents], step_error);
  if (wanted.current) errors[of_currents] = std::max(errors[of_currents], step_error);
  errors[of_heat] = wanted.heat_current ? std::max(errors[of_heat], step_error) : 0;
  std::vector<std::string> poor;
  for (const std::size_t integral : worst_of_each_name(errors)) {
    if (errors[integral] > one_percent) {
      poor.push_back(fmt::format("the {} by {:.3g} %", integrand_of(integral).name,
                                 100 * std::min(errors[integral], 9.99)));
    }
  }
  if (!poor.empty())
    warn(fmt::format("on this grid the trapezoid rule may be off: {}", fmt::join(poor, ", ")));
  if (energies.size() == 2) warn("two energies do not tell how far off the trapezoid rule is");

  const std::vector<double> levels =
      unseen_levels(energies, table, wanted.density ? energies.front() : low, high);
  if (!levels.empty() && (wanted.density || has_window))
    warn(at_energies(levels) +
         ", a level or a band edge is narrower than the step, so the integrals miss its share");
  if (!wanted.density && !starts_below_spectrum && model.supply_dimensions() > 0)
    warn(fmt::format("the currents leave out the states below {:g} eV", energies.front()));
  if (!wanted.density) return;
  const std::vector<double> edges =
      where(energies, table, [](const Scalars& at) { return at.shift > 0 || at.lead_uncertainty > 1e-9; });
  if (!edges.empty())
    warn(at_energies(edges) +
         ", a point lies on a band edge or a level, where the density's integrand has no bound");
  if (!starts_below_spectrum) {
    warn(fmt::format(
        "the density{} out the states below {:g} eV{}",
        model.supply_dimensions() > 0 ? " and the currents leave" : " leaves", energies.front(),
        table.scalars.front().open_channels > 0 ? ", where the leads still have open channels" : ""));
  }
}

}  // namespace findgf::transport
