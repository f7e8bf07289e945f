#include <fmt/format.h>
#include <fmt/ranges.h>

#include <bit>
#include <set>
#include <utility>

#include "io/output.hpp"
#include "transport/grid/mesh.hpp"
#include "transport/keys/declarations.hpp"
#include "transport/model/bandless.hpp"
#include "transport/model/phonons.hpp"
#include "transport/model/subsystem.hpp"

namespace findgf::transport {
namespace {

namespace fs = std::filesystem;
using CellAcross = std::array<int, 2>;

constexpr std::size_t bytes_at_once = 1 << 20;

std::string line(const std::string& key, const std::string& value) {
  return key + " = " + value + "\n";
}

template <class Pairs>
std::string pairs_text(const Pairs& pairs) {
  std::vector<std::string> items;
  for (const auto& [first, second] : pairs)
    items.push_back(fmt::format("[{}, {}]", toml_text(first), toml_text(second)));
  return fmt::format("[{}]", fmt::join(items, ", "));
}

/// Those that are needed, or are not at their defaults.
std::string keys_text(const std::string& table, const Fields& fields) {
  const Fields& usual = file_table(table).keys;
  std::string text;
  for (const Field& field : fields) {
    const auto key = std::ranges::find_if(
        usual, [&](const Field& other) { return std::string_view(other.name) == field.name; });
    const std::optional<std::string> value = field.text();
    const auto* choice = std::get_if<Choice>(&field.place);
    const bool is_chosen = choice != nullptr && !choice->per_energy && choice->wanted->are_chosen;
    if (key != usual.end() && value &&
        (field.is_needed || field.usual != nullptr || is_chosen || value != key->text()))
      text += line(field.name, *value);
  }
  return text;
}

std::string heading(const std::string& table) {
  return file_table(table).is_list ? "\n[[" + table + "]]\n" : "\n[" + table + "]\n";
}

/// Those of the fields that are tables of the file, and have nothing but plain keys.
std::string tables_text(const Fields& fields, std::initializer_list<std::string_view> names) {
  std::string text;
  for (const Field& field : only(fields, names)) {
    const auto& nested = std::get<Nested>(field.place);
    for (std::size_t k = 0; k < nested.size(); ++k) {
      const std::string keys = keys_text(field.name, nested.item(k));
      if (nested.count != Nested::one || keys != keys_text(field.name, nested.usual()))
        text += heading(field.name) + keys;
    }
  }
  return text;
}

std::string kpoints_text(std::span<const KPoint> kpoints) {
  if (kpoints.empty()) return "";
  std::vector<std::array<double, 2>> values;
  std::vector<std::string> weights;
  for (const auto& [k, weight] : kpoints) {
    values.push_back(k);
    weights.push_back(toml_text(weight));
  }
  const auto second =
      static_cast<int>(std::ranges::count(values, values[0][0], [](const auto& k) { return k[0]; }));
  const int first = static_cast<int>(kpoints.size()) / second;
  if (std::ranges::count(weights, weights[0]) == std::ssize(weights) &&
      std::ranges::equal(values, kpoint_mesh(first, second), {}, {}, &KPoint::k))
    return heading("kpoints") + line("mesh", fmt::format("[{}, {}]", first, second));
  return heading("kpoints") + line("values", pairs_text(values)) +
         line("weights", fmt::format("[{}]", fmt::join(weights, ", ")));
}

bool have_same_entries(const SparseMatrix& a, const SparseMatrix& b) {
  return std::tie(a.row_count, a.rows, a.cols, a.values, a.flavours) ==
         std::tie(b.row_count, b.rows, b.cols, b.values, b.flavours);
}

/// Its matrices, by their keys.
template <class Owner>
std::vector<std::pair<std::string, const SparseMatrix*>> matrices_of(const Owner& owner) {
  std::vector<std::pair<std::string, const SparseMatrix*>> found;
  for (const Field& field : fields_to_read(owner)) {
    if (SparseMatrix* const* matrix = std::get_if<SparseMatrix*>(&field.place))
      found.emplace_back(field.name, *matrix);
  }
  return found;
}

std::vector<const SparseMatrix*> all_matrices(const Device& device) {
  std::vector<const SparseMatrix*> all;
  for (const auto& [key, matrix] : matrices_of(device)) all.push_back(matrix);
  for (const Lead& lead : device.leads) {
    for (const auto& [key, matrix] : matrices_of(lead)) all.push_back(matrix);
  }
  return all;
}

/// Its files appear together or not at all.
class DeviceWriter {
 public:
  DeviceWriter(const Job& job, const fs::path& folder) : job_(job), folder_(folder) {}

