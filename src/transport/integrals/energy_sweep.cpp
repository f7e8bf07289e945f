#include "transport/integrals/energy_sweep.hpp"

#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/integrals/doubts.hpp"
#include "transport/model/sum_across.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/needs.hpp"
#include "transport/observables/site_integrals.hpp"
#include "transport/observables/tables.hpp"
#include "transport/quadrature/trapezoid.hpp"

namespace findgf::transport {
namespace {

/// A table at one bias, for a run that has no checkpoints to take it from.
class KeptTable {
 public:
  KeptTable(const Stage& stage, const Dataset& table, const Reservoirs& bias)
      : stage_(stage),
        table_(table),
        bias_(bias),
        numbers_(stage.evaluator.share().*place_in_share(table)),
        energies_(stage.problem.request.energies.size()),
        values_(numbers_.size() * energies_) {}

  void add(std::size_t energy, const Record& record) {
    if (!values_.empty())
      add_to_table(stage_.problem, table_, bias_, record, std::span(values_).subspan(energy), energies_);
  }

  /// Gives it to the results of its bias, or to all if no occupation enters it. Collective.
  void write() const {
    const std::size_t width = width_of(stage_.problem, table_);
    const Stretch items = stage_.problem.model.results_part(
        stage_.all, static_cast<std::int64_t>(table_.shape(stage_.problem, 1).back()));
    const std::vector<double> sums =
        sum_across<double>(stage_.all, numbers_, values_, items.times(width), energies_);
    std::vector<double> values(sums.size());
    for (std::size_t k = 0; k < sums.size(); ++k) {
      const std::size_t number = k / energies_;
      values[(k % energies_ * width + number % width) * items.size() + number / width] = sums[k];
    }
    for (std::size_t k = 0; k < stage_.biases.size(); ++k) {
      if (!table_.is_filled || &stage_.biases[k] == &bias_) stage_.results[k].*table_.member = values;
    }
  }

