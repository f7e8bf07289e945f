#include "transport/modes/real_space.hpp"

namespace findgf::transport {
namespace {

/// A slice's shapes times a block: the real parts' columns, and then the imaginary parts'.
class HalfExpanded {
 public:
  HalfExpanded(dense::Kernels& kernels, const ValleyModes& modes)
      : kernels_(kernels),
        modes_(modes),
        block_(kernels.workspace(), std::ranges::max(modes.counts), 2 * std::ranges::max(modes.counts), true),
        product_(kernels.workspace(), modes.nodes, block_.cols, true) {}

  /// A part that is known to give nothing may be left out.
  void take(const Complex* block, int from, int to, bool with_real) {
    const int rows = modes_.counts[from];
    right_ = modes_.shapes_of(to);
    first_ = with_real ? 0 : right_.cols;
    for (int j = 0; j < right_.cols; ++j) {
      for (int i = 0; i < rows; ++i) {
        block_.re[i + j * block_.ld] = block[i + j * rows].real();
        block_.re[i + (j + right_.cols) * block_.ld] = block[i + j * rows].imag();
      }
    }
    const int cols = 2 * right_.cols - first_;
    kernels_.multiply(product_.block(0, first_, modes_.nodes, cols), dense::assign, modes_.shapes_of(from),
                      block_.block(0, first_, rows, cols));
  }

  /// From each node to the one `offset` places on in the second slice: the real parts, and the imaginary
  /// ones.
  void entries_at(Index offset, std::vector<double>& parts) const {
    parts.assign(2 * static_cast<std::size_t>(modes_.nodes), 0);
    const int count = modes_.nodes - offset;
    for (int k = first_; k < 2 * right_.cols; ++k) {
      const bool is_real = k < right_.cols;
      double* __restrict sums = &parts[is_real ? 0 : modes_.nodes];
      const double* left = product_.re + k * product_.ld;
      const double* right = right_.re + (is_real ? k : k - right_.cols) * right_.ld + offset;
      for (int i = 0; i < count; ++i) sums[i] += left[i] * right[i];
    }
  }

