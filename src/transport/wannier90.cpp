#include "transport/wannier90.hpp"

#include <fmt/core.h>

#include <map>
#include <numeric>

#include "dense/zmatrix.hpp"
#include "io/fields.hpp"
#include "io/text_file.hpp"

namespace findgf::transport {
namespace {

using dense::ZMatrix;
using io::BadLine;
using io::Fields;

constexpr std::int64_t farthest_cell = 100000;
constexpr double printed_precision = 1e-4;  // eV; the files have six decimals

/// R, then the two orbitals from 1.
using Key = std::array<int, 5>;

/// Takes the numbers of a file in turn.
class Records {
 public:
  explicit Records(const std::filesystem::path& path) : file_(path) {
    std::string_view heading;
    if (!file_.read_line(heading)) throw file_.error("the file is empty");
  }

  /// The next line that has anything on it.
  bool advance() {
    while (file_.read_line(line_)) {
      if (!Fields(line_).done()) return true;
    }
    return false;
  }
  Fields next(const char* what) {
    if (!advance()) throw BadLine(std::string("the file is cut short, before ") + what);
    return Fields(line_);
  }

  /// The line, with blanks put between fixed-width fields if any touch.
  Fields apart(std::size_t integers, std::size_t reals) {
    std::size_t words = 0;
    for (Fields fields(line_); !fields.done(); fields.word()) ++words;
    if (words > integers + reals) throw BadLine("the line has too many numbers");
    if (words == integers + reals || line_.size() < 5 * integers + 12 * reals) return Fields(line_);
    spaced_.clear();
    for (std::size_t k = 0, at = 0; k < integers + reals; at += k++ < integers ? 5 : 12) {
      spaced_.append(line_.substr(at, k < integers ? 5 : 12)).push_back(' ');
    }
    return Fields(spaced_);
  }

  template <class Parse>
  void guarded(Parse parse) {
    try {
      parse();
    } catch (const BadLine& bad) {
      throw file_.error(bad.what());
    }
  }

