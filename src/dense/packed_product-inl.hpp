// The product of large matrices, compiled once for each instruction set by vector_kernels.cpp.
//
// The operands are packed into panels, and a complex product takes three real ones in place of four:
// (a + ib)(c + id) has the imaginary part ad + bc, and the real part (a + b)(c − d) + ad − bc. The imaginary
// part is summed as usual, so that a tiny one, such as a density of states in a gap, keeps its digits.

namespace findgf::dense::HWY_NAMESPACE::packed {

constexpr int tile_vectors = 3;
constexpr int tile_rows = tile_vectors * lanes;
constexpr int tile_cols = registers / 4;

// A panel of `b` stays in the first-level cache while a block of `a` streams by from the second.
constexpr int panel_depth = registers == 32 ? 288 : 384;  // of all planes
constexpr int block_rows = lanes == 8 ? 144 : 48;
constexpr int slab_cols = 576;
static_assert(panel_depth * (block_rows + slab_cols) <= KernelTable::scratch_doubles);

template <bool IsComplex>
constexpr int planes = IsComplex ? 3 : 1;

enum class Side { a, b };

/// An operand's rows, or for `b` its columns, in panels of a tile's width. The planes of a panel follow each
/// other in the order of their use.
template <bool IsComplex, Side Which>
class Panels {
  static constexpr int width = Which == Side::a ? tile_rows : tile_cols;

 public:
  Panels(double* data, int depth)
      : data_(data), depth_(depth), plane_(std::ptrdiff_t{width} * in_whole_vectors(depth)) {}

  [[nodiscard]] std::ptrdiff_t plane() const { return plane_; }
  [[nodiscard]] double* panel(int first) const { return data_ + first / width * planes<IsComplex> * plane_; }

  /// Takes rows [first, first + count) of op(source), from column k on. With a mirror_sign, their square is
  /// whole.
  HWY_NOINLINE void pack(const Matrix& source, Op op, int first, int count, int k) const {
    const double sign = IsComplex && op.conjugate ? -1 : 1;
    // So many columns are read as they lie, and the rest across.
    int straight = op.transpose ? 0 : depth_;
    if (op.mirror_sign != 0) straight = std::clamp(first + count - k, 0, depth_);
    if (straight > 0) pack_rows(source.block(first, k, count, straight), hn::Set(tag, sign));
    if (straight == depth_) return;
    pack_columns(source.block(k + straight, first, depth_ - straight, count),
                 hn::Set(tag, op.mirror_sign < 0 ? -sign : sign), straight);
  }

 private:
  static HWY_INLINE void put(double* at, std::ptrdiff_t plane, Vec re, Vec im) {
    if constexpr (!IsComplex) return hn::Store(re, tag, at);
    hn::Store(Which == Side::a ? re : im, tag, at);
    hn::Store(Which == Side::a ? im : re, tag, at + plane);
    hn::Store(Which == Side::a ? re + im : re - im, tag, at + 2 * plane);
  }

  HWY_INLINE void pack_rows(const Matrix source, Vec sign) const {
    constexpr int band = 8;
    const std::ptrdiff_t plane = plane_;
    for (int col = 0; col < source.cols; col += band) {
      const int end = std::min(source.cols, col + band);
      double* panel = data_;
      for (int row = 0; row < source.rows; row += width, panel += planes<IsComplex> * plane) {
        for (std::ptrdiff_t k = col; k < end; ++k) {
          FINDGF_UNROLL for (int i = 0; i < width; i += lanes) {
            const std::ptrdiff_t from = row + i + k * source.ld;
            if (i % 8 == 0) {
              __builtin_prefetch(source.re + from + band * source.ld, 0, 2);
              if constexpr (IsComplex) __builtin_prefetch(source.im + from + band * source.ld, 0, 2);
            }
            const Vec re = hn::LoadU(tag, source.re + from);
            put(panel + k * width + i, plane, re, IsComplex ? sign * hn::LoadU(tag, source.im + from) : re);
          }
        }
      }
    }
  }