 private:
  dense::Kernels& kernels_;
  const ValleyModes& modes_;
  dense::Buffer block_;
  dense::Buffer product_;
  dense::Matrix right_;
  int first_ = 0;  // of the product's columns
};

}  // namespace

Stretch slices_with(const ValleyModes& modes, Stretch sites) {
  return sites.size() > 0 ? Stretch{sites.first / modes.nodes, (sites.end - 1) / modes.nodes + 1} : Stretch();
}

std::vector<Complex> in_modes(const Communicator& comm, dense::Kernels& kernels, const ValleyModes& modes,
                              Stretch sites, std::span<const Complex> values) {
  std::vector<Complex> blocks(modes.entries(/*with_onward=*/false));
  const int most = std::ranges::max(modes.counts);
  const dense::Buffer weighted(kernels.workspace(), modes.nodes, most, true);
  const dense::Buffer product(kernels.workspace(), most, most, true);
  std::vector<double> weights(modes.nodes);
  const Stretch slices = slices_with(modes, sites);
  for (auto x = static_cast<int>(slices.first); x < slices.end; ++x) {
    const Stretch own = Stretch{x, x + 1}.times(modes.nodes).within(sites);
    const int count = modes.counts[x];
    const auto size = static_cast<int>(own.size());
    const dense::Matrix shapes =
        modes.shapes_of(x).block(static_cast<int>(own.first % modes.nodes), 0, size, count);
    for (const Complex part : {Complex(1, 0), Complex(0, 1)}) {
      for (int i = 0; i < size; ++i)
        weights[i] = dense::times(values[own.first - sites.first + i], std::conj(part)).real();
      if (std::ranges::count(std::span(weights).first(size), 0) == size) continue;
      for (int k = 0; k < count; ++k) {
        std::transform(weights.data(), weights.data() + size, shapes.re + k * shapes.ld,
                       weighted.re + k * weighted.ld, std::multiplies());
      }
      kernels.multiply(product.block(0, 0, count, count), dense::assign, shapes, dense::transposed,
                       weighted.block(0, 0, size, count), dense::plain);
      Complex* entry = &blocks[modes.first_entries[x]];
      for (int j = 0; j < count; ++j) {
        for (int i = 0; i < count; ++i)
          *entry++ += part * product.re[std::max(i, j) + std::min(i, j) * product.ld];
      }
    }
  }
  comm.reduce(std::span(reinterpret_cast<double*>(blocks.data()), 2 * blocks.size()), MPI_SUM);
  return blocks;
}

void in_real_space(dense::Kernels& kernels, const ValleyModes& modes, std::span<const Complex> blocks,
                   Symmetry symmetry, const DeviceRows& rows, std::span<Complex> values) {
  const bool has_bonds = rows.bonds.size() > 0;
  const bool is_symmetric = symmetry == Symmetry::symmetric;
  const Index nodes = modes.nodes;
  HalfExpanded within(kernels, modes);
  HalfExpanded onward(kernels, modes);
  struct Diagonal {
    Index offset;
    int slice = -1;  // that the parts are of
    std::vector<double> parts{};
  };
  std::vector<Diagonal> diagonals;
  std::vector<double> on_sites;
  auto element = rows.elements.begin();
  Complex* value = values.data();
  const Stretch slices = slices_with(modes, rows.sites);
  for (auto x = static_cast<int>(slices.first); x < slices.end; ++x) {
    within.take(&blocks[modes.first_entries[x]], x, x, is_symmetric || has_bonds);
    if (!has_bonds) {
      within.entries_at(0, on_sites);
      const Stretch own = Stretch{x, x + 1}.times(nodes).within(rows.sites);
      for (std::int64_t node = own.first % nodes, end = node + own.size(); node < end; ++node)
        *value++ = {on_sites[node], on_sites[node + nodes]};
      continue;
    }
    if (x + 1 < modes.slices())
      onward.take(&blocks[modes.first_entries[modes.slices() + x]], x, x + 1, /*with_real=*/true);
    for (; element != rows.elements.end() && element->row < (x + 1) * nodes; ++element) {
      const Index offset = element->col - element->row;
      auto diagonal = diagonals.begin();
      while (diagonal != diagonals.end() && diagonal->offset != offset) ++diagonal;
      if (diagonal == diagonals.end()) diagonal = diagonals.insert(diagonal, {offset});
      if (std::exchange(diagonal->slice, x) != x)
        offset == nodes ? onward.entries_at(0, diagonal->parts) : within.entries_at(offset, diagonal->parts);
      const double* parts = &diagonal->parts[element->row - x * nodes];
      *value++ = {parts[0], parts[nodes]};
      if (offset > 0) *value++ = {is_symmetric ? parts[0] : -parts[0], parts[nodes]};
    }
  }
}

void LaneExpansion::expand(int slice, const dense::LaneMatrix& block, const dense::Matrix& diagonal) {
  const int count = block.rows;
  const int pairs = count * (count + 1) / 2;
  if (std::exchange(slice_, slice) != slice) {
    const dense::Matrix shapes = modes_.shapes_of(slice);
    if (products_.cols != pairs) products_ = {kernels_.workspace(), shapes.rows, pairs, true};
    double* __restrict product = products_.re;
    for (int j = 0; j < count; ++j) {
      for (int i = j; i < count; ++i, product += products_.ld) {
        const double* left = shapes.re + i * shapes.ld;
        const double* right = shapes.re + j * shapes.ld;
        const double times = i == j ? 1 : 2;
        for (int node = 0; node < shapes.rows; ++node) product[node] = times * left[node] * right[node];
      }
    }
  }
  const dense::Buffer room(kernels_.workspace(), diagonal.cols, pairs, true);
  double* next = room.re;
  for (int j = 0; j < count; ++j) next = std::copy_n(block.at(j, j), (count - j) * diagonal.cols, next);
  kernels_.multiply(diagonal, dense::assign, products_, dense::plain,
                    {room.re, nullptr, diagonal.cols, pairs, diagonal.cols}, dense::transposed);
}

}  // namespace findgf::transport