 private:
  io::TextFile file_;
  std::string_view line_;
  std::string spaced_;
};

int bounded(Fields& fields, const char* what, std::int64_t least, std::int64_t most) {
  const std::int64_t value = fields.integer(what);
  if (value < least || value > most)
    throw BadLine(fmt::format("{} is {}, out of the range {} to {}", what, value, least, most));
  return static_cast<int>(value);
}

Key read_key(Fields& fields, int orbitals) {
  Key key{};
  for (int k = 0; k < 3; ++k) key[k] = bounded(fields, "a lattice index", -farthest_cell, farthest_cell);
  for (int k = 3; k < 5; ++k) key[k] = bounded(fields, "an orbital index", 1, orbitals);
  return key;
}

struct Hoppings {
  int orbitals = 0;
  std::vector<std::pair<Key, Complex>> entries;  // divided by their weights
};

Hoppings read_hr(const std::filesystem::path& path) {
  Records records(path);
  Hoppings hoppings;
  records.guarded([&] {
    Fields fields = records.next("the number of orbitals");
    const int m = hoppings.orbitals = bounded(fields, "the number of orbitals", 1, 99999);
    fields = records.next("the number of lattice vectors");
    const int vectors = bounded(fields, "the number of lattice vectors", 1, 1 << 24);
    std::vector<int> weights;
    while (std::ssize(weights) < vectors) {
      for (fields = records.next("the weights"); !fields.done();)
        weights.push_back(bounded(fields, "a weight", 1, 99999));
    }
    if (std::ssize(weights) > vectors) throw BadLine("there are more weights than lattice vectors");
    for (const int weight : weights) {
      for (std::int64_t k = 0; k < std::int64_t{m} * m; ++k) {
        records.next("the last hopping");
        fields = records.apart(5, 2);
        const Key key = read_key(fields, m);
        if (k > 0 && !std::equal(key.begin(), key.begin() + 3, hoppings.entries.back().first.begin())) {
          throw BadLine("the lattice vector changes before all its orbitals have been given");
        }
        const double re = fields.real("the real part");
        hoppings.entries.emplace_back(
            key, Complex(re, fields.real("the imaginary part")) / static_cast<double>(weight));
      }
    }
    if (records.advance()) throw BadLine("there are more hoppings than the header says");
  });
  return hoppings;
}

/// The shifts along the wire over which each hopping is spread.
std::map<Key, std::vector<int>> read_wsvec(const std::filesystem::path& path, int orbitals, int axis) {
  Records records(path);
  std::map<Key, std::vector<int>> shifts;
  records.guarded([&] {
    while (records.advance()) {
      Fields fields = records.apart(5, 0);
      std::vector<int>& list = shifts[read_key(fields, orbitals)];
      fields = records.next("a number of shifts");
      for (int count = bounded(fields, "the number of shifts", 1, 1000); count > 0; --count) {
        records.next("a shift");
        fields = records.apart(3, 0);
        for (int k = 0; k < 3; ++k) {
          const int shift = bounded(fields, "a shift", -farthest_cell, farthest_cell);
          if (k == axis) list.push_back(shift);
        }
      }
    }
  });
  return shifts;
}

/// ⟨0|H|d⟩ for each distance d along the wire, at k = 0 across it.
using Blocks = std::map<int, ZMatrix>;

Blocks blocks_along(const std::filesystem::path& path, int axis, std::vector<std::string>& notes) {
  const Hoppings hoppings = read_hr(path);
  const int m = hoppings.orbitals;
  std::string name = path.filename().string();
  std::filesystem::path wsvec;
  if (const std::size_t at = name.rfind("_hr.dat"); at != std::string::npos) {
    for (const char* ending : {"_wsvec.dat.gz", "_wsvec.dat"}) {
      const std::filesystem::path candidate = path.parent_path() / (name.substr(0, at) + ending);
      if (std::filesystem::exists(candidate)) wsvec = candidate;
    }
  }
  std::map<Key, std::vector<int>> shifts;
  if (!wsvec.empty()) {
    shifts = read_wsvec(wsvec, m, axis);
    notes.push_back(wsvec.filename().string() + " is applied");
  }
  Blocks blocks;
  blocks.try_emplace(0, m, m);
  for (const auto& [key, value] : hoppings.entries) {
    const auto found = shifts.find(key);
    if (!wsvec.empty() && found == shifts.end()) {
      throw io::input_error(wsvec, 0,
                            fmt::format("there is no entry for R = ({}, {}, {}) and orbitals {}, {} of {}",
                                        key[0], key[1], key[2], key[3], key[4], name));
    }
    if (value == 0.0) continue;
    const std::vector<int> spread = wsvec.empty() ? std::vector{0} : found->second;
    for (const int shift : spread) {
      blocks.try_emplace(-key[axis] - shift, m, m);
      blocks.try_emplace(key[axis] + shift, m, m).first->second(key[3] - 1, key[4] - 1) +=
          value / static_cast<double>(spread.size());
    }
  }
  for (auto& [distance, block] : blocks) {
    if (distance < 0) continue;
    const ZMatrix mirrored = blocks.at(-distance).adjoint();
    if (const double off = (block - mirrored).largest(); off > printed_precision) {
      throw io::input_error(
          path, 0,
          fmt::format("H is not Hermitian: the hoppings over {} cells differ from those back by {:.2g} eV",
                      distance, off));
    }
    block = 0.5 * (block + mirrored);
    blocks.at(-distance) = block.adjoint();
  }
  return blocks;
}

/// The cells first, first + step, and so on.
struct Cells {
  int first;
  int step;
  int count;
};

SparseMatrix between(const Blocks& blocks, Cells from, Cells to, const std::string& origin) {
  const int m = blocks.at(0).rows();
  SparseMatrix matrix{from.count * m, to.count * m, {}, {}, {}, origin};
  for (int a = 0; a < from.count; ++a) {
    for (const auto& [distance, block] : blocks) {
      const int b = (from.first + a * from.step + distance - to.first) * to.step;
      for (int k = 0; k < m * m && b >= 0 && b < to.count; ++k) {
        if (block.data()[k] != 0.0) matrix.add(a * m + k % m, b * m + k / m, block.data()[k]);
      }
    }
  }
  return matrix;
}

}  // namespace

Device read_wannier90(const std::filesystem::path& hr_file, int direction, int cells,
                      std::vector<std::string>& notes) {
  const Blocks blocks = blocks_along(hr_file, direction - 1, notes);
  const int m = blocks.at(0).rows();
  const int reach = blocks.rbegin()->first;
  if (reach == 0) {
    throw io::input_error(hr_file, 0,
                          fmt::format("there are no hoppings along wannier90.direction = {}", direction));
  }
  if (cells < reach) {
    throw io::input_error(
        hr_file, 0,
        fmt::format("the hoppings reach {0} cells, so wannier90.cells must be at least {0}", reach));
  }
  if (static_cast<double>(cells) * m * m * static_cast<double>(blocks.size()) > 0x1p31) {
    throw io::input_error(
        hr_file, 0, fmt::format("wannier90.cells = {} makes over 2^31 hoppings, which is the limit", cells));
  }
  notes.push_back(
      fmt::format("the hoppings reach {} cells, so a lead's layer has {} orbitals", reach, reach * m));
  const std::string origin = hr_file.string();
  const Cells inside{0, 1, cells};
  Device device{between(blocks, inside, inside, origin)};
  for (const Cells layer : {Cells{-1, -1, reach}, Cells{cells, 1, reach}}) {
    const Cells next{layer.first + reach * layer.step, layer.step, reach};
    device.leads.push_back({"", between(blocks, layer, layer, origin), between(blocks, layer, next, origin),
                            between(blocks, inside, layer, origin)});
  }
  return device;
}

}  // namespace findgf::transport
