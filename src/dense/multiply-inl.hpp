// The matrix product, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

// A tile of the product fills the register file: 32 registers with AVX-512 and NEON, 16 with AVX2.
constexpr int tile_cols = 6;
constexpr int complex_tile_vectors = (HWY_ARCH_ARM_A64 || lanes == 8) ? 2 : 1;
constexpr int real_tile_vectors = 2 * complex_tile_vectors;

// A strip of `a` stays in the first-level cache while a slab of `b` streams by from the second.
constexpr int strip_depth = 80;
constexpr int slab_cols = 40 * tile_cols;
constexpr int packing_pays_from_cols = 4 * tile_cols;
constexpr int packing_pays_from_rows = 96;
static_assert(2 * strip_depth * (real_tile_vectors * lanes + slab_cols) <= KernelTable::scratch_doubles);

struct Tile {
  const double* a_re;
  const double* a_im;
  std::ptrdiff_t a_step;
  const double* b_re;
  const double* b_im;
  std::ptrdiff_t b_step;
  std::ptrdiff_t b_col_step;
  double* c_re;
  double* c_im;
  std::ptrdiff_t c_ld;
  int rows;
  int depth;
  double re_sign;
  double im_sign;
  bool accumulate;
};

/// Asks for a block's cache lines a few at a time. All at once, they would stall the arithmetic.
class Prefetcher {
 public:
  Prefetcher() = default;
  Prefetcher(const Matrix& block, int calls)
      : re_(block.re),
        im_(block.im),
        ld_(block.ld),
        rows_(block.rows),
        cols_(block.cols),
        cols_per_call_((block.cols + calls - 1) / calls) {}

  template <bool IsComplex>
  HWY_INLINE void advance() {
    for (int count = std::min(cols_, cols_per_call_); count > 0; --count, --cols_, at_ += ld_) {
      for (int i = 0; i < rows_ + 7; i += 8) {
        __builtin_prefetch(re_ + at_ + std::min(i, rows_ - 1), 0, 2);
        if constexpr (IsComplex) __builtin_prefetch(im_ + at_ + std::min(i, rows_ - 1), 0, 2);
      }
    }
  }

 private:
  const double* re_ = nullptr;
  const double* im_ = nullptr;
  std::ptrdiff_t ld_ = 0;
  int rows_ = 0;
  int cols_ = 0;
  int cols_per_call_ = 0;
  std::ptrdiff_t at_ = 0;
};

/// What the tiles to come will need. A tile asks for it in `stages` parts.
struct Upcoming {
  static constexpr int stages = tile_cols;
  Prefetcher tile;
  Prefetcher strip;
};

enum class Arithmetic { real, complex, conjugate_b };

template <int Vectors, int Cols>
HWY_INLINE void store_tile(const Vec (&sums)[Cols][Vectors], double* c, double sign, const Tile& tile) {
  const Vec factor = hn::Set(tag, sign);
  const auto last = hn::FirstN(tag, tile.rows - (Vectors - 1) * lanes);
  const std::ptrdiff_t ld = tile.c_ld;
  const bool accumulate = tile.accumulate;
  const bool whole = lanes != 8 && tile.rows == Vectors * lanes;
  FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      double* at = c + j * ld + v * lanes;
      const Vec value = accumulate ? hn::MulAdd(factor, sums[j][v], hn::LoadU(tag, at)) : factor * sums[j][v];
      if (v + 1 < Vectors || whole) {
        hn::StoreU(value, tag, at);
      } else {
        hn::BlendedStore(value, last, tag, at);
      }
    }
  }
}

template <Arithmetic Kind, int Vectors, int Cols, bool Prefetches = false>
HWY_NOINLINE void multiply_tile(const Tile& tile, [[maybe_unused]] Upcoming& upcoming) {
  constexpr bool is_complex = Kind != Arithmetic::real;
  Vec re[Cols][Vectors];
  Vec im[Cols][Vectors];
  FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) re[j][v] = im[j][v] = hn::Zero(tag);
  }
  const double* a_re = tile.a_re;
  const double* a_im = tile.a_im;
  const double* b_re = tile.b_re;
  const double* b_im = tile.b_im;
  const std::ptrdiff_t a_step = tile.a_step;
  const std::ptrdiff_t b_step = tile.b_step;
  const std::ptrdiff_t col_step = tile.b_col_step;
  const int stage = (tile.depth + Upcoming::stages - 1) / Upcoming::stages;
  for (int rest = tile.depth; rest > 0; rest = Prefetches ? rest - stage : 0) {
    if constexpr (Prefetches) {
      upcoming.tile.advance<is_complex>();
      upcoming.strip.advance<is_complex>();
    }
    for (int k = Prefetches ? std::min(stage, rest) : rest; k > 0; --k) {
      Vec x[Vectors];
      Vec y[Vectors];
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
        x[v] = hn::LoadU(tag, a_re + v * lanes);
        if constexpr (is_complex) y[v] = hn::LoadU(tag, a_im + v * lanes);
      }
      FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
        const Vec p = hn::Set(tag, b_re[j * col_step]);
        FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
          re[j][v] = hn::MulAdd(x[v], p, re[j][v]);
          if constexpr (is_complex) im[j][v] = hn::MulAdd(y[v], p, im[j][v]);
        }
        if constexpr (is_complex) {
          const Vec q = hn::Set(tag, b_im[j * col_step]);
          FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
            if constexpr (Kind == Arithmetic::complex) {
              re[j][v] = hn::NegMulAdd(y[v], q, re[j][v]);
              im[j][v] = hn::MulAdd(x[v], q, im[j][v]);
            } else {
              re[j][v] = hn::MulAdd(y[v], q, re[j][v]);
              im[j][v] = hn::NegMulAdd(x[v], q, im[j][v]);
            }
          }
        }
      }
      a_re += a_step;
      b_re += b_step;
      if constexpr (is_complex) {
        a_im += a_step;
        b_im += b_step;
      }
    }
  }
  store_tile(re, tile.c_re, tile.re_sign, tile);
  if constexpr (is_complex) store_tile(im, tile.c_im, tile.im_sign, tile);
}

