#include "transport/output/datasets.hpp"

#include "transport/observables/resolved.hpp"

namespace findgf::transport {
namespace {

constexpr std::array numbers{std::pair("conductance", &Results::conductance),
                             std::pair("linear_conductance", &Results::linear_conductance),
                             std::pair("conservation_error", &Results::conservation_error)};
constexpr std::array loops{std::pair("poisson", &Results::poisson), std::pair("born", &Results::born)};

}  // namespace

std::string per_free_length(const Model& model, const std::string& units) {
  return units + std::array{"", "/nm", "/nm^2"}[model.free_dimensions];
}

std::vector<Dataset> datasets_of(const Model& model, const Results& results) {
  const Observables& wanted = model.wanted;
  const std::size_t energies = results.energy.size();
  const std::size_t leads = model.contacts.size();
  const std::size_t sites = model.size;
  const auto filled = [&](const char* units) { return per_free_length(model, units); };
  std::vector<Dataset> datasets;
  const auto add = [&](bool is_there, Dataset dataset) {
    if (is_there) datasets.push_back(std::move(dataset));
  };
  if (energies > 0) {
    add(wanted.transmission, {"transmission", &Results::transmission, {energies, leads, leads}, "1"});
    add(wanted.dos, {"dos", &Results::dos, {energies}, "1/eV"});
    add(wanted.transmission && model.is_spin_polarised,
        {"transmission_spin", &Results::transmission_spin, {2, energies, leads, leads}, "1"});
    add(wanted.dos && model.is_spin_polarised, {"dos_spin", &Results::dos_spin, {2, energies}, "1/eV"});
    add(wanted.transmission_k,
        {"transmission_k", &Results::transmission_k, {model.kpoints.size(), energies, leads, leads}, "1"});
    for (auto [name, member, shape, units] : resolved_spectra(model)) {
      shape.insert(shape.begin(), energies);
      datasets.push_back({name, member, shape, units});
    }
    add(wanted.ldos, {"ldos", &Results::ldos, {energies, sites}, "1/eV", true});
    add(wanted.spectral_density,
        {"spectral_density", &Results::spectral_density, {energies, sites}, filled("1/eV"), true});
  }
  if (energies > 1 || results.integration) {
    add(wanted.current, {"current", &Results::current, {leads}, filled("A")});
    add(wanted.density, {"density", &Results::density, {sites}, filled("electrons"), true});
    add(wanted.bond_current,
        {"bond_current/value", &Results::bond_current, {std::size_t(model.bond_count)}, filled("A"), true});
  }
  add(results.poisson.has_value(), {"potential", &Results::potential, {sites}, "eV", true});
  if (model.phonons.empty()) return datasets;
  datasets.push_back({"heat_current", &Results::heat_current, {leads}, filled("W")});
  datasets.push_back({"lattice_power", &Results::lattice_power, {sites}, filled("W"), true});
  add(!results.planes.empty(),
      {"current_profile", &Results::current_profile, {energies, results.planes.size()}, filled("A/eV")});
  return datasets;
}

io::Json summary_of(const Results& results) {
  io::Json summary{{"current", results.current}, {"integration", nullptr}, {"warnings", results.warnings}};
  for (const auto& [name, member] : numbers) {
    const std::optional<double>& value = results.*member;
    summary[name] = value ? io::Json(*value) : io::Json();
  }
  if (results.integration)
    summary["integration"] = {{"points", results.integration->points}, {"error", results.integration->error}};
  for (const auto& [name, member] : loops) {
    if (const std::optional<Convergence>& loop = results.*member) {
      summary[name] = {{"iterations", loop->iterations},
                       {"iterations_resumed", loop->resumed},
                       {"error", loop->error},
                       {"converged", loop->is_reached}};
    }
  }
  if (results.born) summary["heat_current"] = results.heat_current;
  if (!results.bias.mu.empty())
    summary.update({{"voltages", results.bias.voltages}, {"mu", results.bias.mu}});
  return summary;
}

void take_summary(const io::Json& summary, Results& results) {
  summary.at("warnings").get_to(results.warnings);
  for (const auto& [name, member] : numbers) {
    if (summary.at(name).is_number()) results.*member = summary.at(name).get<double>();
  }
  if (const io::Json& report = summary.at("integration"); !report.is_null())
    results.integration = IntegrationReport{report.at("points"), report.at("error")};
  for (const auto& [name, member] : loops) {
    if (const auto loop = summary.find(name); loop != summary.end())
      results.*member = Convergence{loop->at("iterations"), loop->at("iterations"), loop->at("error"),
                                    loop->at("converged")};
  }
}

}  // namespace findgf::transport
