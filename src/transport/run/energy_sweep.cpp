#include "transport/run/energy_sweep.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/observables/resolved.hpp"
#include "transport/observables/site_integrals.hpp"
#include "transport/output/warnings.hpp"
#include "transport/quadrature/trapezoid.hpp"

namespace findgf::transport {
namespace {

/// An array over the sites at each energy, for a run that has no checkpoints to take it from.
class PerEnergy {
 public:
  PerEnergy(std::vector<double> Record::*member, bool is_kept, Stretch sites, std::size_t energies)
      : member_(member),
        is_kept_(is_kept),
        sites_(sites),
        energies_(energies),
        values_(is_kept ? sites.size() * energies : 0) {}

  void add(std::size_t energy, double weight, const Record& record) {
    for (std::size_t site = 0; site < sites_.size() && is_kept_; ++site)
      values_[site * energies_ + energy] += weight * (record.*member_)[site];
  }

  /// As energy × site. Collective.
  [[nodiscard]] std::vector<double> summed_for(const Communicator& comm, Stretch sites) const {
    if (!is_kept_) return {};
    std::vector<double> sums(sites.size() * energies_);
    add_across<double>(comm, sites_, values_, sites, sums, energies_);
    std::vector<double> result(sums.size());
    for (std::size_t k = 0; k < sums.size(); ++k)
      result[k % energies_ * sites.size() + k / energies_] = sums[k];
    return result;
  }

