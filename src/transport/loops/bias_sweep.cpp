#include "transport/loops/bias_sweep.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>

#include "io/fields.hpp"
#include "transport/checkpoint/old_fingerprints.hpp"
#include "transport/checkpoint/stored_results.hpp"
#include "transport/loops/bias_order.hpp"
#include "transport/loops/transfer_curves.hpp"
#include "transport/model/holes.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/density_matrix.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

constexpr double most_points = 1e5;

/// For a point that could not be solved at all: another's shape, with no number in it.
Results blanked(const Problem& problem, Results results, const Results& failed) {
  for (const Dataset* dataset : datasets_of(problem, results))
    std::ranges::fill(results.*dataset->member, std::numeric_limits<double>::quiet_NaN());
  for (const Dataset& dataset : all_datasets()) {
    if (dataset.is_derived)
      std::ranges::fill(results.*dataset.member, std::numeric_limits<double>::quiet_NaN());
  }
  for (const Figure& figure : all_figures()) (results.*figure.member).reset();
  results.born.reset();
  if (results.integration) results.integration = IntegrationReport();
  std::tie(results.bias, results.poisson, results.warnings, results.warning_codes) =
      std::tie(failed.bias, failed.poisson, failed.warnings, failed.warning_codes);
  return results;
}

/// Grids that findgf has chosen lie on one lattice. Each point's spectra are set into the longest, with 0
/// where it has none.
void align_energies(const Problem& problem, std::span<Results> points) {
  std::set<double> all;
  for (const Results& point : points) all.insert(point.energy.begin(), point.energy.end());
  const std::vector<double> energies(all.begin(), all.end());
  if (std::ranges::all_of(points, [&](const Results& point) { return point.energy == points[0].energy; }))
    return;
  for (Results& point : points) {
    const std::size_t first = std::ranges::lower_bound(energies, point.energy.front()) - energies.begin();
    const std::size_t own = std::exchange(point.energy, energies).size();
    for (const Dataset* dataset : datasets_of(problem, point)) {
      if (!dataset->has(Axis::energy)) continue;
      const std::size_t blocks = dataset->axes[0] == Axis::energy ? 1 : dataset->shape(problem, point)[0];
      std::vector<double>& values = point.*dataset->member;
      const std::size_t row = values.size() / blocks / own;
      std::vector<double> longer(blocks * energies.size() * row);
      for (std::size_t b = 0; b < blocks; ++b)
        std::copy_n(values.data() + b * own * row, own * row,
                    longer.data() + (b * energies.size() + first) * row);
      values = std::move(longer);
    }
  }
}

}  // namespace

bool sweeps_bias(const Job& job) {
  return job.poisson ||
         std::ranges::any_of(job.device.leads, [](const Lead& lead) { return !lead.mu_sweep.empty(); });
}

bool shares_points(const Model& model, const Job& job) {
  return sweeps_bias(job) && !job.poisson && !model.has_scattering();
}

BiasSweep::BiasSweep(Calculation& calculation, const Model& model, const Job& job)
    : calculation_(calculation), model_(model), solver_(calculation, model, job.poisson) {
  double count = 1;
  const auto add = [&](const std::string& name, double value, const std::vector<double>& sweep) {
    axes_.push_back({name, sweep.empty() ? std::vector{value} : sweep, !sweep.empty()});
    count *= static_cast<double>(axes_.back().values.size());
  };
  for (std::size_t k = 0; job.poisson && k < job.poisson->gates.size(); ++k, ++gates_)
    add(job.poisson->gates[k].name, job.poisson->gates[k].voltage, job.poisson->gates[k].voltage_sweep);
  for (auto terminal = model.terminals.begin(); const Lead& lead : job.device.leads) {
    add(terminal->name, lead.mu, terminal->leader ? std::vector<double>() : lead.mu_sweep);
    ++terminal;
  }
  require(count <= most_points,
          fmt::format("the voltages have {:.3g} combinations; the limit is 1e5", count));
}

std::vector<std::vector<std::size_t>> BiasSweep::feeders(const Reservoirs& fixed) const {
  const auto is_fixed = [&](std::size_t lead) {
    return !axes_[lead].is_swept && !axes_[model_.terminals[lead].leader.value_or(lead)].is_swept;
  };
  std::vector<std::vector<std::size_t>> sets;
  for (std::size_t lead = 0; lead < fixed.leads.size(); ++lead) {
    const auto alike = std::ranges::find_if(sets, [&](const std::vector<std::size_t>& set) {
      return is_fixed(lead) && is_fixed(set[0]) && fixed.leads[lead] == fixed.leads[set[0]];
    });
    (alike != sets.end() ? *alike : sets.emplace_back()).push_back(lead);
  }
  return sets;
}

