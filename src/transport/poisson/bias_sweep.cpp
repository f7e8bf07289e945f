#include "transport/poisson/bias_sweep.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <set>

#include "io/fields.hpp"
#include "transport/output/datasets.hpp"
#include "transport/run/stored_results.hpp"

namespace findgf::transport {
namespace {

constexpr double most_points = 1e5;

double distance(const Bias& a, const Bias& b) {
  double sum = 0;
  for (const auto list : {&Bias::voltages, &Bias::mu}) {
    for (std::size_t k = 0; k < (a.*list).size(); ++k) sum += std::pow((a.*list)[k] - (b.*list)[k], 2);
  }
  return sum;
}

/// For a point that could not be solved at all: another's shape, with no number in it.
Results blanked(const Model& model, Results results, const Results& failed) {
  for (const Dataset& dataset : datasets_of(model, results))
    std::ranges::fill(results.*dataset.member, std::numeric_limits<double>::quiet_NaN());
  results.conductance = results.linear_conductance = results.conservation_error = std::nullopt;
  results.born.reset();
  if (results.integration) results.integration = IntegrationReport();
  std::tie(results.bias, results.poisson, results.warnings) =
      std::tie(failed.bias, failed.poisson, failed.warnings);
  return results;
}

/// Grids that findgf has chosen lie on one lattice. Each point's spectra are set into the longest, with 0
/// where it has none.
void align_energies(const Model& model, std::span<Results> points) {
  std::set<double> all;
  for (const Results& point : points) all.insert(point.energy.begin(), point.energy.end());
  const std::vector<double> energies(all.begin(), all.end());
  if (std::ranges::all_of(points, [&](const Results& point) { return point.energy == points[0].energy; }))
    return;
  for (Results& point : points) {
    const std::size_t first = std::ranges::lower_bound(energies, point.energy.front()) - energies.begin();
    const std::vector<Dataset> before = datasets_of(model, point);
    const std::size_t own = std::exchange(point.energy, energies).size();
    const std::vector<Dataset> after = datasets_of(model, point);
    for (std::size_t d = 0; d < before.size(); ++d) {
      if (before[d].shape == after[d].shape) continue;
      const std::size_t blocks = before[d].shape[0] == after[d].shape[0] ? before[d].shape[0] : 1;
      std::vector<double>& values = point.*before[d].member;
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

BiasSweep::BiasSweep(Calculation& calculation, const Job& job)
    : calculation_(calculation), model_(calculation.model()) {
  double count = 1;
  Hash alike;
  const auto add = [&](const std::string& name, double value, const std::vector<double>& sweep) {
    const Axis& axis =
        axes_.emplace_back(Axis{name, sweep.empty() ? std::vector{value} : sweep, !sweep.empty()});
    require(std::ranges::all_of(axis.values, [](double each) { return std::isfinite(each); }),
            "a voltage of " + io::quoted(name) + " is not finite");
    count *= static_cast<double>(axis.values.size());
    alike.add<double>(axis.values);
  };
  for (std::size_t k = 0; job.poisson && k < job.poisson->gates.size(); ++k, ++gates_)
    add(job.poisson->gates[k].name, job.poisson->gates[k].voltage, job.poisson->gates[k].voltage_sweep);
  for (std::size_t k = 0; k < model_.contacts.size(); ++k)
    add(model_.contacts[k].name, model_.contacts[k].mu, job.device.leads[k].mu_sweep);
  require(count <= most_points,
          fmt::format("the voltages have {:.3g} combinations; the limit is 1e5", count));
  if (job.poisson) alike.add({job.poisson->tolerance, 1.0 * job.poisson->max_iterations});
  require_same_on_all(calculation.all, alike);
  if (!job.poisson) return;
  loop_.emplace(calculation, *job.poisson);
  tolerance_ = job.poisson->tolerance;
}

std::uint64_t BiasSweep::fingerprint() {
  std::vector<double> mu;
  for (const Contact& contact : model_.contacts) mu.push_back(contact.mu);
  if (loop_) calculation_.set_potential({}, {});
  calculation_.set_chemical_potentials(std::vector<double>(mu.size()));
  Hash hash(fingerprints_of(calculation_.all, model_, {}).device);
  calculation_.set_chemical_potentials(mu);
  if (loop_) loop_->identify(hash);
  return hash.value();
}

std::vector<std::string> BiasSweep::gate_names() const {
  std::vector<std::string> names;
  for (const Axis& axis : std::span(axes_).first(gates_)) names.push_back(axis.name);
  return names;
}

std::vector<Bias> BiasSweep::combinations() const {
  std::vector<Bias> biases(1);
  for (std::size_t k = 0; k < axes_.size(); ++k) {
    const bool is_gate = k < gates_;
    // A Calculator may have been given other chemical potentials since.
    const std::vector<double> values =
        is_gate || axes_[k].is_swept ? axes_[k].values : std::vector{model_.contacts[k - gates_].mu};
    for (const Bias& so_far : std::exchange(biases, {})) {
      for (const double value : values)
        (biases.emplace_back(so_far).*(is_gate ? &Bias::voltages : &Bias::mu)).push_back(value);
    }
  }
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

Results BiasSweep::solve(const Bias& bias, std::span<const Results> done,
                         const Calculation::Request& request) {
  calculation_.forget_scattering();
  if (!loop_) {
    calculation_.set_chemical_potentials(bias.mu);
    return calculation_.solve(request);
  }
  const Results* nearest = nullptr;
  for (const Results& point : done) {
    if (has_converged(point) &&
        (nearest == nullptr || distance(point.bias, bias) < distance(nearest->bias, bias)))
      nearest = &point;
  }
  if (nearest == nullptr) return loop_->solve(bias, nullptr, request);
  const SelfConsistency::State near{nearest->bias, to_even(calculation_.all, model_, nearest->potential),
                                    to_even(calculation_.all, model_, nearest->density)};
  return loop_->solve(bias, &near, request);
}

Results BiasSweep::run(std::span<const double> energies, const StateStore& states) {
  const std::vector<Bias> biases = combinations();
  // Finished results hold for these settings alone, while a potential is a good start for any.
  Hash settings;
  settings.add(energies);
  settings.add({tolerance_, model_.integration.value_or(Integration()).tolerance, model_.born.tolerance,
                model_.spin_degeneracy});
  std::vector<Results> points;
  std::vector<std::size_t> failed;
  for (const Bias& bias : biases) {
    const StateStore own = states.at(bias);
    const Progress progress{.bias_point = static_cast<int>(points.size()) + 1,
                            .bias_points = static_cast<int>(biases.size())};
    std::optional<Results> results = load_results(calculation_, own, settings.value());
    try {
      calculation_.all.together([&] {
        if (results) return;
        results = solve(bias, points, {energies, own, nullptr, progress});
        if (has_converged(*results)) save_results(calculation_, own, settings.value(), *results);
      });
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical || !loop_ || failed.size() + 1 == biases.size()) throw;
      failed.push_back(points.size());
      results = {.warnings = {error.what()}, .poisson = Convergence{.is_reached = false}};
    }
    points.emplace_back(std::move(results).value_or(Results())).bias = bias;
  }
  for (const std::size_t k : failed) {
    points[k] = blanked(
        model_, *std::ranges::find_if(points, [](const Results& point) { return point.energy_groups > 0; }),
        points[k]);
  }
  if (std::ranges::none_of(axes_, &Axis::is_swept)) return std::move(points.front());
  align_energies(model_, points);
  return gathered(std::move(points));
}

std::vector<TransferCurve> BiasSweep::transfer_curves(std::span<const Results> points) const {
  const std::size_t gate = std::ranges::find_if(axes_, &Axis::is_swept) - axes_.begin();
  if (gate >= gates_ || points.front().current.empty()) return {};
  // Being the first that is swept, it is the slowest.
  std::vector<TransferCurve> curves(points.size() / axes_[gate].values.size());
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (has_converged(points[k]) && points[k].current[0] != 0 &&
        points[k].bias.mu.front() != points[k].bias.mu.back())
      curves[k % curves.size()].points.push_back(static_cast<int>(k));
  }
  std::erase_if(curves, [](const TransferCurve& curve) { return curve.points.empty(); });
  const auto voltage = [&](int k) { return points[k].bias.voltages[gate]; };
  const auto current = [&](int k) { return std::abs(points[k].current[0]); };
  for (auto& [list, on, off, swing] : curves) {
    std::ranges::stable_sort(list, {}, voltage);
    on = current(std::ranges::max(list, {}, current));
    off = current(std::ranges::min(list, {}, current));
    for (std::size_t k = 1; k < list.size(); ++k) {
      const double slope = 1000 * (voltage(list[k]) - voltage(list[k - 1])) /
                           std::abs(std::log10(current(list[k]) / current(list[k - 1])));
      if (slope > 0 && std::isfinite(slope)) swing = std::min(slope, swing.value_or(slope));
    }
  }
  return curves;
}

Results BiasSweep::gathered(std::vector<Results> points) const {
  Results results = calculation_.blank_results(points.front().energy);
  results.planes = points.front().planes;
  results.transfer_curves = transfer_curves(points);
  for (Results& point : points) {
    point.bond_from = point.bond_to = {};
    results.energy_groups = std::max(results.energy_groups, point.energy_groups);
    for (const std::string& note : std::exchange(point.notes, {})) {
      if (std::ranges::count(results.notes, note) == 0) results.notes.push_back(note);
    }
    for (const std::string& warning : point.warnings) {
      if (std::ranges::count(model_.warnings, warning) == 0)
        results.warnings.push_back("with " + text_of(point.bias) + ", " + warning);
    }
  }
  results.bias_points = std::move(points);
  return results;
}

}  // namespace findgf::transport
