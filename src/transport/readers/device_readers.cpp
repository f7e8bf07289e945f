#include "transport/readers/device_readers.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "io/fields.hpp"
#include "io/matrix_header.hpp"
#include "io/table.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/mesh.hpp"
#include "transport/readers/job_archive.hpp"

namespace findgf::transport {
namespace {

namespace fs = std::filesystem;
using Position = std::array<double, 3>;

SparseMatrix read_matrix(const Communicator& comm, const Section& section, const std::string& key) {
  const fs::path path = section.path(key);
  io::MatrixShare share = io::read_matrix_market(comm, path, {!key.starts_with("coupling")});
  return {share.row_count,       share.col_count,         std::move(share.rows),
          std::move(share.cols), std::move(share.values), path.string()};
}

io::MatrixHeader header_of(const fs::path& path) {
  io::TextFile file(path);
  return io::read_header(file, {});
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

std::vector<double> read_potential(const fs::path& path, const Grid& grid, std::size_t size) {
  const std::vector<std::size_t> whole(grid.shape.begin(), grid.shape.end());
  const std::size_t slice = size / whole[0];
  io::Table table = io::read_table(path, {4 * size, slice == 1 && size > 2, /*allows_infinity=*/true});
  const bool is_one_row = slice == 1 && table.shape == std::vector<std::size_t>{1, whole[0]};
  if (table.shape != whole && table.shape != std::vector{whole[0], slice} && !is_one_row) {
    throw io::input_error(path, 0,
                          fmt::format("it has {}, but the grid needs {} lines of {}, one for each x",
                                      described(table), whole[0], slice));
  }
  return std::move(table.values);
}

}  // namespace

Device DeviceReader::matrices(const Section& section, const std::vector<Section>& leads) const {
  if (comm.is_root()) {
    for (const Section& lead : leads)
      require_lead_fits(lead.path("h00").string() + ": a lead's cell", header_of(lead.path("h00")).rows,
                        memory);
    const io::MatrixHeader header = header_of(section.path("hamiltonian"));
    const auto entries = static_cast<double>(header.is_array ? 0 : header.likely_entries);
    require_device_fits(section.path("hamiltonian").string() + ": the Hamiltonian", header.rows,
                        header.kind == io::MatrixHeader::general ? entries : 2 * entries - header.rows,
                        comm.size(), memory);
  }
  Device device{read_matrix(comm, section, "hamiltonian")};
  if (section.has("overlap")) device.overlap = read_matrix(comm, section, "overlap");
  for (const Section& lead : leads) {
    device.leads.push_back(from_first_rank(comm, [&](const Communicator& alone) {
      const auto optional = [&](const char* key) {
        return lead.has(key) ? read_matrix(alone, lead, key) : SparseMatrix();
      };
      return Lead{"",
                  read_matrix(alone, lead, "h00"),
                  read_matrix(alone, lead, "h01"),
                  read_matrix(alone, lead, "coupling"),
                  optional("s00"),
                  optional("s01"),
                  optional("coupling_overlap")};
    }));
  }
  if (!section.has("positions")) return device;
  const Index size = device.hamiltonian.row_count;
  device.positions = spread(
      comm, comm.is_root() ? read_positions(section.path("positions"), size) : std::vector<Position>(), size);
  return device;
}

Device DeviceReader::grid(const Section& section) const {
  Grid grid{{}, section.number("spacing"), section.number("effective_mass")};
  double nodes = 1;
  for (const double extent : section.numbers("shape")) {
    if (extent != std::floor(extent) || extent < 1 || extent > 1e9)
      throw section.error("shape", "must hold whole numbers from 1 to 1e9");
    grid.shape.push_back(static_cast<int>(extent));
    nodes *= extent;
  }
  Index size = 0;
  try {
    size = checked_size(grid);
  } catch (const Error& error) {
    throw io::input_error(section.file(), 0, error.what());
  }
  const Index slice = size / grid.shape[0];
  require_lead_fits("the grid's cross-section", slice, memory);
  require_device_fits("the grid", nodes, nodes * static_cast<double>(1 + 2 * grid.shape.size()), comm.size(),
                      memory - lead_bytes(slice));
  const Stretch own = Stretch::of(size, comm);
  if (!section.has("potential")) return make_device_share(grid, own, {});

  std::vector<double> whole;
  std::vector<double> ends;
  if (comm.is_root()) {
    whole = read_potential(section.path("potential"), grid, size);
    ends.assign(whole.begin(), whole.begin() + slice);
    ends.insert(ends.end(), whole.end() - slice, whole.end());
  }
  comm.broadcast(ends);
  return make_device_share(
      grid, own,
      {spread(comm, std::move(whole), size), std::span(ends).first(slice), std::span(ends).last(slice)});
}

Device DeviceReader::wannier90(const Section& section, std::vector<std::string>& notes) const {
  const int cells = section.whole("cells", 1, 1 << 24);
  const WannierWire wire = from_first_rank(comm, [&](const Communicator&) {
    return read_wannier90(section.path("file"), section.whole("direction", 1, 3), cells);
  });
  const double layer = static_cast<double>(wire.reach()) * wire.orbitals();
  require_lead_fits(wire.origin + ": a lead's layer", layer, memory);
  require_device_fits(wire.origin + ": the wire", static_cast<double>(cells) * wire.orbitals(),
                      cells * wire.hoppings_in_a_cell(), comm.size(), memory - lead_bytes(layer));
  notes.insert(notes.end(), wire.notes.begin(), wire.notes.end());
  return make_device_share(wire, cells, Stretch::of(cells, comm));
}

}  // namespace findgf::transport
