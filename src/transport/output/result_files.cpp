#include "transport/output/result_files.hpp"

#include <fmt/format.h>

#include "io/report.hpp"
#include "transport/output/hdf5_file.hpp"

namespace findgf::transport {
namespace {

constexpr int results_format = 1;

std::vector<std::string> lead_names(const Model& model) {
  std::vector<std::string> names;
  for (const Contact& contact : model.contacts) names.push_back(contact.name);
  return names;
}

void write_per_energy(Hdf5File& file, const Model& model, std::span<const double> energies,
                      const Checkpoints& checkpoints) {
  std::vector<std::pair<const char*, std::vector<double> Record::*>> tables;
  if (model.wanted.ldos) tables.emplace_back("ldos", &Record::ldos);
  if (model.wanted.spectral_density) tables.emplace_back("spectral_density", &Record::spectral_density);
  if (tables.empty() || energies.empty()) return;
  for (const auto& [name, member] : tables)
    file.reserve<double>(name, {energies.size(), hsize_t(model.size)}, "1/eV");
  std::vector<bool> written(energies.size());
  checkpoints.each_record([&](const Point& point, RecordReader& reader, std::uint64_t offset) {
    if (point.kind != Point::spectrum) return;
    for (hsize_t row = std::ranges::lower_bound(energies, point.energy.real()) - energies.begin();
         row < energies.size() && energies[row] == point.energy.real(); ++row) {
      constexpr std::int64_t sites_at_once = 1 << 18;
      for (std::int64_t first = 0; first < model.size && !written[row]; first += sites_at_once) {
        const Stretch sites = Stretch{first, first + sites_at_once}.within({0, model.size});
        const Record record = reader.read(offset, {sites, {}});
        for (const auto& [name, member] : tables)
          file.write_part<double>(name, {row, hsize_t(first)}, {1, sites.size()}, record.*member);
      }
      written[row] = true;
    }
  });
  if (std::ranges::find(written, false) == written.end()) return;
  throw Error(Failure::system,
              "some checkpoints cannot be read back: the output folder must be one that all ranks see");
}

void write_integration(Hdf5File& file, const IntegrationReport& report, hsize_t leads) {
  file.write("integration/contour", {report.contour.size(), 2}, "eV",
             {reinterpret_cast<const double*>(report.contour.data()), 2 * report.contour.size()});
  file.write("integration/energy", {report.energy.size()}, "eV", report.energy);
  if (!report.current_spectrum.empty())
    file.write("integration/current_spectrum", {report.energy.size(), leads}, "A/eV",
               report.current_spectrum);
}

/// Writes the datasets over sites or bonds. Collective; only the first rank has a file.
class ShareWriter {
 public:
  ShareWriter(const Communicator& comm, Hdf5File* file, bool in_shares)
      : comm_(comm), file_(file), in_shares_(in_shares) {}

  template <class T>
  void write(const std::string& name, std::vector<hsize_t> shape, const std::string& units,
             std::span<const T> mine) const {
    if (file_ != nullptr) file_->reserve<T>(name, shape, units);
    std::vector<hsize_t> first(shape.size());
    comm_.in_turn(in_shares_ || comm_.is_root() ? mine : mine.first(0), [&](std::span<const T> values) {
      shape[0] = values.size() / (shape.size() > 1 ? shape[1] : 1);
      file_->write_part(name, first, shape, values);
      first[0] += shape[0];
    });
  }

