#include "transport/files/wannier90.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "io/text_file.hpp"
#include "transport/files/wannier90_files.hpp"
#include "transport/grid/mesh.hpp"
#include "transport/model/subsystem.hpp"

namespace findgf::transport {
namespace {

namespace fs = std::filesystem;
using dense::ZMatrix;
using wannier90::Hoppings;

constexpr double printed_precision = 1e-4;  // eV; the files have six decimals
constexpr double nm_in_an_angstrom = 0.1;
constexpr double most_block_entries = 0x1p27;

/// The file of the same seed name with this ending, gzipped or not; an empty path if there is none.
fs::path beside(const fs::path& path, const std::string& ending) {
  const std::string name = path.filename().string();
  const std::size_t at = std::min(name.rfind("_hr.dat"), name.rfind("_tb.dat"));
  for (const char* packing : {"", ".gz"}) {
    fs::path candidate = path.parent_path() / (name.substr(0, at) + ending + packing);
    if (at != std::string::npos && fs::exists(candidate)) return candidate;
  }
  return {};
}

using wannier90::Cell;
using Blocks = std::map<Cell, ZMatrix>;

/// The lattice vectors in the wire's order.
Cell axes_from(int along) {
  return {along, along == 0 ? 1 : 0, along == 2 ? 1 : 2};
}

Cell opposite(const Cell& cell) {
  return {-cell[0], -cell[1], -cell[2]};
}

Blocks blocks_along(const fs::path& path, const Hoppings& hoppings, int axis, bool keeps_across,
                    WannierWire& wire) {
  std::vector<std::string>& notes = wire.notes;
  const int m = hoppings.orbitals;
  const fs::path wsvec = beside(path, "_wsvec.dat");
  const auto shifts = wsvec.empty() ? std::nullopt : wannier90::read_wsvec(wsvec, hoppings);
  if (!wsvec.empty())
    notes.push_back(wsvec.filename().string() +
                    (shifts ? " is applied"
                            : " is not applied again: its heading says that the hoppings have it already"));
  Blocks blocks;
  const auto block_at = [&](const Cell& distance) -> ZMatrix& {
    if (!blocks.contains(distance) && static_cast<double>(blocks.size() + 1) * m * m > most_block_entries) {
      throw io::input_error(
          path, 0,
          fmt::format(
              "{} orbitals in each of {} or more cells make blocks of over 2^27 entries, which is the limit",
              m, blocks.size() + 1));
    }
    return blocks.try_emplace(distance, m, m).first->second;
  };
  block_at({});
  for (const auto& [key, value] : hoppings.entries) {
    if (shifts && !shifts->contains(key)) {
      throw io::input_error(wsvec, 0,
                            fmt::format("there is no entry for R = ({}, {}, {}) and orbitals {}, {} of {}",
                                        key[0], key[1], key[2], key[3], key[4], path.filename().string()));
    }
    if (value == 0.0) continue;
    const std::vector<Cell> spread = shifts ? shifts->at(key) : std::vector{Cell{}};
    for (const Cell& shift : spread) {
      Cell distance = axes_from(axis);
      for (int& steps : distance) steps = key[steps] + shift[steps];
      wire.is_periodic = {wire.is_periodic[0] || distance[1] != 0, wire.is_periodic[1] || distance[2] != 0};
      if (!keeps_across) distance = {distance[0]};
      block_at(opposite(distance));
      block_at(distance)(key[3] - 1, key[4] - 1) += value / static_cast<double>(spread.size());
    }
  }
  if ((wire.is_periodic[0] || wire.is_periodic[1]) && !keeps_across) notes.push_back(one_kpoint_note({}));
  for (auto& [distance, block] : blocks) {
    if (distance < Cell{}) continue;
    const ZMatrix mirrored = blocks.at(opposite(distance)).adjoint();
    if (const double off = (block - mirrored).largest(); off > printed_precision) {
      throw io::input_error(
          path, 0,
          fmt::format("H is not Hermitian: the hoppings over {} cells differ from those back by {:.2g} eV",
                      distance[0], off));
    }
    block = 0.5 * (block + mirrored);
    blocks.at(opposite(distance)) = block.adjoint();
  }
  return blocks;
}

/// The cells first, first + step, and so on.
struct Cells {
  int first;
  int step;
  int count;
};

SparseMatrix between(const WannierWire& wire, std::array<int, 2> repeat, Cells from, Cells to, Stretch own) {
  const int m = wire.orbitals();
  const int copies = repeat[0] * repeat[1];
  const bool is_periodic =
      std::ranges::any_of(wire.blocks, [](const auto& at) { return at.first != Cell{at.first[0]}; });
  SparseMatrix matrix{from.count * copies * m, to.count * copies * m, {}, {}, {}, wire.origin};
  for (auto row = static_cast<int>(own.first * copies); row < own.end * copies; ++row) {
    const std::array<int, 2> place{row % copies / repeat[1], row % repeat[1]};
    for (const auto& [distance, block] : wire.blocks) {
      int col = (from.first + row / copies * from.step + distance[0] - to.first) * to.step;
      if (col < 0 || col >= to.count) continue;
      std::array<int, 2> cell{};
      for (int axis = 0; axis < 2; ++axis) {
        const int reached = place[axis] + distance[axis + 1];
        const int within = (reached % repeat[axis] + repeat[axis]) % repeat[axis];
        cell[axis] = (reached - within) / repeat[axis];
        col = col * repeat[axis] + within;
      }
      for (int k = 0; k < m * m; ++k) {
        if (block.data()[k] != 0.0) matrix.add(row * m + k % m, col * m + k / m, block.data()[k]);
      }
      if (is_periodic) matrix.cells.resize(matrix.values.size(), cell);
    }
  }
  return matrix;
}

/// Most jobs need these only for the pictures, so a file that cannot be read costs a note.
void place_orbitals(const fs::path& path, Hoppings& hoppings, int axis, WannierWire& wire) {
  try {
    if (const fs::path xyz = beside(path, "_centres.xyz"); !xyz.empty())
      hoppings.centres = wannier90::read_centres(xyz, hoppings.orbitals);
    if (hoppings.centres.empty()) return;
    if (const fs::path win = beside(path, ".win"); !hoppings.lattice && !win.empty())
      hoppings.lattice = wannier90::read_lattice(win);
  } catch (const Error& error) {
    wire.notes.push_back(std::string("the pictures get no positions: ") + error.what());
    return;
  }
  for (std::size_t k = 0; const int along : axes_from(axis)) {
    const auto [least, most] =
        std::ranges::minmax(hoppings.centres, {}, [&](const auto& point) { return point[along]; });
    wire.lattice[k][along] = most[along] - least[along] + 1;
    if (hoppings.lattice) wire.lattice[k] = (*hoppings.lattice)[along];
    for (double& length : wire.lattice[k++]) length *= nm_in_an_angstrom;
  }
  if (!hoppings.lattice) {
    wire.notes.emplace_back(
        "there is no .win file with the lattice vectors, so the pictures set the cells side by side");
  }
  wire.has_true_positions = hoppings.lattice.has_value();
  wire.centres = std::move(hoppings.centres);
  for (auto& centre : wire.centres) {
    for (double& coordinate : centre) coordinate *= nm_in_an_angstrom;
  }
}

}  // namespace

double WannierWire::hoppings_in_a_cell() const {
  std::int64_t count = 0;
  for (const auto& [distance, block] : blocks)
    count += std::count_if(block.data(), block.data() + std::ptrdiff_t{orbitals()} * orbitals(),
                           [](Complex value) { return value != 0.0; });
  return static_cast<double>(count);
}

WannierWire read_wannier90(const fs::path& file, int direction, int cells, bool keeps_across) {
  Hoppings hoppings = wannier90::read_hoppings(file);
  WannierWire wire{file.string()};
  wire.blocks = blocks_along(file, hoppings, direction - 1, keeps_across, wire);
  const int m = wire.orbitals();
  const int reach = wire.reach();
  if (reach == 0) {
    throw io::input_error(file, 0,
                          fmt::format("there are no hoppings along wannier90.direction = {}", direction));
  }
  if (cells < reach) {
    throw io::input_error(
        file, 0, fmt::format("the hoppings reach {0} cells, so wannier90.cells must be at least {0}", reach));
  }
  if (static_cast<double>(cells) * m * m * static_cast<double>(wire.blocks.size()) > 0x1p31) {
    throw io::input_error(
        file, 0, fmt::format("wannier90.cells = {} makes over 2^31 hoppings, which is the limit", cells));
  }
  wire.notes.push_back(fmt::format("the hoppings reach {} cell{}, so a lead's layer has {} orbitals", reach,
                                   reach == 1 ? "" : "s", reach * m));
  place_orbitals(file, hoppings, direction - 1, wire);
  return wire;
}

Device make_device_share(const WannierWire& wire, int cells, std::array<int, 2> repeat, Stretch own,
                         std::span<const double> potential) {
  const int reach = wire.reach();
  const auto rows = [&](Cells from, Cells to, Stretch some) { return between(wire, repeat, from, to, some); };
  const Cells inside{0, 1, cells};
  Device device{rows(inside, inside, own)};
  SparseMatrix& h = device.hamiltonian;
  const std::array shape{cells, repeat[0], repeat[1]};
  const std::int64_t copies = repeat[0] * repeat[1];
  for (auto row = static_cast<Index>(own.first * copies * wire.orbitals()); const double value : potential) {
    h.add(row, row, value);
    ++row;
  }
  if (!h.cells.empty()) h.cells.resize(h.values.size());
  for (const Cells layer : {Cells{-1, -1, reach}, Cells{cells, 1, reach}}) {
    const Cells next{layer.first + reach * layer.step, layer.step, reach};
    const Stretch touching = layer.step < 0 ? Stretch{0, reach} : Stretch{cells - reach, cells};
    device.leads.push_back(
        {"", rows(layer, layer, {0, reach}), rows(layer, next, {0, reach}), rows(inside, layer, touching)});
  }
  for (std::int64_t cell = own.first * copies; cell < own.end * copies; ++cell) {
    const std::array<int, 3> steps = indices_of(shape, cell);
    for (std::array<double, 3> position : wire.centres) {
      for (int k = 0; k < 9; ++k) position[k % 3] += steps[k / 3] * wire.lattice[k / 3][k % 3];
      device.positions.push_back(position);
    }
  }
  for (std::size_t across = 0; across < 2 && wire.has_true_positions; ++across) {
    for (double& length : device.lattice.emplace_back(wire.lattice[across + 1]))
      length *= wire.is_periodic[across] ? repeat[across] : 0;
  }
  return device;
}

}  // namespace findgf::transport