  std::string matrices() {
    const Device& device = job_.device;
    for (const SparseMatrix* matrix : all_matrices(device))
      cells_.insert(matrix->cells.begin(), matrix->cells.end());
    std::string text = heading("device") + keys_text("device", fields_to_read(device));
    for (const auto& [key, matrix] : matrices_of(device))
      text += write(key, key, *matrix, key == "hamiltonian" && device.is_spin_polarised);
    if (!device.positions.empty())
      text += write("positions", {device.positions.size(), 3},
                    {device.positions.data()->data(), 3 * device.positions.size()});
    if (cells_.size() > 1) text += line("cells", pairs_text(cells_));
    for (std::size_t k = 0; const Lead& lead : device.leads) {
      text += heading("lead") + keys_text("lead", fields_to_read(lead));
      const SparseMatrix no_hopping{lead.h00.row_count, lead.h00.row_count};
      for (const auto& [key, matrix] : matrices_of(lead))
        text +=
            write(key, fmt::format("lead{}-{}", k, key),
                  key == "h01" && !is_given(*matrix) ? no_hopping : *matrix, false, largest_value(lead.h01));
      ++k;
    }
    return text + poisson({static_cast<std::size_t>(device.hamiltonian.row_count)});
  }

  std::string grid(const Grid& grid) {
    const std::vector<std::size_t> shape(grid.shape.begin(), grid.shape.end());
    Fields fields = fields_to_read(grid);
    std::erase_if(fields, [&](const Field& field) {
      return field.name == std::string_view("effective_mass") && !grid.valleys.empty();
    });
    const std::string text = with_tables("grid", std::move(fields), shape);
    return text + tables_text(fields_to_read(grid), {"valley", "region"}) +
           tables_text(fields_to_read(job_.device), {"lead"}) + poisson(shape);
  }

  /// For tables of this shape.
  std::string poisson(const std::vector<std::size_t>& shape) {
    if (!job_.poisson) return "";
    std::string text = with_tables("poisson", fields_to_read(*job_.poisson), shape);
    text += tables_text(fields_to_read(*job_.poisson), {"region"});
    for (std::size_t k = 0; Gate gate : job_.poisson->gates) {
      if (gate.name.empty()) gate.name = fmt::format("gate{}", k);
      for (Gate::Part& part : gate.parts)
        text += heading("gate") + keys_text("gate", fields_of(gate)) + keys_text("gate", fields_of(part));
      ++k;
    }
    return text;
  }

  void finish(const std::string& device) {
    std::string text = line("format", "1");
    if (job_.spin_degeneracy != Job().spin_degeneracy || std::ranges::count(job_.notes, spin_note) == 0)
      text += line("spin_degeneracy", toml_text(job_.spin_degeneracy));
    std::vector<std::string> warnings;
    for (const std::string& warning : job_.warnings) warnings.push_back(toml_text(warning));
    if (!warnings.empty()) text += line("warnings", fmt::format("[{}]", fmt::join(warnings, ", ")));
    text += device;
    std::vector<std::string> energies;
    for (const double energy : job_.energies) energies.push_back(toml_text(energy));
    if (!energies.empty())
      text += heading("energy") + line("values", fmt::format("[{}]", fmt::join(energies, ", ")));
    text += kpoints_text(job_.kpoints);
    if (!job_.kpoints.empty() && job_.kpoints_total != 1)
      text += line("total", toml_text(job_.kpoints_total));
    text += tables_text(fields_to_read(job_), plain_tables);
    if (!job_.listed_orbitals.empty()) {
      if (tables_text(fields_to_read(job_), {"output"}).empty())
        text += heading("output");  // else it is the last
      text += line("orbitals", fmt::format("[{}]", fmt::join(job_.listed_orbitals, ", ")));
    }
    folder_.stage_text("device.toml", text);
    folder_.commit();
  }

