#include "transport/run/energy_sweep.hpp"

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

  void add(std::size_t energy, const Record& record) {
    for (std::size_t site = 0; site < sites_.size() && is_kept_; ++site)
      values_[site * energies_ + energy] = (record.*member_)[site];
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
  if (leads < 2 || mu < energies.front() - slack || mu > energies.back() + slack) return std::nullopt;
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

}  // namespace

void sweep_energies(Stage& stage, std::span<const double> energies, bool starts_below_spectrum) {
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
  PerEnergy ldos(&Record::ldos, wanted.ldos && stage.checkpoints == nullptr, share.sites, energies.size());
  PerEnergy spectral(&Record::spectral_density, wanted.spectral_density && stage.checkpoints == nullptr,
                     share.sites, energies.size());
  std::vector<Point> points;
  for (const double energy : energies) points.push_back({energy});
  const PointTable table = stage.evaluator.evaluate(points, stage.checkpoints, stage.progress,
                                                    [&](std::size_t k, const Record& record) {
                                                      sums.add(0, weights[k], record);
                                                      sums.add(1, differences[k], record);
                                                      ldos.add(k, record);
                                                      spectral.add(k, record);
                                                    });

  const Share own = results_share(stage.all, model);
  results.ldos = ldos.summed_for(stage.all, own.sites);
  results.spectral_density = spectral.summed_for(stage.all, own.sites);
  if (wanted.transmission) results.transmission = table.transmission;
  for (std::size_t k = 0; k < energies.size() && wanted.dos; ++k) results.dos.push_back(table.scalars[k].dos);
  constexpr double least_current =
      1e-4;  // of one channel: in equilibrium there is only rounding to compare with
  const Needs needs(model, Point::spectrum);
  if (needs.transmission) results.conductance = coherent_conductance(model, energies, table);
  if (needs.currents || (needs.transmission && !model.is_dephased()))
    report_conservation(model, table.currents, least_current, results);
  warn_of_energies(model, energies, table, results.warnings);
  if (!integrates) return;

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
}

}  // namespace findgf::transport
