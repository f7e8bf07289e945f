#include "transport/totals.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

namespace findgf::transport {
namespace {

/// Adds factor·values to the `row`-th stretch of `sums`, unless nobody wants those.
void accumulate(std::vector<double>& sums, std::size_t row, double factor, std::span<const double> values) {
  for (std::size_t k = 0; k < values.size() && !sums.empty(); ++k)
    sums.at(row * values.size() + k) += factor * values[k];
}

}  // namespace

Totals::Totals(const Model& model, double spin_degeneracy, bool keeps_all)
    : model_(model), spin_(spin_degeneracy) {
  const Observables& wanted = model.wanted;
  const std::size_t energies = model.energies.size();
  const std::size_t leads = model.contacts.size();
  const auto zeros = [](bool is_wanted, std::size_t count) {
    return std::vector<double>(is_wanted ? count : 0);
  };
  results_.energy = model.energies;
  results_.transmission = zeros(wanted.transmission || wanted.current, energies * leads * leads);
  results_.dos = zeros(model.needs_retarded(), energies);
  results_.density = zeros(wanted.density, model.size);
  results_.current = zeros(wanted.current, leads);
  results_.bond_current = zeros(wanted.bond_current, model.bond_count());
  results_.ldos = zeros(wanted.ldos && keeps_all, energies * model.size);
  results_.spectral_density = zeros(wanted.spectral_density && keeps_all, energies * model.size);
  currents_ =
      zeros(wanted.current || (wanted.transmission && model.dephasing.strength == 0), energies * leads);
  broadening_ = open_channels_ = lost_digits_ = zeros(true, energies);
  for (const Element& element : model.elements) {
    if (element.row == element.col || !wanted.bond_current) continue;
    results_.bond_from.push_back(element.row);
    results_.bond_to.push_back(element.col);
  }
}

void Totals::add(const Record& record) {
  const std::vector<double>& energies = model_.energies;
  const std::size_t k = record.index;
  const double weight =
      spin_ * (energies[std::min(k + 1, energies.size() - 1)] - energies[k > 0 ? k - 1 : 0]) / 2;
  accumulate(results_.transmission, k, 1, record.transmission);
  accumulate(results_.dos, k, 1, {&record.dos, 1});
  accumulate(results_.ldos, k, 1, record.ldos);
  accumulate(results_.spectral_density, k, 1, record.spectral_density);
  accumulate(currents_, k, 1, record.currents);
  accumulate(results_.density, 0, weight, record.spectral_density);
  accumulate(results_.current, 0, weight * conductance_unit, record.currents);
  accumulate(results_.bond_current, 0, weight * conductance_unit, record.bond_currents);
  broadening_[k] = record.broadening;
  open_channels_[k] = record.open_channels;
  lost_digits_[k] = record.lost_digits;
}

Results Totals::finish(const parallel::Communicator& comm) && {
  for (std::vector<double>* sums :
       {&results_.transmission, &results_.dos, &results_.density, &results_.current, &results_.bond_current,
        &results_.ldos, &results_.spectral_density, &currents_, &broadening_, &open_channels_,
        &lost_digits_}) {
    comm.reduce(std::span(*sums), MPI_SUM);
  }
  find_conservation();
  find_conductance();
  warn_of_energies();
  if (model_.wanted.current || model_.wanted.density || model_.wanted.bond_current) warn_of_grid();
  if (!model_.wanted.transmission) results_.transmission = {};
  if (!model_.wanted.dos) results_.dos = {};
  return std::move(results_);
}

void Totals::find_conservation() {
  if (currents_.empty()) return;
  const auto leads = std::ssize(model_.contacts);
  double largest = 1e-4;  // of one channel: in equilibrium there is only rounding to compare with
  double worst = 0;
  for (const double current : currents_) largest = std::max(largest, std::abs(current));
  for (auto at = currents_.begin(); at != currents_.end(); at += leads) {
    worst = std::max(worst, std::abs(std::accumulate(at, at + leads, 0.0)));
  }
  results_.conservation_error = worst / largest;
  const double expected = std::max(1e-6, model_.dephasing.strength > 0 ? model_.dephasing.tolerance : 0);
  if (worst > expected * largest) {
    results_.warnings.push_back(fmt::format("current is conserved only to {:.1e}", worst / largest));
  }
}

void Totals::find_conductance() {
  const std::vector<double>& energies = model_.energies;
  const std::size_t leads = model_.contacts.size();
  double mu = 0;
  for (const Contact& contact : model_.contacts) mu += contact.mu / static_cast<double>(leads);
  const double slack = 1e-12 * std::abs(mu);
  if (results_.transmission.empty() || leads < 2 || mu < energies.front() - slack ||
      mu > energies.back() + slack)
    return;
  const auto out_of_first = [&](std::size_t k) {
    double sum = 0;
    for (std::size_t to = 1; to < leads; ++to) sum += results_.transmission[(k * leads + to) * leads];
    return sum;
  };
  const std::size_t above = std::lower_bound(energies.begin(), energies.end() - 1, mu) - energies.begin();
  const std::size_t below = above > 0 ? above - 1 : 0;
  const double share =
      energies[above] > energies[below] ? (mu - energies[below]) / (energies[above] - energies[below]) : 0;
  results_.conductance =
      spin_ * conductance_unit * ((1 - share) * out_of_first(below) + share * out_of_first(above));
}

void Totals::warn_of_energies() {
  const auto warn = [&](auto holds, const std::string& what) {
    constexpr std::size_t most_named = 5;
    std::vector<double> named;
    std::size_t count = 0;
    for (std::size_t k = 0; k < model_.energies.size(); ++k) {
      if (holds(k) && count++ < most_named) named.push_back(model_.energies[k]);
    }
    if (count == 0) return;
    results_.warnings.push_back(
        fmt::format("at E = {:.10g} eV{}, {}", fmt::join(named, ", "),
                    count > most_named ? fmt::format(" and {} more", count - most_named) : "", what));
  };
  warn([&](std::size_t k) { return broadening_[k] > 0; },
       fmt::format(
           "the system is singular (a bound state, a band edge or a flat band), so it was solved with a "
           "broadening of up to {:.1e} eV",
           *std::max_element(broadening_.begin(), broadening_.end())));
  warn([&](std::size_t k) { return lost_digits_[k] > 0; },
       "the system is close to a bound state, and the results have lost digits");
  if (model_.dephasing.strength > 0 && (model_.needs_lesser() || model_.wanted.current)) {
    warn([&](std::size_t k) { return open_channels_[k] == 0; },
         "no lead has an open channel, so the states are filled with the mean of the leads' Fermi functions");
  }
  if (results_.dos.empty()) return;
  const double noise = 1e-9 * model_.size / model_.energy_scale;
  warn([&](std::size_t k) { return results_.dos[k] < -noise; },
       "the DOS is negative; with an overlap, the part that the device shares with its leads is left out of "
       "it");
}

void Totals::warn_of_grid() {
  constexpr double tail = 5;  // in kT; it leaves out under 1 %
  const std::vector<double>& energies = model_.energies;
  const Contact& first = model_.contacts.front();
  double low = first.mu;
  double high = first.mu;
  double coldest = std::numeric_limits<double>::infinity();
  bool is_biased = false;
  for (const Contact& contact : model_.contacts) {
    const double kt = boltzmann * contact.temperature;
    low = std::min(low, contact.mu - tail * kt);
    high = std::max(high, contact.mu + tail * kt);
    if (kt > 0) coldest = std::min(coldest, kt);
    is_biased = is_biased || contact.mu != first.mu || contact.temperature != first.temperature;
  }
  const bool starts_in_band = open_channels_.front() > 0;
  if ((is_biased && energies.front() > low) || energies.back() < high) {
    results_.warnings.push_back(
        fmt::format("the energies, {:g} to {:g} eV, miss part of the bias window, which with its "
                    "thermal tails is {:.4g} to {:.4g} eV",
                    energies.front(), energies.back(), low, high));
  }
  double widest = 0;
  for (std::size_t k = 1; k < energies.size(); ++k) {
    if (energies[k] > low && energies[k - 1] < high) widest = std::max(widest, energies[k] - energies[k - 1]);
  }
  if (widest > coldest) {
    results_.warnings.push_back(fmt::format(
        "the energy grid is too coarse: it has a step of {:.3g} eV in the bias window, and kT is {:.3g} eV",
        widest, coldest));
  }
  if (model_.wanted.density && starts_in_band) {
    results_.warnings.push_back(fmt::format(
        "the density leaves out the states below {:g} eV, where the leads still have open channels",
        energies.front()));
  }
}

}  // namespace findgf::transport