  HWY_INLINE void pack_columns(const Matrix source, Vec sign, std::ptrdiff_t done) const {
    const std::ptrdiff_t plane = plane_;
    for (int col = 0; col < source.cols; col += lanes) {
      double* to = panel(col) + col % width + done * width;
      for (std::ptrdiff_t k = 0; k < source.rows; k += lanes) {
        Vec re[lanes];
        Vec im[lanes];
        load_transposed(re, source.re + k + col * source.ld, source.ld, source.cols - col);
        if constexpr (IsComplex)
          load_transposed(im, source.im + k + col * source.ld, source.ld, source.cols - col);
        FINDGF_UNROLL for (int i = 0; i < lanes; ++i) {
          put(to + (k + i) * width, plane, IsComplex ? re[i] : sign * re[i],
              IsComplex ? sign * im[i] : re[i]);
        }
      }
    }
  }

  double* data_;
  int depth_;
  std::ptrdiff_t plane_;
};

/// What the tiles of a block have in common.
struct Pass {
  std::ptrdiff_t a_plane;
  std::ptrdiff_t b_plane;
  int depth;
  double sign;
  bool accumulate;
};

/// sums += a·b for one plane of each panel. Meanwhile the tile of `upcoming`, if any, is fetched.
template <int Vectors>
HWY_INLINE void add_products(Vec (&sums)[tile_cols][Vectors], const double* a, const double* b, int depth,
                             const double* upcoming, std::ptrdiff_t ld) {
  const auto step = [&]() HWY_ATTR {
    Vec x[Vectors];
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) x[v] = hn::Load(tag, a + v * lanes);
    FINDGF_UNROLL for (int j = 0; j < tile_cols; ++j) {
      const Vec p = hn::Set(tag, b[j]);
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) sums[j][v] = hn::MulAdd(x[v], p, sums[j][v]);
    }
    a += tile_rows;
    b += tile_cols;
  };
  const double* end = b + std::ptrdiff_t{depth} * tile_cols;
  if (upcoming != nullptr) {
    _Pragma("GCC unroll 1") for (int j = std::min(depth, tile_cols); j > 0; --j, upcoming += ld) {
      FINDGF_UNROLL for (int i = 0; i < Vectors * lanes + 7; i += 8) {
        __builtin_prefetch(upcoming + std::min(i, Vectors * lanes - 1));
      }
      step();
    }
  }
  _Pragma("GCC unroll 4") while (b != end) step();
}

template <int Vectors>
HWY_INLINE void store_tile(const Vec (&sums)[tile_cols][Vectors], double* c, std::ptrdiff_t ld, int rows,
                           int cols, const Pass& pass) {
  const Vec factor = hn::Set(tag, pass.sign);
  if (rows == Vectors * lanes && cols == tile_cols && pass.accumulate) {
    FINDGF_UNROLL for (int j = 0; j < tile_cols; ++j) {
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
        double* at = c + j * ld + v * lanes;
        hn::StoreU(hn::MulAdd(factor, sums[j][v], hn::LoadU(tag, at)), tag, at);
      }
    }
    return;
  }
  const Mask last = hn::FirstN(tag, rows - (Vectors - 1) * lanes);
  const bool accumulate = pass.accumulate;
  FINDGF_UNROLL for (int j = 0; j < tile_cols; ++j) {
    if (j >= cols) break;
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      double* at = c + j * ld + v * lanes;
      const Vec value = accumulate ? hn::MulAdd(factor, sums[j][v], hn::LoadU(tag, at)) : factor * sums[j][v];
      v + 1 < Vectors ? hn::StoreU(value, tag, at) : store_masked(value, last, at);
    }
  }
}