 private:
  std::vector<double> Record::*member_;
  bool is_kept_;
  Stretch sites_;
  std::size_t energies_;
  std::vector<double> values_;  // site × energy
};

std::optional<double> coherent_conductance(const Model& model, std::span<const double> energies,
                                           const PointTable& table) {
  const std::size_t leads = table.leads;
  const double mu = model.mean_mu();
  const double slack = 1e-12 * std::abs(mu);
  if (leads < 2 || model.supply_dimensions() > 0 || mu < energies.front() - slack ||
      mu > energies.back() + slack)
    return std::nullopt;
  const auto out_of_first = [&](std::size_t k) {
    double sum = 0;
    for (std::size_t to = 1; to < leads; ++to) sum += table.transmission[(k * leads + to) * leads];
    return sum;
  };
  const std::size_t above = std::lower_bound(energies.begin(), energies.end() - 1, mu) - energies.begin();
  const std::size_t below = above > 0 ? above - 1 : 0;
  const double share =
      energies[above] > energies[below] ? (mu - energies[below]) / (energies[above] - energies[below]) : 0;
  return model.spin_degeneracy * conductance_unit *
         ((1 - share) * out_of_first(below) + share * out_of_first(above));
}

std::vector<double> integrated_currents(const Model& model, const PointTable& table,
                                        std::span<const double> weights) {
  std::vector<double> currents(table.leads);
  for (std::size_t k = 0; k < table.currents.size(); ++k)
    currents[k % table.leads] +=
        model.spin_degeneracy * weights[k / table.leads] * conductance_unit * table.currents[k];
  return currents;
}

double largest_of(std::span<const double> values) {
  return std::abs(std::ranges::max(values, {}, [](double value) { return std::abs(value); }));
}

void require_room(const Stage& stage, std::size_t energies, bool keeps_tables) {
  const Model& model = stage.model;
  constexpr double most_points = 2e7;
  require(static_cast<double>(energies * model.subsystems.size()) <= most_points,
          "the energies times the k-points and flavours are over 2e7, which is the limit; split the job");
  const double tables = (model.wanted.ldos ? 1 : 0) + (model.wanted.spectral_density ? 1 : 0);
  const auto sites = static_cast<double>(stage.evaluator.share().sites.size() +
                                         2 * model.results_part(stage.all, model.size).size());
  const double bytes = keeps_tables ? sizeof(double) * tables * sites * static_cast<double>(energies) : 0;
  if (bytes <= stage.evaluator.spare_bytes()) return;
  throw Error(
      Failure::memory,
      fmt::format("the results for each energy and orbital need {} on each rank beside the solver; ask "
                  "for fewer energies or fewer energy groups",
                  parallel::bytes_text(bytes)));
}

/// What is given for each spin or k-point.
void split_spectra(const Model& model, const GridPoints& grid, const PointTable& table, Results& results) {
  const std::size_t energies = results.energy.size();
  const std::size_t pairs = table.leads * table.leads;
  const Observables& wanted = model.wanted;
  if (model.is_spin_polarised && wanted.transmission) results.transmission_spin.resize(2 * energies * pairs);
  if (model.is_spin_polarised && wanted.dos) results.dos_spin.resize(2 * energies);
  if (wanted.transmission_k) results.transmission_k.resize(model.kpoints.size() * energies * pairs);
  for (std::size_t k = 0; k < grid.points.size(); ++k) {
    const Subsystem& subsystem = model.subsystems[grid.points[k].subsystem];
    const auto add = [&](std::vector<double>& sums, int part, double weight, std::span<const double> values) {
      for (std::size_t i = 0; i < values.size() && !sums.empty(); ++i)
        sums[(part * energies + grid.energy_of[k]) * values.size() + i] += weight * values[i];
    };
    const std::span<const double> transmission = std::span(table.transmission).subspan(k * pairs, pairs);
    const double in_spin = subsystem.weight / model.flavours[subsystem.flavour].weight;
    add(results.transmission_spin, subsystem.flavour, in_spin, transmission);
    add(results.dos_spin, subsystem.flavour, in_spin, {&table.scalars[k].dos, 1});
    double of_kpoints = 0;
    for (const int kpoint : subsystem.kpoints) of_kpoints += model.kpoints[kpoint].weight;
    for (const int kpoint : subsystem.kpoints)
      add(results.transmission_k, kpoint, subsystem.weight / of_kpoints, transmission);
  }
}

void split_resolved(const Model& model, const PointTable& table, Results& results) {
  const std::vector<ResolvedSpectrum> spectra = resolved_spectra(model);
  for (auto next = table.resolved.begin(); next != table.resolved.end();) {
    for (const ResolvedSpectrum& spectrum : spectra) {
      std::copy_n(next, spectrum.width(), std::back_inserter(results.*spectrum.member));
      next += static_cast<std::ptrdiff_t>(spectrum.width());
    }
  }
}

}  // namespace

GridPoints::GridPoints(const Model& model, std::span<const double> energies, Point::Kind kind) {
  for (int subsystem = 0; subsystem < std::ssize(model.subsystems); ++subsystem) {
    for (std::size_t k = 0; k < energies.size(); ++k) {
      if (energies[k] - model.subsystems[subsystem].kinetic < energies.front()) continue;
      points.push_back({energies[k], kind, subsystem});
      energy_of.push_back(k);
    }
  }
}

PointTable GridPoints::summed(const Model& model, const PointTable& table, std::size_t energies) const {
  PointTable sums{table.leads, std::vector<Scalars>(energies)};
  for (const auto& [all, row] : PointTable::rows) {
    const std::size_t width = (table.*all).size() / points.size();
    (sums.*all).resize(energies * width);
    for (std::size_t k = 0; k < (table.*all).size(); ++k) {
      const Subsystem& subsystem = model.subsystems[points[k / width].subsystem];
      (sums.*all)[energy_of[k / width] * width + k % width] +=
          (all == &PointTable::currents ? subsystem.filled_weight : subsystem.weight) * (table.*all)[k];
    }
  }
  for (std::size_t k = 0; k < points.size(); ++k) {
    Scalars& sum = sums.scalars[energy_of[k]];
    for (const auto part : {&Scalars::open_channels, &Scalars::dos, &Scalars::real_trace})
      sum.*part += model.subsystems[points[k].subsystem].weight * table.scalars[k].*part;
    for (const auto mark :
         {&Scalars::lost_digits, &Scalars::shift, &Scalars::lead_uncertainty, &Scalars::occupation_error})
      sum.*mark = std::max(sum.*mark, table.scalars[k].*mark);
  }
  return sums;
}

PointTable sweep_energies(Stage& stage, std::span<const double> energies, bool starts_below_spectrum,
                          const Coupling* coupling, const Evaluator::Visit& visit) {
  const Model& model = stage.model;
  const Observables& wanted = model.wanted;
  Results& results = stage.results;
  const bool integrates = !model.integration && model.wants_integrals() && energies.size() > 1;
  // The rule on every second energy differs from the whole one by about its own error, which is the larger.
  const std::vector<double> weights = trapezoid_weights(energies);
  std::vector<double> differences = trapezoid_weights(energies, 2);
  for (std::size_t k = 0; k < weights.size(); ++k) differences[k] -= weights[k];

  const Share share = stage.evaluator.share();
  SiteIntegrals sums(model, integrates ? share : Share{}, 2);
  const bool keeps_tables = !leaves_tables_in(stage.checkpoints, model);
  require_room(stage, energies.size(), keeps_tables);
  PerEnergy ldos(&Record::ldos, wanted.ldos && keeps_tables, share.sites, energies.size());
  PerEnergy spectral(&Record::spectral_density, wanted.spectral_density && keeps_tables, share.sites,
                     energies.size());
  const GridPoints grid(model, energies, Point::spectrum);
  const auto take = [&](std::size_t point, const Record& record) {
    const Subsystem& subsystem = model.subsystems[record.point.subsystem];
    const std::size_t k = grid.energy_of[point];
    sums.add(0, subsystem.filled_weight * weights[k], record);
    sums.add(1, subsystem.filled_weight * differences[k], record);
    ldos.add(k, subsystem.weight, record);
    spectral.add(k, subsystem.filled_weight, record);
    if (visit) visit(k, record);
  };
  PointTable table = stage.evaluator.evaluate(grid.points, stage.checkpoints, stage.progress, take, coupling);
  split_spectra(model, grid, table, results);
  table = grid.summed(model, table, energies.size());
  split_resolved(model, table, results);

  const Share own = results_share(stage.all, model);
  results.ldos = ldos.summed_for(stage.all, own.sites);
  results.spectral_density = spectral.summed_for(stage.all, own.sites);
  if (wanted.transmission) results.transmission = table.transmission;
  for (std::size_t k = 0; k < energies.size() && wanted.dos; ++k) results.dos.push_back(table.scalars[k].dos);
  constexpr double least_current =
      1e-4;  // of one channel: in equilibrium there is only rounding to compare with
  const Needs needs(model, Point::spectrum);
  if (needs.transmission) results.conductance = coherent_conductance(model, energies, table);
  // Phonons move the current from one energy to another.
  if (model.phonons.empty() && (needs.currents || (needs.transmission && !model.is_dephased())))
    report_conservation(model, table.currents, least_current, results);
  warn_of_energies(model, energies, table, results.warnings);
  if (!integrates) return table;

  const SiteIntegrals totals = sums.summed_for(stage.all, model, own);
  totals.write_to(model, results);
  const auto largest = totals.largest(stage.all);
  const auto relative = [](double error, double value) { return error > 0 ? error / value : 0; };
  // Bond currents that a symmetry makes zero are only rounding.
  const double rounding = 1e-12 * (energies.back() - energies.front());
  std::array errors{relative(largest[1][0], largest[0][0]), relative(largest[1][1] - rounding, largest[0][1]),
                    0.0};
  if (wanted.current) {
    results.current = integrated_currents(model, table, weights);
    if (model.is_biased())
      errors[2] =
          relative(largest_of(integrated_currents(model, table, differences)), largest_of(results.current));
  }
  warn_of_grid(model, energies, table, errors, starts_below_spectrum, results.warnings);
  return table;
}

}  // namespace findgf::transport
