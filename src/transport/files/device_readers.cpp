#include "transport/files/device_readers.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "io/fields.hpp"
#include "io/matrix_header.hpp"
#include "io/table.hpp"
#include "transport/files/grid_tables.hpp"
#include "transport/files/job_archive.hpp"
#include "transport/grid/stencil.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/sum_across.hpp"

namespace findgf::transport {
namespace {

namespace fs = std::filesystem;
using Position = std::array<double, 3>;

using CellsAcross = std::vector<std::array<int, 2>>;

/// A file may have a block of `width` columns for each of the cells, and a block of H may have a file for
/// each spin. Without a width, the blocks are square.
SparseMatrix read_matrix(const Communicator& comm, const HostMatrices& host, const Section& section,
                         const std::string& key, const CellsAcross& cells, std::optional<Index> width = {}) {
  const std::vector<fs::path> paths = section.paths(key);
  const bool has_spins = paths.size() == 2 && may_have_spins(key);
  if (paths.size() != 1 && !has_spins)
    throw section.error(
        key, "must be one file; only H, its blocks and a self-energy may have two, for spin up and down");
  SparseMatrix matrix;
  for (int spin = 0; spin < std::ssize(paths); ++spin) {
    std::optional<io::MatrixShare> given = host.find(comm, section, key, spin);
    io::MatrixShare share =
        given ? std::move(*given) : io::read_matrix_market(comm, paths[spin], {!width && cells.empty()});
    const Index block = width.value_or(share.row_count);
    const bool is_wide = !cells.empty() && share.col_count != block;
    if (is_wide && share.col_count != block * std::ssize(cells)) {
      throw io::input_error(
          paths[spin], 0,
          fmt::format("it has {} columns, but needs {}, or {} for each of the {} in device.cells",
                      share.col_count, block, block, cells.size()));
    }
    for (std::size_t k = 0; k < share.cols.size() && !cells.empty(); ++k) {
      matrix.cells.push_back(is_wide ? cells[share.cols[k] / block] : CellsAcross::value_type());
      share.cols[k] %= block;
    }
    if (is_wide) share.col_count = block;
    if (spin > 0 && (share.row_count != matrix.row_count || share.col_count != matrix.col_count))
      throw section.error(key, "has two files of different shapes");
    const auto append = [](auto& list, auto& more) {
      if (list.empty()) return list.swap(more);
      list.insert(list.end(), more.begin(), more.end());
    };
    append(matrix.rows, share.rows);
    append(matrix.cols, share.cols);
    append(matrix.values, share.values);
    if (has_spins) matrix.flavours.resize(matrix.values.size(), spin);
    std::tie(matrix.row_count, matrix.col_count) = std::tie(share.row_count, share.col_count);
    matrix.origin += (spin > 0 ? " or " : "") + paths[spin].string();
  }
  return matrix;
}

fs::path first_path(const Section& section, const std::string& key) {
  const std::vector<fs::path> paths = section.paths(key);
  if (paths.empty()) throw section.error(key, "is empty");
  return paths.front();
}

io::MatrixHeader header_of(const fs::path& path) {
  io::TextFile file(path);
  return io::read_header(file, {/*square=*/false});
}

/// Gives each rank its even stretch of a list that the first one has.
template <class T>
std::vector<T> spread(const Communicator& comm, std::vector<T> whole, std::int64_t total) {
  return comm.scatter(std::move(whole), comm.all_gather(Stretch::of(total, comm).size()));
}

/// Its shape, and what was not counted in that.
std::string described(const io::Table& table) {
  const std::string heading =
      table.heading.empty()
          ? ""
          : " under the heading " + io::quoted(fmt::format("{}", fmt::join(table.heading, " ")));
  return fmt::format("{} numbers{}", fmt::join(table.shape, " x "), heading);
}

std::vector<Position> read_positions(const fs::path& path, std::size_t size) {
  constexpr std::size_t most_columns = 8;
  const io::Table table = io::read_table(path, {most_columns * size});
  const std::size_t columns = table.values.size() / size;
  const std::vector<int> axes = table.axes_of_columns();
  if (table.shape.empty() || table.shape[0] != size || columns < 1 || (axes.empty() && columns > 3)) {
    throw io::input_error(path, 0,
                          fmt::format("it has {}, but needs x, y and perhaps z for each of {} orbitals",
                                      described(table), size));
  }
  std::vector<Position> positions(size);
  for (std::size_t k = 0; k < table.values.size(); ++k) {
    const int axis = axes.empty() ? static_cast<int>(k % columns) : axes[k % columns];
    if (axis >= 0) positions[k / columns][axis] = table.values[k];
  }
  return positions;
}

/// A table whose layout alone says where each value belongs.
io::Table read_values(const fs::path& path, io::TableBounds bounds) {
  io::Table table = io::read_table(path, bounds);
  if (table.axes_of_columns().size() < 2) return table;
  throw io::input_error(path, 0,
                        fmt::format("it has {}, but takes no coordinates; give the values alone, with a line "
                                    "for each x",
                                    described(table)));
}

std::vector<double> read_node_table(const fs::path& path, const Grid& grid, std::size_t size,
                                    bool allows_infinity) {
  const std::vector<std::size_t> whole(grid.shape.begin(), grid.shape.end());
  const std::size_t slice = size / whole[0];
  io::Table table = read_values(path, {4 * size, slice == 1 && size > 2, allows_infinity});
  const bool is_one_row = slice == 1 && table.shape == std::vector<std::size_t>{1, whole[0]};
  if (table.shape != whole && table.shape != std::vector{whole[0], slice} && !is_one_row) {
    throw io::input_error(path, 0,
                          fmt::format("it has {}, but the grid needs {} lines of {}, one for each x",
                                      described(table), whole[0], slice));
  }
  return std::move(table.values);
}

/// For each orbital, from a table with a line for each cell along the wire.
std::vector<double> read_wire_potential(const fs::path& path, std::size_t cells, std::size_t copies,
                                        std::size_t orbitals) {
  const std::size_t size = cells * copies * orbitals;
  const io::Table table = read_values(path, {4 * size, size == cells && size > 2, /*allows_infinity=*/true});
  const std::size_t count = table.values.size();
  if (table.shape.empty() || (table.shape[0] != cells && count != cells) ||
      (count != cells && count != cells * copies && count != size)) {
    throw io::input_error(
        path, 0,
        fmt::format("it has {}, but the wire needs {} lines, each with one value, one for each of the "
                    "{} copies across, or one for each of their {} orbitals",
                    described(table), cells, copies, copies * orbitals));
  }
  std::vector<double> values;
  for (const double value : table.values) values.insert(values.end(), size / count, value);
  return values;
}

}  // namespace

CellsAcross cells_of(const Section& section) {
  CellsAcross cells;
  if (!section.has("cells")) return cells;
  for (const auto& [first, second] : section.pairs("cells")) {
    if (first != std::floor(first) || second != std::floor(second) || std::hypot(first, second) > 1e4)
      throw section.error("cells", "must hold whole numbers, up to 10000 in size");
    cells.push_back({static_cast<int>(first), static_cast<int>(second)});
  }
  return cells;
}

std::vector<Lead> DeviceReader::split(const Lead& lead, const Section& section) const {
  return from_first_rank(comm, [&](const Communicator& alone) {
    std::vector<SparseMatrix> bases;
    for (const fs::path& path : section.paths("blocks")) {
      std::optional<io::MatrixShare> given = host.find(alone, section, "blocks", bases.size());
      const io::MatrixShare basis =
          given ? std::move(*given) : io::read_matrix_market(alone, path, {/*square=*/false});
      bases.push_back(
          {basis.row_count, basis.col_count, basis.rows, basis.cols, basis.values, path.string()});
    }
    return split_lead(lead, bases);
  });
}

Device DeviceReader::matrices(const Section& section, const std::vector<Section>& leads) const {
  for (const Section& lead : leads) {
    if (lead.has("broadening")) continue;
    const fs::path path = first_path(lead, "h00");
    if (comm.is_root() && !host.has(lead, "h00", 0))
      require_lead_may_fit(path.string() + ": a lead's cell", header_of(path).rows, memory);
  }
  if (const fs::path path = first_path(section, "hamiltonian");
      comm.is_root() && !host.has(section, "hamiltonian", 0)) {
    const io::MatrixHeader header = header_of(path);
    const auto entries = static_cast<double>(header.is_array ? 0 : header.likely_entries);
    require_device_fits(path.string() + ": the Hamiltonian", header.rows,
                        header.kind == io::MatrixHeader::general ? entries : 2 * entries - header.rows,
                        comm.size(), memory);
  }
  const CellsAcross cells = cells_of(section);
  Device device{read_matrix(comm, host, section, "hamiltonian", cells)};
  if (section.has("overlap")) device.overlap = read_matrix(comm, host, section, "overlap", cells);
  device.is_spin_polarised = section.paths("hamiltonian").size() == 2;
  section.fill(only(fields_of(device), {"eta", "lattice"}));
  if (section.has("self_energy")) {
    device.self_energy = from_first_rank(comm, [&](const Communicator& alone) {
      return read_matrix(alone, host, section, "self_energy", cells);
    });
    device.is_spin_polarised = device.is_spin_polarised || section.paths("self_energy").size() == 2;
  }
  for (const Section& lead : leads) {
    device.leads.emplace_back();
    if (lead.has("broadening")) continue;
    device.leads.back() = from_first_rank(comm, [&](const Communicator& alone) {
      Lead read{"", read_matrix(alone, host, lead, "h00", cells),
                read_matrix(alone, host, lead, "h01", cells)};
      read.coupling = read_matrix(alone, host, lead, "coupling", cells, read.h00.row_count);
      if (lead.has("s00")) read.s00 = read_matrix(alone, host, lead, "s00", cells);
      if (lead.has("s01")) read.s01 = read_matrix(alone, host, lead, "s01", cells);
      if (lead.has("coupling_overlap"))
        read.coupling_overlap = read_matrix(alone, host, lead, "coupling_overlap", cells, read.h00.row_count);
      return read;
    });
    for (const char* key : {"h00", "h01", "coupling"})
      device.is_spin_polarised = device.is_spin_polarised || lead.paths(key).size() == 2;
  }
  if (!section.has("positions")) return device;
  const Index size = device.hamiltonian.row_count;
  device.positions = spread(
      comm, comm.is_root() ? read_positions(section.path("positions"), size) : std::vector<Position>(), size);
  return device;
}

void DeviceReader::grid(const Section& top, Job& job) const {
  const Section section = top.table("grid");
  Grid grid = read_grid(top);
  const Index size = checked_size(grid);
  const Index slice = size / grid.shape[0];
  const double of_lead =
      grid.modes != 0 ? 0 : require_lead_may_fit("the grid's cross-section", slice, memory);
  const auto entries = static_cast<double>((1 + 2 * grid.shape.size()) * valleys_of(grid).size());
  require_device_fits("the grid", size, size * entries, comm.size(), memory - of_lead);
  const auto table = [&](const Section& in, const char* key, bool allows_infinity) {
    return comm.is_root() ? read_node_table(in.path(key), grid, size, allows_infinity)
                          : std::vector<double>();
  };
  std::vector<double> ends;
  if (section.has("potential")) {
    std::vector<double> whole = table(section, "potential", /*allows_infinity=*/true);
    if (comm.is_root()) {
      ends.assign(whole.begin(), whole.begin() + slice);
      ends.insert(ends.end(), whole.end() - slice, whole.end());
    }
    comm.broadcast(ends);
    grid.potential = spread(comm, std::move(whole), size);
  }
  job.poisson = read_poisson(top, grid);
  if (job.poisson) {
    const Section tables = top.table("poisson");
    for (const auto& [key, values] :
         {std::pair("permittivity", &job.poisson->permittivity), std::pair("doping", &job.poisson->doping)}) {
      if (tables.has(key) && tables.is_text(key))
        *values = spread(comm, table(tables, key, /*allows_infinity=*/false), size);
    }
  }
  const Stretch own = Stretch::of(size, comm);
  const Stretch around = Stretch{own.first - slice, own.end + slice}.within({0, size});
  const std::vector<double> near =
      ends.empty() ? ends : sum_across<double>(comm, own, grid.potential, around);
  job.device = make_device_share(
      job.poisson ? Materials(*job.poisson) : Materials(grid), own,
      {near, around.first, std::span(ends).first(ends.size() / 2), std::span(ends).last(ends.size() / 2)});
}

std::optional<Poisson> DeviceReader::poisson_for_atoms(const Section& top, Index size) const {
  std::optional<Poisson> poisson = read_poisson(top, {});
  if (!poisson) return poisson;
  const Section section = top.table("poisson");
  if (section.has("doping"))
    throw section.error("doping", "is for a [grid]; give atoms `donors` in a [[region]]");
  if (section.is_text("permittivity"))
    throw section.error("permittivity", "must be a number for atoms; a [[region]] may have another");
  if (!section.has("neutral") || !section.is_text("neutral")) return poisson;
  io::Table table;
  if (comm.is_root()) {
    table = read_values(section.path("neutral"), {std::size_t{4} * size, size > 2});
    if (std::ssize(table.values) != size) {
      throw io::input_error(
          section.path("neutral"), 0,
          fmt::format("it has {}, but needs one for each of {} orbitals", described(table), size));
    }
  }
  poisson->neutral = spread(comm, std::move(table.values), size);
  return poisson;
}

Device DeviceReader::wannier90(const Section& section, bool has_kpoints, bool needs_positions,
                               std::vector<std::string>& notes) const {
  const int cells = section.whole("cells");
  std::vector<int> repeat = section.has("repeat") ? section.wholes("repeat") : std::vector{1};
  if (repeat.empty() || repeat.size() > 2) throw section.error("repeat", "must have one or two numbers");
  repeat.resize(2, 1);
  const int copies = repeat[0] * repeat[1];
  const WannierWire wire = from_first_rank(comm, [&](const Communicator&) {
    return read_wannier90(section.path("file"), section.whole("direction"), cells, has_kpoints || copies > 1);
  });
  if (needs_positions && !wire.has_true_positions) {
    throw section.error("file",
                        "has no positions, which [poisson] needs; give a _tb.dat, or put the _centres.xyz "
                        "and the .win beside it");
  }
  const double in_a_cell = static_cast<double>(copies) * wire.orbitals();
  const double layer = wire.reach() * in_a_cell;
  const double of_lead = require_lead_may_fit(wire.origin + ": a lead's layer", layer, memory);
  require_device_fits(wire.origin + ": the wire", cells * in_a_cell,
                      1.0 * cells * copies * wire.hoppings_in_a_cell(), comm.size(), memory - of_lead);
  if (cells * in_a_cell >= 0x1p30)
    throw section.error("cells", "makes over 2^30 orbitals, which is the limit");
  notes.insert(notes.end(), wire.notes.begin(), wire.notes.end());
  const Stretch own = Stretch::of(cells, comm);
  std::vector<double> potential;
  if (section.has("potential")) {
    if (comm.is_root())
      potential = read_wire_potential(section.path("potential"), cells, copies, wire.orbitals());
    potential = comm.scatter(std::move(potential), comm.all_gather(own.size() * copies * wire.orbitals()));
  }
  return make_device_share(wire, cells, {repeat[0], repeat[1]}, own, potential);
}

}  // namespace findgf::transport