template <bool IsComplex, int Vectors>
HWY_INLINE void multiply_tile(const Matrix& c, const double* a, const double* b, const Pass& pass) {
  Vec sums[tile_cols][Vectors];
  const auto each = [](auto visit) HWY_ATTR {
    FINDGF_UNROLL for (int j = 0; j < tile_cols; ++j) {
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) visit(j, v);
    }
  };
  each([&](int j, int v) HWY_ATTR { sums[j][v] = hn::Zero(tag); });
  add_products(sums, a, b, pass.depth, IsComplex ? c.im : c.re, c.ld);
  if constexpr (IsComplex) {
    // bc is summed from zero: on top of ad, it would be rounded as the larger sum is.
    Vec ad[tile_cols][Vectors];
    each([&](int j, int v) HWY_ATTR {
      ad[j][v] = sums[j][v];
      sums[j][v] = hn::Zero(tag);
    });
    add_products(sums, a + pass.a_plane, b + pass.b_plane, pass.depth, c.re, c.ld);
    each([&](int j, int v) HWY_ATTR { sums[j][v] += ad[j][v]; });
    store_tile(sums, c.im, c.ld, c.rows, c.cols, pass);
    each([&](int j, int v) HWY_ATTR { sums[j][v] = hn::MulSub(hn::Set(tag, 2), ad[j][v], sums[j][v]); });
    add_products(sums, a + 2 * pass.a_plane, b + 2 * pass.b_plane, pass.depth, nullptr, 0);
  }
  store_tile(sums, c.re, c.ld, c.rows, c.cols, pass);
}

/// A column of tiles, from row `first` on, which is a multiple of the vector length.
template <bool IsComplex>
HWY_NOINLINE void multiply_strip(const Matrix c, int first, const Panels<IsComplex, Side::a> a,
                                 const double* b, const Pass pass) {
  for (int row = first; row < c.rows;) {
    const int rows = std::min(c.rows - row, tile_rows - row % tile_rows);
    const Matrix tile = c.block(row, 0, rows, c.cols);
    const double* panel = a.panel(row) + row % tile_rows;
    if (rows > 2 * lanes) {
      multiply_tile<IsComplex, 3>(tile, panel, b, pass);
    } else if (rows > lanes) {
      multiply_tile<IsComplex, 2>(tile, panel, b, pass);
    } else {
      multiply_tile<IsComplex, 1>(tile, panel, b, pass);
    }
    row += rows;
  }
}

/// An entry's rounding depends on the depth alone, and so not on the window.
template <bool IsComplex>
void multiply(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
              double* scratch, Window window, bool mirrors) {
  const int depth = op_a.transpose ? a.rows : a.cols;
  const int depth_step = even_part(depth, panel_depth / planes<IsComplex>, lanes);
  const int col_step = even_part(window.end_col - window.first_col, slab_cols, tile_cols);
  // A shallow block may be taller.
  const int row_step = panel_depth * block_rows / (planes<IsComplex> * depth_step) / tile_rows * tile_rows;
  for (int col = window.first_col; col < window.end_col; col += col_step) {
    const int cols = std::min(col_step, window.end_col - col);
    const int first_row = std::max(window.first_row, update.first_row(col));
    if (first_row >= window.end_row) break;
    for (int k = 0; k < depth; k += depth_step) {
      const int part = std::min(depth_step, depth - k);
      const Panels<IsComplex, Side::a> block(scratch, part);
      const Panels<IsComplex, Side::b> slab(block.panel(std::min(row_step, c.rows + tile_rows - 1)), part);
      const Pass pass{block.plane(), slab.plane(), part, update.sign, update.accumulate || k > 0};
      slab.pack(b, op_b.then(transposed), col, cols, k);
      for (int row = first_row; row < window.end_row; row += row_step) {
        const int rows = std::min(row_step, window.end_row - row);
        if (mirrors && op_a.mirror_sign != 0 && k < row + rows && row < k + part)
          mirror_planes(a.block(row, row, rows, rows), op_a.mirror_sign);
        block.pack(a, op_a, row, rows, k);
        for (int j = 0; j < cols && update.first_row(col + j) < row + rows; j += tile_cols) {
          const int above = std::max(0, update.first_row(col + j) - row) / lanes * lanes;
          multiply_strip(c.block(row, col + j, rows, std::min(tile_cols, cols - j)), above, block,
                         slab.panel(j), pass);
        }
      }
    }
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE::packed
