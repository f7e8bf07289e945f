#include "transport/output/warnings.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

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
double error_for_open_channel(const Model& model, std::span<const double> energies) {
  const Contact& first = model.contacts.front();
  const Contact& other = *std::ranges::max_element(
      model.contacts, {}, [&](const Contact& contact) { return std::abs(contact.mu - first.mu); });
  if (other.mu == first.mu || model.supply_dimensions() > 0) return 0;
  double sum = 0;
  for (std::size_t k = 0; const double weight : trapezoid_weights(energies)) {
    sum += weight * (model.occupation(first, energies[k]) - model.occupation(other, energies[k]));
    ++k;
  }
  // ∫ f dE from E on.
  const auto above = [](const Contact& contact, double energy) {
    const double depth = contact.mu - energy;
    return std::max(depth, 0.0) +
           (contact.kt() > 0 ? contact.kt() * std::log1p(std::exp(-std::abs(depth) / contact.kt())) : 0);
  };
  const auto beyond = [&](double energy) { return above(first, energy) - above(other, energy); };
  return std::abs((sum - beyond(energies.front()) + beyond(energies.back())) / (first.mu - other.mu));
}

}  // namespace

std::string at_energies(std::span<const double> energies) {
  const std::size_t named = std::min<std::size_t>(5, energies.size());
  return fmt::format("at E = {:.10g} eV{}", fmt::join(energies.first(named), ", "),
                     energies.size() > named ? fmt::format(" and {} more", energies.size() - named) : "");
}

void report_conservation(const Model& model, std::span<const double> currents, double least,
                         Results& results) {
  const auto leads = std::ssize(model.contacts);
  double largest = std::max(least, std::numeric_limits<double>::min());
  double worst = 0;
  for (const double current : currents) largest = std::max(largest, std::abs(current));
  for (auto row = currents.begin(); row != currents.end(); row += leads)
    worst = std::max(worst, std::abs(std::accumulate(row, row + leads, 0.0)));
  results.conservation_error = std::max(worst / largest, results.conservation_error.value_or(0));
  if (worst > std::max({1e-6, model.is_dephased() ? model.dephasing.tolerance : 0,
                        model.is_coupled() ? 10 * model.born.tolerance : 0}) *
                  largest) {
    results.warnings.push_back(fmt::format("current is conserved only to {:.1e}", worst / largest));
  }
}

void warn_of_energies(const Model& model, std::span<const double> energies, const PointTable& table,
                      std::vector<std::string>& warnings) {
  const auto warn = [&](auto holds, const std::string& what) {
    if (const std::vector<double> found = where(energies, table, holds); !found.empty())
      warnings.push_back(at_energies(found) + ", " + what);
  };
  const auto most = [&](double Scalars::*member) {
    return std::ranges::max(table.scalars, {}, member).*member;
  };
  warn([](const Scalars& at) { return at.shift > 0; },
       fmt::format("the system is singular (a bound state, a band edge or a flat band), so it was solved "
                   "with a shift or a broadening of up to {:.1e} eV",
                   most(&Scalars::shift)));
  warn([](const Scalars& at) { return at.lost_digits > 0; },
       "the system is close to a bound state or a flat band, and the results have lost digits");
  warn([](const Scalars& at) { return at.shift == 0 && at.lead_uncertainty > 1e-7; },
       "a lead is on a band edge or close to a flat band, and its modes have lost digits");
  if (model.is_dephased() && !model.is_coupled() && Needs(model, Point::spectrum).lesser) {
    warn([](const Scalars& at) { return at.open_channels == 0; },
         "no lead has an open channel, so the states are filled with the mean of the leads' Fermi functions");
    warn([](const Scalars& at) { return at.occupation_error > 0; },
         fmt::format("some states touch the leads too weakly for the dephasing to settle their occupation, "
                     "which may be off by {:.1e}",
                     most(&Scalars::occupation_error)));
  }
  const double noise = 1e-9 * model.size / model.energy_scale;
  warn([&](const Scalars& at) { return at.dos < -noise; },
       model.overlaps_leads
           ? "the DOS is negative; with an overlap, the part that the device shares with its leads is left "
             "out of it"
           : "the DOS is negative, because it has lost its digits to a bound state or a flat band nearby");
}

void warn_of_grid(const Model& model, std::span<const double> energies, const PointTable& table,
                  std::array<double, 3> errors, bool starts_below_spectrum,
                  std::vector<std::string>& warnings) {
  const auto warn = [&](const std::string& what) {
    warnings.push_back(what + (model.is_coupled() ? "; give a wider or a finer grid in [energy]"
                                                  : "; [integration] chooses its own energies"));
  };
  constexpr double tail = 5;  // in kT; it leaves out under 1 %
  const auto [low, high] = window_of(model, tail);
  if ((model.is_biased() && energies.front() > low) || energies.back() < high) {
    warn(
        fmt::format("the energies, {:g} to {:g} eV, miss part of the bias window, which with its thermal "
                    "tails is {:.4g} to {:.4g} eV",
                    energies.front(), energies.back(), low, high));
  }
  double coldest = std::numeric_limits<double>::infinity();
  for (const Contact& contact : model.contacts)
    coldest = contact.kt() > 0 ? std::min(coldest, contact.kt()) : coldest;
  double widest = 0;
  for (std::size_t k = 1; k < energies.size(); ++k) {
    if (energies[k] > low && energies[k - 1] < high) widest = std::max(widest, energies[k] - energies[k - 1]);
  }
  if (widest > coldest)
    warn(fmt::format(
        "the energy grid is too coarse: it has a step of {:.3g} eV in the bias window, and kT is {:.3g} eV",
        widest, coldest));

  const Observables& wanted = model.wanted;
  const double step_error = error_for_open_channel(model, energies);
  if (wanted.bond_current) errors[1] = std::max(errors[1], step_error);
  if (wanted.current) errors[2] = std::max(errors[2], step_error);
  std::vector<std::string> poor;
  for (std::size_t k = 0; const char* name : {"density", "bond currents", "current"}) {
    if (const double error = errors[k++]; error > one_percent)
      poor.push_back(fmt::format("the {} by {:.3g} %", name, 100 * std::min(error, 9.99)));
  }
  if (!poor.empty())
    warn(fmt::format("on this grid the trapezoid rule may be off: {}", fmt::join(poor, ", ")));
  if (energies.size() == 2) warn("two energies do not tell how far off the trapezoid rule is");

  const std::vector<double> levels =
      unseen_levels(energies, table, wanted.density ? energies.front() : low, high);
  if (!levels.empty() && (wanted.density || model.is_biased()))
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