 private:
  std::string with_tables(const std::string& table, Fields fields, const std::vector<std::size_t>& shape) {
    std::string files;
    std::erase_if(fields, [&](const Field& field) {
      const auto* given = std::get_if<NodeTable>(&field.place);
      const bool is_file = given != nullptr && given->values->size() > (table == "grid" ? 0 : 1);
      if (is_file) files += write(field.name, shape, *given->values);
      return is_file;
    });
    return heading(table) + keys_text(table, fields) + files;
  }

  /// As Matrix Market, with a block of columns for each cell and a file for each spin. Returns its key's
  /// line.
  std::string write(const std::string& key, const std::string& name, const SparseMatrix& matrix,
                    bool has_spins = false, double around = 0) {
    if (!is_given(matrix)) return "";
    check(matrix, key == "hamiltonian" ? "the Hamiltonian" : key, matrix.row_count, matrix.col_count);
    std::vector<std::string> ignored;
    if (key == "hamiltonian" || key == "overlap" || key.ends_with("00"))
      hermitian_terms(matrix, name, &Element::h, ignored, around);  // a run would refuse it
    has_spins = has_spins || (job_.device.is_spin_polarised &&
                              std::ranges::any_of(matrix.flavours, [](int flavour) { return flavour >= 0; }));
    require(!has_spins || may_have_spins(key), "a device file has one overlap for both spins");
    const bool is_real = std::ranges::all_of(matrix.values, [](Complex value) { return value.imag() == 0; });
    const std::vector<CellAcross> cells(cells_.begin(), cells_.end());
    std::vector<std::string> names;
    for (int spin = 0; spin < (has_spins ? 2 : 1); ++spin) {
      const std::string file_name = name + (!has_spins ? "" : spin == 0 ? "-up" : "-down") + ".mtx";
      names.push_back(toml_text(file_name));
      io::OutputFile file(folder_.stage(file_name));
      const auto of_other_spin = has_spins ? std::ranges::count(matrix.flavours, 1 - spin) : 0;
      std::string text = fmt::format(
          "%%MatrixMarket matrix coordinate {} general\n{} {} {}\n", is_real ? "real" : "complex",
          matrix.row_count, matrix.col_count * std::ssize(cells), std::ssize(matrix.values) - of_other_spin);
      for (std::size_t k = 0; k < matrix.values.size(); ++k) {
        if (of_other_spin > 0 && matrix.flavours[k] == 1 - spin) continue;
        const auto block =
            std::ranges::lower_bound(cells, matrix.cells.empty() ? CellAcross{} : matrix.cells[k]) -
            cells.begin();
        fmt::format_to(std::back_inserter(text), "{} {} {}", matrix.rows[k] + 1,
                       block * matrix.col_count + matrix.cols[k] + 1, finite_wall(matrix.values[k].real()));
        text += is_real ? "\n" : fmt::format(" {}\n", matrix.values[k].imag());
        if (text.size() > bytes_at_once) file.write(std::exchange(text, {}));
      }
      file.write(text);
    }
    return line(key, has_spins ? fmt::format("[{}]", fmt::join(names, ", ")) : names[0]);
  }