using TileKernel = void (*)(const Tile&, Upcoming&);

/// The kernel for v vectors and j columns is at (v − 1)·tile_cols + j − 1.
template <Arithmetic Kind, int... Shape>
constexpr std::array<TileKernel, sizeof...(Shape)> tile_kernels(
    std::integer_sequence<int, Shape...> /*all*/) {
  return {multiply_tile<Kind, Shape / tile_cols + 1, Shape % tile_cols + 1>...};
}

template <Arithmetic Kind>
class Product {
  static constexpr bool is_complex = Kind != Arithmetic::real;
  static constexpr int vectors = is_complex ? complex_tile_vectors : real_tile_vectors;
  static constexpr int strip_rows = vectors * lanes;
  static constexpr auto kernels = tile_kernels<Kind>(std::make_integer_sequence<int, vectors * tile_cols>());
  static constexpr std::ptrdiff_t cached_entries = 16384;

 public:
  Product(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update, double* scratch)
      : c_(c),
        a_(a),
        b_(b),
        transpose_a_(op_a.transpose),
        transpose_b_(op_b.transpose),
        update_(update),
        scratch_(scratch) {
    tile_.c_ld = c.ld;
    tile_.re_sign = update.sign;
    tile_.im_sign = op_a.conjugate ? -update.sign : update.sign;  // conj(a)·b = conj(a·conj(b))
    const std::ptrdiff_t depth = transpose_a_ ? a.rows : a.cols;
    prefetch_ = c.rows * (depth + c.cols) > cached_entries;
  }

  void run() {
    const int depth = transpose_a_ ? a_.rows : a_.cols;
    const int depth_step = depth <= strip_depth ? depth : even_part(depth, strip_depth);
    const int col_step = c_.cols <= slab_cols
                             ? c_.cols
                             : (even_part(c_.cols, slab_cols) + tile_cols - 1) / tile_cols * tile_cols;
    for (int col = 0; col < c_.cols; col += col_step) {
      const int col_end = std::min(c_.cols, col + col_step);
      for (int k = 0; k < depth; k += depth_step) {
        tile_.depth = std::min(depth_step, depth - k);
        tile_.accumulate = update_.accumulate || k > 0;
        take_slab(k, col, col_end - col, c_.rows - (update_.lower ? col : 0));
        for (int row = update_.lower ? col : 0; row < c_.rows; row += strip_rows) {
          tile_.rows = std::min(strip_rows, c_.rows - row);
          run_strip(row, k, col, update_.lower ? std::min(col_end, row + tile_.rows) : col_end);
        }
      }
    }
  }

 private:
  /// The part of `b` at hand, where it lies or packed a tile's columns at a time.
  struct Slab {
    const double* re;
    const double* im;
    std::ptrdiff_t tile_step;
  };

  void take_slab(int k, int col, int cols, int rows_served) {
    const int depth = tile_.depth;
    const Matrix b = transpose_b_ ? b_.block(col, k, cols, depth) : b_.block(k, col, depth, cols);
    if (!prefetch_ || rows_served < packing_pays_from_rows) {
      tile_.b_step = transpose_b_ ? b.ld : 1;
      tile_.b_col_step = transpose_b_ ? 1 : b.ld;
      slab_ = {b.re, b.im, tile_cols * tile_.b_col_step};
      return;
    }
    constexpr std::ptrdiff_t ld = (is_complex ? 2 : 1) * tile_cols;
    double* packed = scratch_ + std::ptrdiff_t{2} * strip_rows * strip_depth;
    tile_.b_step = ld;
    tile_.b_col_step = 1;
    slab_ = {packed, packed + tile_cols, ld * depth};
    for (int plane = 0; plane < (is_complex ? 2 : 1); ++plane) {
      const Matrix source = plane == 0 ? b.real_part() : b.imaginary_part();
      double* target = packed + std::ptrdiff_t{plane} * tile_cols;
      for (int d = 0; d < depth && transpose_b_; ++d) {
        for (int j = 0, t = 0; j < cols; j += tile_cols, ++t) {
          ask_ahead(source.re + j + d * b.ld, b.ld);
          std::memcpy(target + t * slab_.tile_step + d * ld, source.re + j + d * b.ld,
                      tile_cols * sizeof(double));
        }
      }
      for (int j = 0; j < cols && !transpose_b_; j += tile_cols, target += slab_.tile_step) {
        const int width = std::min(tile_cols, cols - j);
        transpose({target, nullptr, width, depth, ld}, source.block(0, j, depth, width), 1);
      }
    }
  }