Fingerprints BiasSweep::old_fingerprints(const Problem& problem) const {
  return solver_.loop ? solver_.loop->old_fingerprints(problem)
                      : old_sweep_fingerprints(calculation_.all, problem, 0, nullptr);
}

std::vector<std::string> BiasSweep::gate_names() const {
  std::vector<std::string> names;
  for (const Voltage& axis : std::span(axes_).first(gates_)) names.push_back(axis.name);
  return names;
}

std::vector<Bias> BiasSweep::combinations(const Reservoirs& fixed) const {
  std::vector<Bias> biases(1);
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    const bool is_gate = k < gates_;
    // A Calculator may have been given other chemical potentials since.
    const std::vector<double> values =
        is_gate || axes_[k].is_swept ? axes_[k].values : std::vector{fixed.leads[k - gates_].mu};
    for (const Bias& so_far : std::exchange(biases, {})) {
      for (const double value : values)
        (biases.emplace_back(so_far).*(is_gate ? &Bias::voltages : &Bias::mu)).push_back(value);
    }
  }
  for (Bias& bias : biases) bias.mu = with_holes_tied(model_, bias.mu);
  return biases;
}

std::string BiasSweep::text_of(const Bias& bias) const {
  std::vector<std::string> parts;
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    if (!axes_[k].is_swept) continue;
    parts.push_back(k < gates_
                        ? fmt::format("{} at {:g} V", io::quoted(axes_[k].name), bias.voltages[k])
                        : fmt::format("{} at {:g} eV", io::quoted(axes_[k].name), bias.mu[k - gates_]));
  }
  return fmt::format("{}", fmt::join(parts, " and "));
}

std::vector<Results> BiasSweep::solve(const Problem& problem, std::span<const Divisions::Task> tasks,
                                      const StateStore& states, std::optional<Divisions>& divisions) {
  if (const auto count = static_cast<int>(tasks.size()); count > 1) {
    solver_.calculation.forget_solution();
    if (!divisions || divisions->count() != count) divisions.emplace(solver_, problem, count);
    return divisions->solve(tasks, states);
  }
  divisions.reset();
  const auto& [bias, solved, progress] = tasks.front();
  std::vector<SelfConsistency::Guess> starts;
  for (const Results* start : solved) {
    starts.push_back({start->bias, to_even(calculation_.all, model_, start->potential),
                      to_even(calculation_.all, model_, start->density)});
  }
  std::vector<Results> results;
  results.push_back(solver_.solve(problem, bias, starts, {states.at(bias), nullptr, progress}));
  return results;
}

std::vector<Results> BiasSweep::solve_together(const Problem& problem, std::span<const Bias> biases,
                                               const Journal& journal) {
  std::vector<Results> points;
  std::vector<std::size_t> places;
  std::vector<Reservoirs> unsolved;
  for (const Bias& bias : biases) {
    // Earlier releases kept each finished bias, in place of the points. The tables come from the points.
    std::optional<Results> stored;
    if (tables_of(problem).empty()) stored = load_results(calculation_.all, problem, journal.states.at(bias));
    if (!stored) {
      places.push_back(points.size());
      unsolved.push_back(problem.state.reservoirs.with_mu(bias.mu));
    }
    points.push_back(std::move(stored).value_or(Results()));
  }
  if (!unsolved.empty()) {
    for (std::size_t k = 0; Results & results : calculation_.solve(problem, unsolved, journal))
      points[places[k++]] = std::move(results);
  }
  for (std::size_t k = 0; k < points.size(); ++k) {
    points[k].bias = biases[k];
    add_valley_density(calculation_.all, problem, points[k]);
  }
  return points;
}

