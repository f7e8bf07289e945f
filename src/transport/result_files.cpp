#include "transport/result_files.hpp"

#include <fmt/core.h>

#include "io/report.hpp"
#include "transport/hdf5_file.hpp"

namespace findgf::transport {
namespace {

constexpr int results_format = 1;

std::vector<std::string> lead_names(const Job& job) {
  std::vector<std::string> names;
  for (const Lead& lead : job.device.leads)
    names.push_back(lead.name.empty() ? fmt::format("lead{}", names.size()) : lead.name);
  return names;
}

void write_per_energy(Hdf5File& file, const Model& model, const Checkpoints& checkpoints) {
  const Observables& wanted = model.wanted;
  if (!wanted.ldos && !wanted.spectral_density) return;
  if (wanted.ldos) file.reserve("ldos", model.energies.size(), model.size, "1/eV");
  if (wanted.spectral_density) file.reserve("spectral_density", model.energies.size(), model.size, "1/eV");
  std::vector<bool> written(model.energies.size());
  checkpoints.replay([&](const Record& record) {
    if (wanted.ldos) file.write_row("ldos", record.index, record.ldos);
    if (wanted.spectral_density) file.write_row("spectral_density", record.index, record.spectral_density);
    written.at(record.index) = true;
  });
  if (std::find(written.begin(), written.end(), false) == written.end()) return;
  throw Error(Failure::system,
              "some checkpoints cannot be read back: the output folder must be one that all ranks see");
}

void write_hdf5(const std::filesystem::path& path, const Job& job, const Model& model, const Results& results,
                const Checkpoints& checkpoints) {
  const Observables& wanted = model.wanted;
  const hsize_t energies = model.energies.size();
  const hsize_t leads = model.contacts.size();
  const hsize_t sites = model.size;
  const hsize_t tables = (wanted.ldos ? 1 : 0) + (wanted.spectral_density ? 1 : 0);
  Hdf5File file(path, sizeof(double) * (energies * (2 + leads * leads + tables * sites) + 4 * sites +
                                        2 * results.bond_current.size()));
  file.label("format", results_format);
  file.label("version", version());
  file.write("energy", {energies}, "eV", results.energy);
  file.write("lead_names", lead_names(job));
  if (wanted.transmission) file.write("transmission", {energies, leads, leads}, "1", results.transmission);
  if (wanted.dos) file.write("dos", {energies}, "1/eV", results.dos);
  if (wanted.density) file.write("density", {sites}, "electrons", results.density);
  if (wanted.current) file.write("current", {leads}, "A", results.current);
  if (wanted.bond_current) {
    file.write("bond_current/from", results.bond_from);
    file.write("bond_current/to", results.bond_to);
    file.write("bond_current/value", {results.bond_current.size()}, "A", results.bond_current);
  }
  if (!job.device.positions.empty()) {
    file.write("positions", {sites, 3}, "as given; nm for a grid",
               {reinterpret_cast<const double*>(job.device.positions.data()), 3 * sites});
  }
  write_per_energy(file, model, checkpoints);
  file.close();
}

/// A heading starts with a letter and is quoted, so that no name becomes a formula or a column.
std::string transmission_csv(const Job& job, const Results& results) {
  const std::vector<std::string> names = lead_names(job);
  const std::size_t leads = names.size();
  std::string text = "energy_eV";
  for (std::size_t k = 0; k < leads * leads; ++k) {
    if (k / leads == k % leads) continue;
    text += ",\"";
    for (const char c : fmt::format("T {} -> {}", names[k % leads], names[k / leads])) {
      text.append(c == '"' ? 2 : 1, c == '\n' || c == '\r' ? ' ' : c);
    }
    text += '"';
  }
  for (std::size_t e = 0; e < results.energy.size(); ++e) {
    text += fmt::format("\n{}", results.energy[e]);
    for (std::size_t k = 0; k < leads * leads; ++k) {
      if (k / leads != k % leads) text += fmt::format(",{}", results.transmission[e * leads * leads + k]);
    }
  }
  return text + "\n";
}

io::Json report_of(const Job& job, const Model& model, const Results& results, const RunFacts& facts) {
  const auto or_null = [](const std::optional<double>& value) {
    return value ? io::Json(*value) : io::Json();
  };
  io::Json per_rank = io::Json::array();
  for (const std::int64_t bytes : facts.peak_bytes) per_rank.push_back({{"peak_bytes", bytes}});
  return {{"format", results_format},
          {"version", version()},
          {"orbitals", model.size},
          {"leads", lead_names(job)},
          {"energies", results.energy.size()},
          {"energies_resumed", results.energies_resumed},
          {"ranks", facts.ranks},
          {"energy_groups", results.energy_groups},
          {"seconds", {{"setup", facts.setup_seconds}, {"sweep", facts.sweep_seconds}}},
          {"conductance", or_null(results.conductance)},
          {"current", results.current},
          {"conservation_error", or_null(results.conservation_error)},
          {"notes", job.notes},
          {"warnings", results.warnings},
          {"per_rank", per_rank}};
}

}  // namespace

void write_results(io::OutputFolder& folder, const Job& job, const Model& model, const Results& results,
                   const Checkpoints& checkpoints, const RunFacts& facts) {
  write_hdf5(folder.stage("results.h5"), job, model, results, checkpoints);
  if (model.wanted.transmission) folder.stage_text("transmission.csv", transmission_csv(job, results));
  folder.stage_text("report.json", io::json_text(report_of(job, model, results, facts)));
  folder.commit({"transmission.csv"});
  checkpoints.prune();
}

}  // namespace findgf::transport