  static int even_part(int total, int most) {
    const int parts = (total + most - 1) / most;
    return (total + parts - 1) / parts;
  }

  [[nodiscard]] Matrix strip_at(int row, int rows, int k) const {
    return transpose_a_ ? a_.block(k, row, tile_.depth, rows) : a_.block(row, k, rows, tile_.depth);
  }

  Matrix pack(const Matrix& strip) const {
    constexpr std::ptrdiff_t ld = (is_complex ? 2 : 1) * strip_rows;
    const Matrix packed{scratch_, is_complex ? scratch_ + strip_rows : nullptr, tile_.rows, tile_.depth, ld};
    if (transpose_a_) {
      transpose(packed, strip, 1);
      if constexpr (is_complex) transpose(packed.imaginary_part(), strip.imaginary_part(), 1);
      return packed;
    }
    for (int k = 0; k < strip.cols; ++k) {
      FINDGF_UNROLL for (int i = 0; i < strip_rows; i += lanes) {
        hn::StoreU(hn::LoadU(tag, strip.re + k * strip.ld + i), tag, packed.re + k * ld + i);
        if constexpr (is_complex) {
          hn::StoreU(hn::LoadU(tag, strip.im + k * strip.ld + i), tag, packed.im + k * ld + i);
        }
      }
    }
    return packed;
  }

  HWY_INLINE void run_strip(int row, int k, int col_begin, int col_end) {
    Matrix strip = strip_at(row, tile_.rows, k);
    if (transpose_a_ || (prefetch_ && col_end - col_begin >= packing_pays_from_cols)) strip = pack(strip);
    const int rows_after = std::min(strip_rows, c_.rows - row - tile_.rows);
    if (prefetch_) {
      const int tiles = (col_end - col_begin + tile_cols - 1) / tile_cols;
      upcoming_.strip = rows_after > 0 ? Prefetcher(strip_at(row + strip_rows, rows_after, k),
                                                    Upcoming::stages * std::max(1, tiles - 1))
                                       : Prefetcher();
    }
    tile_.a_step = strip.ld;
    const int rows = tile_.rows;
    std::ptrdiff_t in_b = 0;
    for (int col = col_begin; col < col_end; col += tile_cols, in_b += slab_.tile_step) {
      const int cols = std::min(tile_cols, col_end - col);
      const int skip = update_.lower && col > row ? (col - row) / lanes * lanes : 0;
      const std::ptrdiff_t in_c = row + skip + col * c_.ld;
      tile_.rows = rows - skip;
      tile_.a_re = strip.re + skip;
      tile_.b_re = slab_.re + in_b;
      tile_.c_re = c_.re + in_c;
      if constexpr (is_complex) {
        tile_.a_im = strip.im + skip;
        tile_.b_im = slab_.im + in_b;
        tile_.c_im = c_.im + in_c;
      }
      if (!prefetch_ || cols < tile_cols || tile_.rows <= strip_rows - lanes) {
        kernels[(tile_.rows - 1) / lanes * tile_cols + cols - 1](tile_, upcoming_);
        continue;
      }
      const int cols_after = std::min(tile_cols, col_end - col - tile_cols);
      upcoming_.tile = {cols_after > 0
                            ? c_.block(row, col + tile_cols, rows, cols_after)
                            : c_.block(row + rows, col_begin, rows_after, rows_after > 0 ? tile_cols : 0),
                        Upcoming::stages};
      multiply_tile<Kind, vectors, tile_cols, true>(tile_, upcoming_);
    }
  }

  const Matrix& c_;
  const Matrix& a_;
  const Matrix& b_;
  bool transpose_a_;
  bool transpose_b_;
  bool prefetch_;
  Update update_;
  double* scratch_;
  Tile tile_{};
  Slab slab_{};
  Upcoming upcoming_;
};

inline void multiply(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
                     double* scratch) {
  if (c.is_real()) {
    Product<Arithmetic::real>(c, a, op_a, b, op_b, update, scratch).run();
  } else if (op_a.conjugate == op_b.conjugate) {
    Product<Arithmetic::complex>(c, a, op_a, b, op_b, update, scratch).run();
  } else {
    Product<Arithmetic::conjugate_b>(c, a, op_a, b, op_b, update, scratch).run();
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE
