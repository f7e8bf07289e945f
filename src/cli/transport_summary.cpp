#include "cli/transport_summary.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <numeric>

#include "io/fields.hpp"

namespace findgf::cli {
namespace {

using transport::Job;
using transport::Results;

const char* per_length(const Job& job) {
  return std::array{"", "/nm", "/nm^2"}.at(job.device.free_dimensions);
}

bool has_failed(const Results& point) {
  return point.poisson && !point.poisson->is_reached;
}

void show_conductance(const Job& job, const Results& results) {
  const auto show = [&](double value, const std::string& which) {
    fmt::print(
        "  conductance   {0:.6g} S{1} = {2:.6g} e^2/h{1} from {3}, at the mean chemical potential; {4}\n",
        value, per_length(job), value / transport::conductance_unit, io::quoted(job.device.leads[0].name),
        which);
  };
  if (results.linear_conductance) {
    show(*results.linear_conductance, fmt::format("linear, at {:g} K", job.device.leads[0].temperature));
  } else if (results.conductance) {
    show(*results.conductance,
         job.dephasing.strength > 0 || results.born ? "the coherent part, at 0 K" : "at 0 K");
  } else if (!results.transmission.empty() && job.device.leads.size() > 1 &&
             job.device.free_dimensions == 0) {
    fmt::print("  conductance   unknown: the energies do not reach the mean chemical potential\n");
  }
}

void show_point(const Job& job, const Results& results) {
  if (results.poisson) {
    fmt::print("  potential     changes by {:.1e} eV after {} iterations ({} resumed)\n",
               results.poisson->error, results.poisson->iterations, results.poisson->resumed);
  }
  if (results.born) {
    fmt::print("  scattering    changes by {:.1e} after {} Born iterations ({} resumed)\n",
               results.born->error, results.born->iterations, results.born->resumed);
  }
  if (results.mode_error && results.modes.front() > 0) {
    fmt::print("  modes         {:g} of each slice, with an error of about {:.1e}\n",
               fmt::join(results.modes, ", "), *results.mode_error);
  }
  show_conductance(job, results);
  if (results.integration)
    fmt::print("  integrals     are within {:.1e} of their largest entries\n", results.integration->error);
  const auto show_each = [&](const char* name, const std::vector<double>& values, const char* units) {
    for (std::size_t k = 0; k < values.size(); ++k)
      fmt::print("  {:<13} {:+.6e} {}{} from {}\n", name, values[k], units, per_length(job),
                 io::quoted(job.device.leads[k].name));
  };
  show_each("current", results.current, "A");
  show_each("heat", results.heat_current, "W");
  if (results.seebeck && results.thermal_conductance) {
    fmt::print("  thermopower   {:.6g} V/K, with a thermal conductance of {:.6g} W/K{}\n", *results.seebeck,
               *results.thermal_conductance, per_length(job));
  }
  if (results.conservation_error)
    fmt::print("  conservation  current is conserved to {:.1e}\n", *results.conservation_error);
}

void show_sweep(const Job& job, const Results& results) {
  const std::size_t gates = results.bias_points.front().bias.voltages.size();
  const Results& first = results.bias_points.front();
  const std::string from = " from " + io::quoted(job.device.leads[0].name);
  std::string heading = gates > 0 ? "gate voltages (V), mu (eV)" : "mu (eV)";
  if (!first.current.empty()) heading += fmt::format(", current{} (A{})", from, per_length(job));
  if (!first.heat_current.empty()) heading += fmt::format(", heat{} (W{})", from, per_length(job));
  if (job.observables.thermoelectric) heading += ", thermopower (V/K)";
  fmt::print("  {}{}\n", heading, job.poisson ? ", iterations" : "");
  for (const Results& point : results.bias_points) {
    fmt::print("  {:8.4g}{:8.4g}", fmt::join(point.bias.voltages, ""), fmt::join(point.bias.mu, ""));
    if (!point.current.empty()) fmt::print("  {:+.6e}", point.current.front());
    if (!point.heat_current.empty()) fmt::print("  {:+.6e}", point.heat_current.front());
    if (job.observables.thermoelectric)
      fmt::print("  {:>13}", point.seebeck ? fmt::format("{:+.6e}", *point.seebeck) : "none");
    if (point.poisson)
      fmt::print("{:5}{}", point.poisson->iterations, has_failed(point) ? "  not converged" : "");
    fmt::print("\n");
  }
  for (const auto& [points, on, off, swing, threshold, dibl] : results.transfer_curves) {
    fmt::print("  with mu = {0:g} eV: on {1:.4g} A{3}, off {2:.4g} A{3}{4}{5}{6}\n",
               fmt::join(results.bias_points[points.front()].bias.mu, ", "), on, off, per_length(job),
               swing ? fmt::format(", subthreshold swing {:.1f} mV/decade", *swing) : "",
               threshold ? fmt::format(", threshold {:.3f} V", *threshold) : "",
               dibl ? fmt::format(", DIBL {:.1f} mV/V", *dibl) : "");
  }
}

std::string work_done(const Job& job, const Results& results) {
  if (!results.bias_points.empty()) {
    return fmt::format(
        "{} bias points{}", results.bias_points.size(),
        results.energies_resumed > 0 ? fmt::format(" ({} energies resumed)", results.energies_resumed) : "");
  }
  if (results.poisson) return "One bias point";
  const std::size_t points = results.energy.size() + (results.integration ? results.integration->points : 0);
  return fmt::format("{} {}{} ({} resumed)", points, results.integration ? "points" : "energies",
                     job.kpoints.size() > 1 ? fmt::format(" over {} k-points", job.kpoints.size()) : "",
                     results.energies_resumed);
}

}  // namespace

void summarise(const Job& job, const Results& results, const std::string& output, double seconds) {
  for (const std::string& note : results.notes) fmt::print("note: {}\n", note);
  fmt::print("{} of {} orbitals took {:.1f} s in {} group{}; the results are in {}\n",
             work_done(job, results), job.device.hamiltonian.row_count, seconds, results.energy_groups,
             results.energy_groups == 1 ? "" : "s", output);
  results.bias_points.empty() ? show_point(job, results) : show_sweep(job, results);
  std::fflush(stdout);  // NOLINT(cert-err33-c)
  for (const std::string& warning : results.warnings) fmt::print(stderr, "findgf: warning: {}\n", warning);
}

void require_convergence(const Results& results) {
  const auto failed = std::ranges::count_if(results.bias_points, has_failed) + (has_failed(results) ? 1 : 0);
  if (failed == 0) return;
  throw Error(Failure::numerical,
              fmt::format("{} of {} bias points did not converge, and the results mark them; their "
                          "warnings say what would help",
                          failed, std::max<std::size_t>(1, results.bias_points.size())));
}

}  // namespace findgf::cli