 private:
  const Communicator& comm_;
  Hdf5File* file_;
  bool in_shares_;
};

void write_hdf5(const Communicator& comm, io::OutputFolder* folder, const Model& model,
                const Results& results, const Checkpoints& checkpoints) {
  Observables wanted = model.wanted;
  if (results.energy.empty()) wanted.transmission = wanted.dos = false;
  if (results.energy.size() < 2 && !results.integration)
    wanted.density = wanted.current = wanted.bond_current = false;
  const hsize_t energies = results.energy.size();
  const hsize_t leads = model.contacts.size();
  const hsize_t sites = model.size;
  const hsize_t bonds = wanted.bond_current ? model.bond_count : 0;
  const hsize_t tables = (wanted.ldos ? 1 : 0) + (wanted.spectral_density ? 1 : 0);
  std::optional<Hdf5File> opened;
  Hdf5File* file = nullptr;
  if (folder != nullptr) {
    file = &opened.emplace(
        folder->stage("results.h5"),
        sizeof(double) * (energies * (2 + leads * leads + tables * sites) + 4 * sites + 2 * bonds));
    file->label("format", results_format);
    file->label("version", version());
    file->write("energy", {energies}, "eV", results.energy);
    file->write("lead_names", lead_names(model));
    if (wanted.transmission) file->write("transmission", {energies, leads, leads}, "1", results.transmission);
    if (wanted.dos) file->write("dos", {energies}, "1/eV", results.dos);
    if (wanted.current) file->write("current", {leads}, "A", results.current);
    if (results.integration) write_integration(*file, *results.integration, leads);
    write_per_energy(*file, model, results.energy, checkpoints);
  }
  const ShareWriter shares(comm, file, model.is_share);
  if (wanted.density) shares.write<double>("density", {sites}, "electrons", results.density);
  if (wanted.bond_current) {
    shares.write<Index>("bond_current/from", {bonds}, "1", results.bond_from);
    shares.write<Index>("bond_current/to", {bonds}, "1", results.bond_to);
    shares.write<double>("bond_current/value", {bonds}, "A", results.bond_current);
  }
  if (model.has_positions) {
    const auto& positions = model.positions;
    shares.write<double>("positions", {sites, 3}, "as given; nm for a grid",
                         {reinterpret_cast<const double*>(positions.data()), 3 * positions.size()});
  }
  if (file != nullptr) file->close();
}

/// A heading starts with a letter and is quoted, so that no name becomes a formula or a column.
std::string transmission_csv(const Model& model, const Results& results) {
  const std::vector<std::string> names = lead_names(model);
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

io::Json report_of(const Model& model, const Results& results, const RunFacts& facts) {
  const auto or_null = [](const std::optional<double>& value) {
    return value ? io::Json(*value) : io::Json();
  };
  std::vector<std::string> notes = model.file_notes;
  notes.insert(notes.end(), results.notes.begin(), results.notes.end());
  io::Json per_rank = io::Json::array();
  for (const std::int64_t bytes : facts.peak_bytes) per_rank.push_back({{"peak_bytes", bytes}});
  return {{"format", results_format},
          {"version", version()},
          {"orbitals", model.size},
          {"leads", lead_names(model)},
          {"energies", results.energy.size()},
          {"energies_resumed", results.energies_resumed},
          {"ranks", facts.ranks},
          {"energy_groups", results.energy_groups},
          {"seconds", {{"setup", facts.setup_seconds}, {"sweep", facts.sweep_seconds}}},
          {"conductance", or_null(results.conductance)},
          {"linear_conductance", or_null(results.linear_conductance)},
          {"integration", results.integration ? io::Json{{"points", results.integration->points},
                                                         {"error", results.integration->error}}
                                              : io::Json()},
          {"current", results.current},
          {"conservation_error", or_null(results.conservation_error)},
          {"notes", notes},
          {"warnings", results.warnings},
          {"per_rank", per_rank}};
}

}  // namespace

void write_results(const Communicator& comm, io::OutputFolder* folder, const Model& model,
                   const Results& results, const Checkpoints& checkpoints, const RunFacts& facts) {
  write_hdf5(comm, folder, model, results, checkpoints);
  comm.agree();
  if (folder == nullptr) return;
  if (!results.transmission.empty()) folder->stage_text("transmission.csv", transmission_csv(model, results));
  folder->stage_text("report.json", io::json_text(report_of(model, results, facts)));
  folder->commit({"transmission.csv"});
  checkpoints.finish();
}

}  // namespace findgf::transport
