#include "transport/totals.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <numeric>

namespace findgf::transport {
namespace {

/// Adds factor·values to the `row`-th stretch of `sums`, unless nobody wants those.
void accumulate(std::vector<double>& sums, std::size_t row, double factor, std::span<const double> values) {
  for (std::size_t k = 0; k < values.size() && !sums.empty(); ++k)
    sums.at(row * values.size() + k) += factor * values[k];
}

std::vector<double> zeros(bool is_wanted, std::size_t count) {
  return std::vector<double>(is_wanted ? count : 0);
}

/// The trapezoid rule's.
double weight_of(const std::vector<double>& energies, std::size_t k) {
  return (energies[std::min(k + 1, energies.size() - 1)] - energies[k > 0 ? k - 1 : 0]) / 2;
}

std::vector<double> transposed(const std::vector<double>& table, std::size_t cols) {
  std::vector<double> result(table.size());
  for (std::size_t k = 0; k < table.size(); ++k)
    result[k % cols * (table.size() / cols) + k / cols] = table[k];
  return result;
}

Stretch results_for(const Communicator& comm, std::int64_t total, bool in_shares) {
  return in_shares ? Stretch::of(total, comm) : Stretch{0, total};
}

}  // namespace

SiteSums::SiteSums(const Model& of, double spin_degeneracy, bool keeps_all, Stretch own_sites,
                   Stretch own_bonds)
    : model(of),
      spin(spin_degeneracy),
      sites(own_sites),
      bonds(own_bonds),
      energies_kept(keeps_all ? model.energies.size() : 0),
      density(zeros(model.wanted.density, sites.size())),
      bond_current(zeros(model.wanted.bond_current, bonds.size())),
      ldos(zeros(model.wanted.ldos, energies_kept * sites.size())),
      spectral_density(zeros(model.wanted.spectral_density, energies_kept * sites.size())) {}

void SiteSums::add(const Record& record) {
  const double weight = spin * weight_of(model.energies, record.index);
  accumulate(density, 0, weight, record.spectral_density);
  accumulate(bond_current, 0, weight * conductance_unit, record.bond_currents);
  for (const auto& [table, row] :
       {std::pair(&ldos, &record.ldos), std::pair(&spectral_density, &record.spectral_density)}) {
    for (std::size_t k = 0; k < row->size() && !table->empty(); ++k)
      table->at(k * energies_kept + record.index) = (*row)[k];
  }
}

void SiteSums::add(const Communicator& comm, const SiteSums& other) {
  const auto add_by_site = [&](std::vector<double> SiteSums::*list, bool is_wanted, std::size_t width) {
    if (is_wanted) add_across<double>(comm, other.sites, other.*list, sites, this->*list, width);
  };
  add_by_site(&SiteSums::density, model.wanted.density, 1);
  add_by_site(&SiteSums::ldos, model.wanted.ldos, energies_kept);
  add_by_site(&SiteSums::spectral_density, model.wanted.spectral_density, energies_kept);
  if (model.wanted.bond_current)
    add_across<double>(comm, other.bonds, other.bond_current, bonds, bond_current);
}

Totals::Totals(const Communicator& comm, const Model& model, double spin_degeneracy, bool keeps_all,
               bool in_shares)
    : model_(model),
      spin_(spin_degeneracy),
      site_sums_(model, spin_degeneracy, keeps_all, results_for(comm, model.size, in_shares),
                 results_for(comm, model.bond_count, in_shares)) {
  const Observables& wanted = model.wanted;
  const std::size_t energies = model.energies.size();
  const std::size_t leads = model.contacts.size();
  results_.energy = model.energies;
  results_.transmission = zeros(wanted.transmission || wanted.current, energies * leads * leads);
  results_.dos = zeros(model.needs_retarded(), energies);
  results_.current = zeros(wanted.current, leads);
  currents_ =
      zeros(wanted.current || (wanted.transmission && model.dephasing.strength == 0), energies * leads);
  broadening_ = open_channels_ = lost_digits_ = zeros(true, energies);
  if (!wanted.bond_current) return;
  for (const auto& [list, end] :
       {std::pair(&results_.bond_from, &Element::row), std::pair(&results_.bond_to, &Element::col)}) {
    std::vector<Index> ends;
    for (const Element& element : model.rows.elements) {
      if (element.row != element.col) ends.push_back(element.*end);
    }
    list->resize(site_sums_.bonds.size());
    add_across<Index>(comm, model.rows.bonds, ends, site_sums_.bonds, *list);
  }
}

void Totals::add_spectra(const Record& record) {
  const std::size_t k = record.index;
  accumulate(results_.transmission, k, 1, record.transmission);
  accumulate(results_.dos, k, 1, {&record.dos, 1});
  accumulate(currents_, k, 1, record.currents);
  accumulate(results_.current, 0, spin_ * weight_of(model_.energies, k) * conductance_unit, record.currents);
  broadening_[k] = record.broadening;
  open_channels_[k] = record.open_channels;
  lost_digits_[k] = record.lost_digits;
}

Results Totals::finish(const Communicator& comm) && {
  for (std::vector<double>* sums : {&results_.transmission, &results_.dos, &results_.current, &currents_,
                                    &broadening_, &open_channels_, &lost_digits_}) {
    comm.reduce(std::span(*sums), MPI_SUM);
  }
  results_.first_orbital = static_cast<Index>(site_sums_.sites.first);
  results_.density = std::move(site_sums_.density);
  results_.bond_current = std::move(site_sums_.bond_current);
  results_.ldos = transposed(site_sums_.ldos, model_.energies.size());
  results_.spectral_density = transposed(site_sums_.spectral_density, model_.energies.size());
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
