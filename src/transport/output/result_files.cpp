#include "transport/output/result_files.hpp"

#include <fmt/format.h>

#include "io/report.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"
#include "transport/output/csv_files.hpp"
#include "transport/output/hdf5_file.hpp"
#include "transport/output/stored_spectra.hpp"

namespace findgf::transport {
namespace {

constexpr int results_format = 1;

void write_integration(Hdf5File& file, const std::string& group, const IntegrationReport& report,
                       hsize_t leads) {
  file.write(group + "/contour", {report.contour.size(), 2}, "eV",
             {reinterpret_cast<const double*>(report.contour.data()), 2 * report.contour.size()});
  file.write(group + "/energy", {report.energy.size()}, "eV", report.energy);
  if (!report.current_spectrum.empty())
    file.write(group + "/current_spectrum", {report.energy.size(), leads}, "A/eV", report.current_spectrum);
}

/// Collective; only the first rank has a file.
class ShareWriter {
 public:
  ShareWriter(const Communicator& comm, Hdf5File* file, bool in_shares)
      : comm_(comm), file_(file), in_shares_(in_shares) {}

  /// Fills the box of `counts` from `first` on, which the ranks' shares divide along `axis`, if any.
  template <class T>
  void write_part(const std::string& name, std::vector<hsize_t> first, std::vector<hsize_t> counts,
                  std::optional<std::size_t> axis, std::span<const T> mine) const {
    if (!axis) {
      if (file_ != nullptr) file_->write_part(name, first, counts, mine);
      return;
    }
    counts[*axis] = 1;
    const hsize_t each = std::accumulate(counts.begin(), counts.end(), hsize_t{1}, std::multiplies());
    comm_.in_turn(in_shares_ || comm_.is_root() ? mine : mine.first(0), [&](std::span<const T> values) {
      counts[*axis] = values.size() / each;
      file_->write_part(name, first, counts, values);
      first[*axis] += counts[*axis];
    });
  }

  /// A dataset that the shares divide along its first axis.
  template <class T>
  void write(const std::string& name, const std::vector<hsize_t>& shape, const std::string& units,
             std::span<const T> mine) const {
    if (file_ != nullptr) file_->reserve<T>(name, shape, units);
    write_part(name, std::vector<hsize_t>(shape.size()), shape, 0, mine);
  }

  /// With a first axis for the bias points, if there are any.
  void write(const Problem& problem, const Dataset& dataset, const Results& results) const {
    const std::vector<std::size_t> of_one = dataset.shape(problem, points_of(results).front());
    std::vector<hsize_t> shape(of_one.begin(), of_one.end());
    const std::string name = dataset.name + std::string(dataset.has(Axis::bond) ? "/value" : "");
    const std::string units =
        dataset.is_filled ? per_free_length(problem.model, dataset.units) : dataset.units;
    const bool is_swept = !results.bias_points.empty();
    if (is_swept) shape.insert(shape.begin(), results.bias_points.size());
    if (file_ != nullptr) file_->reserve<double>(name, shape, units);
    std::vector<hsize_t> first(shape.size());
    if (is_swept) shape[0] = 1;
    for (const Results& point : points_of(results)) {
      write_part<double>(name, first, shape,
                         dataset.is_spread() ? std::optional(shape.size() - 1) : std::nullopt,
                         point.*dataset.member);
      ++first[0];
    }
  }