std::vector<Results> BiasSweep::solve_in_turn(const Problem& problem, std::span<const Bias> biases,
                                              const Journal& journal) {
  std::vector<Results> points(biases.size());
  BiasOrder order(biases, /*needs_starts=*/solver_.loop.has_value());
  const auto take = [&](std::size_t k, Results results) {
    order.finish(k, has_converged(results));
    (points[k] = std::move(results)).bias = biases[k];
  };
  for (std::size_t k = 0; k < biases.size(); ++k) {
    if (std::optional<Results> stored = load_results(calculation_.all, problem, journal.states.at(biases[k])))
      take(k, std::move(*stored));
  }
  // A host's electrostatics is called on all ranks together.
  int most = solver_.loop && solver_.loop->poisson().electrostatics ? 1 : calculation_.all.size();
  std::optional<Divisions> divisions;
  while (!order.is_over()) {
    const std::vector<BiasOrder::Turn> turns = order.next(std::min(most, calculation_.room_for_divisions()));
    std::vector<Divisions::Task> tasks;
    for (const auto& [point, start, before] : turns) {
      std::vector<const Results*> starts;
      for (const std::optional<std::size_t> k : {start, before}) {
        if (k) starts.push_back(&points[*k]);
      }
      tasks.push_back(
          {biases[point],
           starts,
           {.bias_point = static_cast<int>(point) + 1, .bias_points = static_cast<int>(biases.size())}});
    }
    std::vector<Results> solved;
    const auto work = [&] { solved = solve(problem, tasks, journal.states, divisions); };
    if (turns.size() == 1) {
      work();
    } else if (!calculation_.all.fits(work)) {
      divisions.reset();
      most = static_cast<int>(turns.size() / 2);
      continue;
    }
    for (std::size_t k = 0; k < turns.size(); ++k) take(turns[k].point, std::move(solved[k]));
  }
  const auto sound = std::ranges::find_if_not(points, BiasSolver::has_failed);
  if (sound == points.end()) throw Error(Failure::numerical, points.back().warnings.back());
  for (Results& point : points) {
    if (BiasSolver::has_failed(point)) continue;
    add_valley_density(calculation_.all, problem, point);
    if (solver_.loop) solver_.loop->describe(point);
  }
  for (Results& point : points) {
    if (BiasSolver::has_failed(point)) point = blanked(problem, *sound, point);
  }
  return points;
}

Results BiasSweep::run(const Problem& problem, const Journal& journal) {
  const std::vector<Bias> biases = combinations(problem.state.reservoirs);
  std::vector<Results> points = problem.request.feeders.empty() ? solve_in_turn(problem, biases, journal)
                                                                : solve_together(problem, biases, journal);
  if (std::ranges::none_of(axes_, &Voltage::is_swept)) return std::move(points.front());
  align_energies(problem, points);
  return gathered(problem, std::move(points));
}

Results BiasSweep::gathered(const Problem& problem, std::vector<Results> points) const {
  Results results = blank_results(calculation_.all, problem);
  results.energy = points.front().energy;
  results.planes = points.front().planes;
  results.mesh_axes = points.front().mesh_axes;
  // Being the first that is swept, it is the slowest.
  const std::size_t gate = std::ranges::find_if(axes_, &Voltage::is_swept) - axes_.begin();
  if (gate < gates_) results.transfer_curves = transfer_curves(points, gate, axes_[gate].values.size());
  // What no bias can give is said once.
  std::map<std::string, std::size_t> lacking;
  for (const Results& point : points) {
    for (std::size_t k = 0; k < point.warnings.size(); ++k) {
      if (point.warning_codes[k] == Concern::unavailable && ++lacking[point.warnings[k]] == points.size())
        warn(results, Concern::unavailable, point.warnings[k]);
    }
  }
  for (Results& point : points) {
    point.bond_from = point.bond_to = point.entry_row = point.entry_col = point.entry_cell = {};
    point.link_from = point.link_to = point.link_cell = {};
    results.energy_groups = std::max(results.energy_groups, point.energy_groups);
    results.energies_resumed = std::max(results.energies_resumed, point.energies_resumed);
    std::ranges::move(std::exchange(point.notes, {}), std::back_inserter(results.notes));
    for (std::size_t k = 0; k < point.warnings.size(); ++k) {
      const bool is_said =
          std::ranges::count(model_.warnings, std::pair(point.warning_codes[k], point.warnings[k])) > 0 ||
          (point.warning_codes[k] == Concern::unavailable && lacking[point.warnings[k]] == points.size());
      if (!is_said)
        warn(results, point.warning_codes[k], "with " + text_of(point.bias) + ", " + point.warnings[k]);
    }
  }
  results.bias_points = std::move(points);
  return results;
}

}  // namespace findgf::transport