 private:
  const Stage& stage_;
  const Dataset& table_;
  const Reservoirs& bias_;
  Stretch numbers_;
  std::size_t energies_;
  std::vector<double> values_;  // number × energy
};

std::optional<double> coherent_conductance(const Model& model, double mu, std::span<const double> energies,
                                           const PointTable& table) {
  const std::size_t leads = table.leads;
  const double slack = 1e-12 * std::abs(mu);
  if (!model.has_conductance() || model.supply_dimensions() > 0 || mu < energies.front() - slack ||
      mu > energies.back() + slack)
    return std::nullopt;
  const auto out_of_first = [&](std::size_t k) {
    return model.response(std::span(table.transmission).subspan(k * leads * leads));
  };
  const std::size_t above = std::lower_bound(energies.begin(), energies.end() - 1, mu) - energies.begin();
  const std::size_t below = above > 0 ? above - 1 : 0;
  const double share =
      energies[above] > energies[below] ? (mu - energies[below]) / (energies[above] - energies[below]) : 0;
  return model.current_unit() * ((1 - share) * out_of_first(below) + share * out_of_first(above));
}

void require_room(const Stage& stage) {
  const auto& [model, state, request] = stage.problem;
  double numbers = 0;
  for (const Dataset* table : tables_of(stage.problem)) {
    const auto total = static_cast<std::int64_t>(size_of(table->shape(stage.problem, 1)));
    const auto in_group = static_cast<double>((stage.evaluator.share().*place_in_share(*table)).size());
    const auto in_results = static_cast<double>(model.results_part(stage.all, total).size());
    numbers += in_group + std::max(1.5 * in_group, 2 * in_results);  // see sum_across()
  }
  const double bytes =
      sizeof(double) * numbers * static_cast<double>(request.energies.size() * stage.biases.size());
  if (bytes <= stage.evaluator.spare_bytes()) return;
  throw Error(
      Failure::memory,
      fmt::format("the results for each energy and orbital need {} on each rank beside the solver; ask "
                  "for fewer energies or fewer energy groups",
                  parallel::bytes_text(bytes)));
}

/// What is given for each spin or k-point.
void split_spectra(const Problem& problem, const GridPoints& grid, const PointTable& table,
                   Results& results) {
  const Model& model = problem.model;
  const std::size_t energies = results.energy.size();
  const std::size_t pairs = table.leads * table.leads;
  const Observables& wanted = problem.request.wanted;
  if (model.is_spin_polarised && wanted.transmission) results.transmission_spin.resize(2 * energies * pairs);
  if (model.is_spin_polarised && wanted.dos) results.dos_spin.resize(2 * energies);
  if (wanted.transmission_k) results.transmission_k.resize(model.kpoints.size() * energies * pairs);
  for (std::size_t k = 0; k < grid.points.size(); ++k) {
    const Subsystem& subsystem = problem.subsystems()[grid.points[k].subsystem];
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

/// The spectra that no occupation enters. `table` has a row for each energy.
void write_spectra(const Problem& problem, const PointTable& table, Results& results) {
  std::vector<std::pair<std::vector<double>*, std::ptrdiff_t>> rows;
  for (const Dataset* dataset : lead_spectra(problem))
    rows.emplace_back(&(results.*dataset->member), size_of(dataset->shape(problem, 1)));
  for (auto next = table.resolved.begin(); next != table.resolved.end();) {
    for (const auto& [values, width] : rows) {
      values->insert(values->end(), next, next + width);
      next += width;
    }
  }
  if (problem.request.wanted.transmission) results.transmission = table.transmission;
  for (const Scalars& at : table.scalars) {
    if (problem.request.wanted.dos) results.dos.push_back(at.dos);
  }
}

/// The trapezoid rule, and how it differs from that on every second energy. That is about the second's error,
/// which is the larger.
struct Rules {
  explicit Rules(std::span<const double> energies)
      : weights(trapezoid_weights(energies)), differences(trapezoid_weights(energies, 2)) {
    for (std::size_t k = 0; k < weights.size(); ++k) differences[k] -= weights[k];
  }
  std::vector<double> weights;
  std::vector<double> differences;
};

/// Gives the integrals over the leads, and sets their errors. `table` has a row for each point.
LeadSums lead_sums(const Problem& problem, const Reservoirs& bias, const GridPoints& grid,
                   const PointTable& table, const Rules& rules, ByIntegral& errors) {
  const std::span<const double> energies = problem.request.energies;
  LeadSums sums;
  for (std::size_t integral = of_currents; integral < integral_count; ++integral) {
    const Integrand& integrand = integrand_of(integral);
    if (!integrand.is_wanted(problem, bias)) continue;
    const std::size_t entries = integrand.entries(problem);
    std::vector<double> values(energies.size() * entries);
    for (const auto& [factor, value_at] : integrand.products(problem, bias, table)) {
      std::vector<double> factors(energies.size(), 1);
      if (factor) std::ranges::transform(energies, factors.begin(), factor);
      for (std::size_t k = 0; k < grid.points.size() * entries; ++k) {
        const std::size_t energy = grid.energy_of[k / entries];
        values[energy * entries + k % entries] +=
            problem.subsystems()[grid.points[k / entries].subsystem].filled_weight * factors[energy] *
            value_at(k / entries, k % entries);
      }
    }
    for (std::size_t entry = 0; entry < entries; ++entry) {
      double& sum = sums[integral].emplace_back();
      double difference = 0;
      for (std::size_t k = 0; k < energies.size(); ++k) {
        sum += rules.weights[k] * values[k * entries + entry];
        difference += rules.differences[k] * values[k * entries + entry];
      }
      // Over a barrier, heat flows far from where the occupations have their steps.
      const double ends = std::abs(values[entry]) + std::abs(values[values.size() - entries + entry]);
      const double beyond = integrand.power > 0 ? bias.warmest_kt() * ends : 0;
      if (integrand.is_thermal || problem.is_driven(bias))
        errors[integral] = std::max(errors[integral], std::abs(difference) + beyond);
    }
  }
  return sums;
}

}  // namespace

bool leaves_tables_in(const Checkpoints* checkpoints, const Problem& problem) {
  const auto& [model, state, request] = problem;
  if (checkpoints == nullptr || !model.phonons.empty() || request.energies.empty()) return false;
  const bool is_sum = problem.subsystems().size() > 1 || problem.subsystems().front().weight != 1 ||
                      model.free_dimensions > 0 || !request.feeders.empty();
  // Hosts that hold the whole job have always been given the sums of the two older tables.
  return !is_sum || model.is_share || model.numbers_in_tables > 0 || request.wanted.by_kpoint;
}

GridPoints::GridPoints(const Problem& problem) {
  const std::span<const double> energies = problem.request.energies;
  for (int subsystem = 0; subsystem < std::ssize(problem.subsystems()); ++subsystem) {
    for (std::size_t k = 0; k < energies.size(); ++k) {
      points.push_back({energies[k], Point::spectrum, subsystem});
      energy_of.push_back(k);
    }
  }
}

PointTable GridPoints::summed(const Problem& problem, const PointTable& table) const {
  const std::size_t energies = problem.request.energies.size();
  PointTable sums{table.leads, std::vector<Scalars>(energies)};
  for (const auto& [all, row] : PointTable::rows) {
    const std::size_t width = (table.*all).size() / points.size();
    (sums.*all).resize(energies * width);
    for (std::size_t k = 0; k < (table.*all).size(); ++k) {
      const Subsystem& subsystem = problem.subsystems()[points[k / width].subsystem];
      (sums.*all)[energy_of[k / width] * width + k % width] +=
          (all == &PointTable::currents ? subsystem.filled_weight : subsystem.weight) * (table.*all)[k];
    }
  }
  for (std::size_t k = 0; k < points.size(); ++k)
    sums.scalars[energy_of[k]].add(problem.subsystems()[points[k].subsystem].weight, table.scalars[k]);
  return sums;
}

void sweep_energies(const Stage& stage, bool starts_below_spectrum, const Evaluator::Visit& visit) {
  const Problem& problem = stage.problem;
  const Model& model = problem.model;
  const Request& request = problem.request;
  const std::span<const double> energies = request.energies;
  const std::size_t biases = stage.biases.size();
  const bool integrates = !request.integration && energies.size() > 1;
  const Rules rules(energies);

  const Share share = stage.evaluator.share();
  SiteIntegrals sums(SiteIntegrals::lists_of(request), integrates ? share : Share{}, 2 * biases);
  std::vector<KeptTable> tables;
  if (!leaves_tables_in(stage.checkpoints, problem)) {
    require_room(stage);
    for (const Dataset* table : tables_of(problem)) {
      for (const Reservoirs& bias : stage.biases.first(table->is_filled ? biases : 1))
        tables.emplace_back(stage, *table, bias);
    }
  }
  const GridPoints grid(problem);
  stage.self_energy.begin_round();
  const PointTable points = stage.evaluate(grid.points, [&](std::size_t point, const Record& record) {
    const Subsystem& subsystem = problem.subsystems()[record.point.subsystem];
    const std::size_t k = grid.energy_of[point];
    std::vector<Complex> weights(request.parts() * 2 * biases);
    for (std::size_t bias = 0; bias < biases; ++bias) {
      const std::vector<double> shares = problem.shares_of_parts(stage.biases[bias].occupations(energies[k]));
      for (std::size_t part = 0; part < shares.size(); ++part) {
        weights[2 * (part * biases + bias)] = subsystem.filled_weight * shares[part] * rules.weights[k];
        weights[2 * (part * biases + bias) + 1] =
            subsystem.filled_weight * shares[part] * rules.differences[k];
      }
    }
    sums.add(weights, request.parts(), record);
    for (KeptTable& kept : tables) kept.add(k, record);
    if (visit) visit(k, record);
  });
  const PointTable table = grid.summed(problem, points);
  const Share own = results_share(stage.all, model);
  for (const KeptTable& kept : tables) kept.write();
  const SiteIntegrals totals = std::move(sums).summed_for(stage.all, integrates ? own : Share{});
  const auto largest = SiteIntegrals::on_any_rank(stage.all, totals.largest());
  const Needs needs = needs_of(problem, Point::spectrum);

  for (std::size_t k = 0; k < biases; ++k) {
    const Reservoirs& bias = stage.biases[k];
    Results& results = stage.results[k];
    split_spectra(problem, grid, points, results);
    write_spectra(problem, table, results);
    if (needs.transmission)
      results.conductance =
          coherent_conductance(model, model.has_holes() ? 0 : bias.mean_mu(), energies, table);
    // Phonons move the current from one energy to another, and losses take some.
    if (model.phonons.empty() && !model.has_losses() &&
        (needs.currents || (needs.transmission && !model.is_dephased()))) {
      std::vector<double> currents;
      for (std::size_t e = 0; e < energies.size(); ++e) {
        std::ranges::copy(currents_at(problem, bias, table, e, energies[e]), std::back_inserter(currents));
      }
      // Of one channel: in equilibrium there is only rounding to compare with.
      constexpr double least_current = 1e-4;
      report_conservation(problem, currents, least_current, results);
    }
    if (!request.has_chosen_energies) warn_of_energies(problem, table, results);
    if (!integrates) continue;

    // Bond currents that a symmetry makes zero are only rounding.
    const double rounding = 1e-12 * (energies.back() - energies.front());
    ByIntegral errors{};
    std::ranges::copy(largest[2 * k + 1], errors.begin());
    errors[of_bond_currents] -= rounding;
    const LeadSums flows = lead_sums(problem, bias, grid, points, rules, errors);
    totals.write_to(model, 2 * k, results);
    write_to(problem, bias, flows, results);
    ByIntegral sizes = sizes_of(flows);
    std::ranges::copy(largest[2 * k], sizes.begin());
    for (std::size_t integral = 0; integral < integral_count; ++integral)
      errors[integral] = errors[integral] > 0 ? errors[integral] / sizes[integral] : 0;
    if (request.wants_integrals()) warn_of_grid(problem, bias, table, errors, starts_below_spectrum, results);
  }
}

}  // namespace findgf::transport