 private:
  const Communicator& comm_;
  Hdf5File* file_;
  bool in_shares_;
};

/// What tells the datasets' axes apart.
void write_axes(Hdf5File& file, const Problem& problem, const Results& results, const RunFacts& facts) {
  const Model& model = problem.model;
  const std::span<const Results> points = points_of(results);
  const hsize_t leads = model.terminals.size();
  file.label("format", results_format);
  file.label("version", version());
  file.label("free_dimensions", model.free_dimensions);
  file.write("energy", {results.energy.size()}, "eV", results.energy);
  file.write("lead_names", model.lead_names());
  if (const std::span<const Index> orbitals = model.listing.orbitals(); !orbitals.empty()) {
    file.reserve<Index>("listed_orbitals", {orbitals.size()}, "1");
    file.write_part("listed_orbitals", {0}, {orbitals.size()}, orbitals);
  }
  if (!results.planes.empty())
    file.write("planes", {results.planes.size()}, "as the positions", results.planes);
  for (std::size_t axis = 0; axis < 3 && !results.mesh_axes[axis].empty(); ++axis)
    file.write(fmt::format("mesh_{}", "xyz"[axis]), {results.mesh_axes[axis].size()}, "nm",
               results.mesh_axes[axis]);
  std::vector<double> values;
  if (model.kpoints.size() > 1 || problem.request.wanted.transmission_k || problem.request.wanted.by_kpoint) {
    for (const auto& [k, weight] : model.kpoints) values.insert(values.end(), {k[0], k[1], weight});
    file.write("kpoints", {model.kpoints.size(), 3}, "reciprocal lattice vectors; then the weight", values);
  }
  for (std::size_t k = 0; k < points.size(); ++k) {
    if (const std::optional<IntegrationReport>& report = points[k].integration)
      write_integration(file, results.bias_points.empty() ? "integration" : fmt::format("integration/{}", k),
                        *report, leads);
  }
  if (points.front().bias.mu.empty()) {
    values.clear();
    for (const Reservoir& lead : problem.state.reservoirs.leads) values.push_back(lead.mu);
    file.write("mu", {leads}, "eV", values);
    return;
  }
  const auto write_each = [&](const char* name, const char* units, auto row_of) {
    values.clear();
    for (const Results& point : points) std::ranges::copy(row_of(point), std::back_inserter(values));
    std::vector<hsize_t> shape{values.size() / points.size()};
    if (!results.bias_points.empty()) shape.insert(shape.begin(), points.size());
    file.write(name, shape, units, values);
  };
  write_each("mu", "eV", [](const Results& point) { return point.bias.mu; });
  if (!points.front().poisson) return;
  file.write("gate_names", facts.gate_names);
  write_each("gate_voltage", "V", [](const Results& point) { return point.bias.voltages; });
  values.clear();
  for (const Results& point : points) values.push_back(has_converged(point) ? 1 : 0);
  file.write("converged", {points.size()}, "1", values);
}

void write_hdf5(const Communicator& comm, io::OutputFolder* folder, const Problem& problem,
                const Results& results, const Checkpoints* checkpoints, const RunFacts& facts) {
  const Model& model = problem.model;
  std::vector<const Dataset*> datasets = datasets_of(problem, points_of(results).front());
  std::ranges::copy(derived_of(comm, points_of(results).front()), std::back_inserter(datasets));
  std::size_t numbers = 4 * model.size + model.bond_count + 2 * (model.entry_count + model.link_count);
  for (const Dataset* dataset : by_kpoint(problem))
    numbers += size_of(dataset->shape(problem, results)) * model.flavours.size() * model.kpoints.size();
  for (const Dataset* dataset : datasets)
    numbers += size_of(dataset->shape(problem, points_of(results).front())) * points_of(results).size();
  std::optional<Hdf5File> opened;
  Hdf5File* file = nullptr;
  if (folder != nullptr) {
    file = &opened.emplace(folder->stage("results.h5"), sizeof(double) * numbers);
    write_axes(*file, problem, results, facts);
  }
  const ShareWriter shares(comm, file, model.is_share);
  for (const Dataset* dataset : datasets) {
    shares.write(problem, *dataset, results);
    if (!dataset->has(Axis::bond)) continue;
    shares.write<Index>(dataset->name + std::string("/from"), {hsize_t(model.bond_count)}, "1",
                        results.bond_from);
    shares.write<Index>(dataset->name + std::string("/to"), {hsize_t(model.bond_count)}, "1",
                        results.bond_to);
  }
  if (std::ranges::any_of(datasets, [](const Dataset* dataset) { return dataset->has(Axis::entry); })) {
    const auto entries = static_cast<hsize_t>(model.entry_count);
    shares.write<Index>("entry_row", {entries}, "1", results.entry_row);
    shares.write<Index>("entry_col", {entries}, "1", results.entry_col);
    shares.write<Index>("entry_cell", {entries, 2}, "1", results.entry_cell);
  }
  if (std::ranges::any_of(datasets, [](const Dataset* dataset) { return dataset->has(Axis::link); })) {
    const auto links = static_cast<hsize_t>(model.link_count);
    shares.write<Index>("link_from", {links}, "1", results.link_from);
    shares.write<Index>("link_to", {links}, "1", results.link_to);
    shares.write<Index>("link_cell", {links, 2}, "1", results.link_cell);
  }
  if (file != nullptr && checkpoints != nullptr) write_stored_spectra(*file, problem, results, *checkpoints);
  if (model.has_positions) {
    const auto& positions = model.positions;
    shares.write<double>("positions", {hsize_t(model.size), 3},
                         model.is_grid || !results.mesh_axes[0].empty() ? "nm" : "as given",
                         {reinterpret_cast<const double*>(positions.data()), 3 * positions.size()});
  }
  if (file != nullptr) file->close();
}

io::Json report_of(const Problem& problem, const Results& results, const RunFacts& facts) {
  const Model& model = problem.model;
  std::vector<std::string> notes = model.file_notes;
  notes.insert(notes.end(), results.notes.begin(), results.notes.end());
  io::Json per_rank = io::Json::array();
  for (const std::int64_t bytes : facts.peak_bytes) per_rank.push_back({{"peak_bytes", bytes}});
  io::Json report{{"format", results_format},
                  {"version", version()},
                  {"orbitals", model.size},
                  {"leads", model.lead_names()},
                  {"energies", results.energy.size()},
                  {"kpoints", model.kpoints.size()},
                  {"subsystems", problem.subsystems().size()},
                  {"energies_resumed", results.energies_resumed},
                  {"ranks", facts.ranks},
                  {"threads", facts.threads},
                  {"energy_groups", results.energy_groups},
                  {"seconds", {{"setup", facts.setup_seconds}, {"sweep", facts.sweep_seconds}}},
                  {"notes", notes},
                  {"per_rank", per_rank}};
  report.update(summary_of(results));
  if (results.bias_points.empty()) return report;
  report["gates"] = facts.gate_names;
  for (const Results& point : results.bias_points) report["bias_points"].push_back(summary_of(point));
  report["transfer_curves"] = io::Json::array();
  const auto or_null = [](std::optional<double> value) { return value ? io::Json(*value) : io::Json(); };
  for (const auto& [points, on, off, swing, threshold, dibl] : results.transfer_curves) {
    report["transfer_curves"].push_back({{"points", points},
                                         {"on_current", on},
                                         {"off_current", off},
                                         {"swing", or_null(swing)},
                                         {"threshold", or_null(threshold)},
                                         {"dibl", or_null(dibl)}});
  }
  return report;
}

}  // namespace

void write_results(const Communicator& comm, io::OutputFolder* folder, const Problem& problem,
                   const Results& results, const Checkpoints* checkpoints, const RunFacts& facts) {
  const Model& model = problem.model;
  write_hdf5(comm, folder, problem, results, checkpoints, facts);
  comm.agree();
  if (folder == nullptr) return;
  if (!results.transmission.empty()) folder->stage_text("transmission.csv", transmission_csv(model, results));
  if (!results.bias_points.empty()) folder->stage_text("iv.csv", iv_csv(model, facts.gate_names, results));
  folder->stage_text("report.json", io::json_text(report_of(problem, results, facts)));
  folder->commit({"transmission.csv", "iv.csv"});
}

}  // namespace findgf::transport