  /// As numpy.save() would.
  std::string write(const std::string& key, const std::vector<std::size_t>& shape,
                    std::span<const double> values) {
    require(values.size() == std::accumulate(shape.begin(), shape.end(), std::size_t{1}, std::multiplies()),
            fmt::format("the {} has {} values, but needs one for each node", key, values.size()));
    constexpr std::size_t header_length = 118;
    const std::string header =
        fmt::format("{{'descr': '{}f8', 'fortran_order': False, 'shape': ({},), }}",
                    std::endian::native == std::endian::little ? '<' : '>', fmt::join(shape, ", "));
    io::OutputFile file(folder_.stage(key + ".npy"));
    file.write(std::string("\x93NUMPY\x01") + '\0' + static_cast<char>(header_length) + '\0' +
               fmt::format("{:<{}}\n", header, header_length - 1));
    file.write({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
    return line(key, toml_text(key + ".npy"));
  }

  const Job& job_;
  io::OutputFolder folder_;
  std::set<CellAcross> cells_{CellAcross{}};
};

void require_savable(const Job& job) {
  check_ranges(fields_to_read(job));
  require(!job.is_share, "only a whole job can be saved, and not a rank's share");
  require(!job.poisson || !job.poisson->electrostatics,
          "electrostatics of your own are code, which a device file cannot hold");
  require(
      std::ranges::none_of(job.device.leads, [](const Lead& lead) { return lead.self_energy != nullptr; }),
      "a lead's self-energy is code, which a device file cannot hold");
  require(job.device.hamiltonian.row_count > 0 && !job.device.leads.empty(),
          "the device needs a Hamiltonian and a lead");
  require(std::ranges::all_of(job.energies, [](double energy) { return std::isfinite(energy); }),
          "an energy is not finite");
}

}  // namespace

fs::path save_device(const Job& job, const fs::path& folder) {
  const dense::MaskedTraps masked;
  require_savable(job);
  if (job.poisson && !has_own_mesh(*job.poisson)) return save_device(job, job.poisson->grid, folder);
  const Device& device = job.device;
  const double weight = device.is_spin_polarised ? 0.5 : 1;
  require(device.free_dimensions == 0 && (device.is_spin_polarised || device.flavours.size() <= 1) &&
              std::ranges::count(device.flavours, weight, &Flavour::weight) == std::ssize(device.flavours),
          "a device file has valleys and free directions only in a [grid], so this device cannot be saved as "
          "matrices");
  if (std::ranges::any_of(job.phonons,
                          [](const Phonon& mode) { return mode.deformation_potential.has_value(); })) {
    // Matrices have no volume for a node.
    Job plain = job;
    plain.phonons = checked_phonons(job);
    for (Phonon& mode : plain.phonons)
      mode.deformation_potential = mode.mass_density = mode.sound_velocity = std::nullopt;
    return save_device(plain, folder);
  }
  DeviceWriter writer(job, folder);
  writer.finish(writer.matrices());
  return folder / "device.toml";
}

fs::path save_device(const Job& job, const Grid& grid, const fs::path& folder) {
  const dense::MaskedTraps masked;
  require_savable(job);
  require(job.device.eta == 0, "a device file has the device's eta only for matrices");
  require(job.kpoints.empty(), "a grid has free directions in place of k-points");
  std::optional<Poisson> poisson = job.poisson;
  if (poisson) poisson->grid = grid;
  Device made = poisson ? make_device(*poisson) : make_device(grid);
  made.leads.resize(std::max<std::size_t>(2, job.device.leads.size()));
  for (std::size_t k = 0; k < job.device.leads.size(); ++k) {
    if (is_bandless(job.device.leads[k])) made.leads[k] = {};
  }
  require(std::ranges::equal(
              all_matrices(made), all_matrices(job.device),
              [](const SparseMatrix* a, const SparseMatrix* b) { return have_same_entries(*a, *b); }),
          "the job's device is not that of its grid, so the file would describe another");
  DeviceWriter writer(job, folder);
  writer.finish(writer.grid(grid));
  return folder / "device.toml";
}

}  // namespace findgf::transport
