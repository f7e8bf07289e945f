#include "transport/output/csv_files.hpp"

#include <fmt/format.h>

#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

/// A heading starts with a letter of ours and is quoted, so that no name becomes a formula or a column.
std::string heading(const std::string& words) {
  std::string text = "\"";
  for (const char c : words) text.append(c == '"' ? 2 : 1, c == '\n' || c == '\r' ? ' ' : c);
  return text + '"';
}

}  // namespace

std::string transmission_csv(const Model& model, const Results& results) {
  const std::vector<std::string> names = model.lead_names();
  const std::size_t leads = names.size();
  std::string text = "energy_eV";
  for (std::size_t k = 0; k < leads * leads; ++k) {
    if (k / leads != k % leads)
      text += ',' + heading(fmt::format("T {} -> {}", names[k % leads], names[k / leads]));
  }
  for (std::size_t e = 0; e < results.energy.size(); ++e) {
    text += fmt::format("\n{}", results.energy[e]);
    for (std::size_t k = 0; k < leads * leads; ++k) {
      if (k / leads != k % leads) text += fmt::format(",{}", results.transmission[e * leads * leads + k]);
    }
  }
  return text + "\n";
}

std::string iv_csv(const Model& model, std::span<const std::string> gate_names, const Results& results) {
  std::string text;
  for (const std::string& name : gate_names) text += heading("voltage " + name + " (V)") + ',';
  for (const std::string& name : model.lead_names()) text += heading("mu " + name + " (eV)") + ',';
  for (const std::string& name : model.lead_names()) {
    if (!results.bias_points.front().current.empty())
      text += heading(fmt::format("current {} ({})", name, per_free_length(model, "A"))) + ',';
  }
  text += "iterations,converged";
  // Programs may count the columns above, so these come last.
  for (const std::string& name : model.lead_names()) {
    if (!results.bias_points.front().heat_current.empty())
      text += ',' + heading(fmt::format("heat {} ({})", name, per_free_length(model, "W")));
  }
  const bool has_coefficients = std::ranges::any_of(
      results.bias_points, [](const Results& point) { return point.seebeck.has_value(); });
  if (has_coefficients)
    text += ',' + heading("seebeck (V/K)") + ',' +
            heading("thermal conductance (" + per_free_length(model, "W/K") + ")");
  text += '\n';
  for (const Results& point : results.bias_points) {
    for (const std::vector<double>* values : {&point.bias.voltages, &point.bias.mu, &point.current}) {
      for (const double value : *values) text += fmt::format("{},", value);
    }
    text += fmt::format("{},{:d}", point.poisson ? point.poisson->iterations : 0, has_converged(point));
    for (const double value : point.heat_current) text += fmt::format(",{}", value);
    for (const std::optional<double> value : {point.seebeck, point.thermal_conductance}) {
      if (has_coefficients)
        text += fmt::format(",{}", value.value_or(std::numeric_limits<double>::quiet_NaN()));
    }
    text += '\n';
  }
  return text;
}

}  // namespace findgf::transport
