// The product of small matrices where they lie, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE::direct {

enum class Arithmetic { real, complex, conjugate_b };

// A tile of the product fills the register file.
constexpr int tile_cols = 6;
template <Arithmetic Kind>
constexpr int tile_vectors = registers / (Kind == Arithmetic::real ? 8 : 16);

struct Operands {
  Matrix c;
  Matrix a;
  const double* b_re;
  const double* b_im;
  std::ptrdiff_t b_step;
  std::ptrdiff_t b_col_step;
  double re_sign;
  double im_sign;
  Update update;
  Readahead* readahead;
};

template <int Vectors, int Cols>
HWY_INLINE void store_tile(const Vec (&sums)[Cols][Vectors], double* c, std::ptrdiff_t ld, int rows,
                           double sign, bool accumulate) {
  const Vec factor = hn::Set(tag, sign);
  const auto store = [&](auto put) HWY_ATTR {
    FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v)
          put(sums[j][v], c + j * ld + v * lanes, v + 1 == Vectors);
    }
  };
  if (rows >= Vectors * lanes) {
    if (!accumulate)
      return store([&](Vec sum, double* at, bool) HWY_ATTR { hn::StoreU(factor * sum, tag, at); });
    return store([&](Vec sum, double* at, bool)
                     HWY_ATTR { hn::StoreU(hn::MulAdd(factor, sum, hn::LoadU(tag, at)), tag, at); });
  }
  const Mask last = hn::FirstN(tag, rows - (Vectors - 1) * lanes);
  store([&](Vec sum, double* at, bool is_last) HWY_ATTR {
    const Vec value = accumulate ? hn::MulAdd(factor, sum, hn::LoadU(tag, at)) : factor * sum;
    is_last ? store_masked(value, last, at) : hn::StoreU(value, tag, at);
  });
}

template <Arithmetic Kind, int Vectors, int Cols>
HWY_INLINE void multiply_tile(const Operands& x, int row, int col) {
  constexpr bool is_complex = Kind != Arithmetic::real;
  x.readahead->advance();
  Vec re[Cols][Vectors];
  Vec im[Cols][Vectors];
  FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) re[j][v] = im[j][v] = hn::Zero(tag);
  }
  const std::ptrdiff_t a_step = x.a.ld;
  const std::ptrdiff_t b_step = x.b_step;
  const std::ptrdiff_t col_step = x.b_col_step;
  const double* a_re = x.a.re + row;
  const double* a_im = is_complex ? x.a.im + row : nullptr;
  const double* b_re = x.b_re + col * col_step;
  const double* b_im = is_complex ? x.b_im + col * col_step : nullptr;
  for (int k = x.a.cols; k > 0; --k) {
    Vec a[Vectors];
    Vec b[Vectors];
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      a[v] = hn::LoadU(tag, a_re + v * lanes);
      if constexpr (is_complex) b[v] = hn::LoadU(tag, a_im + v * lanes);
    }
    FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
      const Vec p = hn::Set(tag, b_re[j * col_step]);
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
        re[j][v] = hn::MulAdd(a[v], p, re[j][v]);
        if constexpr (is_complex) im[j][v] = hn::MulAdd(b[v], p, im[j][v]);
      }
      if constexpr (is_complex) {
        const Vec q = hn::Set(tag, b_im[j * col_step]);
        FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
          if constexpr (Kind == Arithmetic::complex) {
            re[j][v] = hn::NegMulAdd(b[v], q, re[j][v]);
            im[j][v] = hn::MulAdd(a[v], q, im[j][v]);
          } else {
            re[j][v] = hn::MulAdd(b[v], q, re[j][v]);
            im[j][v] = hn::NegMulAdd(a[v], q, im[j][v]);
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
  const std::ptrdiff_t at = row + col * x.c.ld;
  store_tile(re, x.c.re + at, x.c.ld, x.c.rows - row, x.re_sign, x.update.accumulate);
  if constexpr (is_complex)
    store_tile(im, x.c.im + at, x.c.ld, x.c.rows - row, x.im_sign, x.update.accumulate);
}

/// Columns [col, col + Cols) from `row` down, in tiles of `Vectors` vectors and then one smaller.
template <Arithmetic Kind, int Cols, int Vectors = tile_vectors<Kind>>
HWY_NOINLINE void multiply_strip(const Operands& x, int row, int col) {
  for (; row + (Vectors - 1) * lanes < x.c.rows; row += Vectors * lanes)
    multiply_tile<Kind, Vectors, Cols>(x, row, col);
  if constexpr (Vectors > 1) {
    if (row < x.c.rows) multiply_strip<Kind, Cols, Vectors - 1>(x, row, col);
  }
}

template <Arithmetic Kind>
void multiply_strips(const Operands& x) {
  static constexpr std::array strips{multiply_strip<Kind, 1>, multiply_strip<Kind, 2>,
                                     multiply_strip<Kind, 3>, multiply_strip<Kind, 4>,
                                     multiply_strip<Kind, 5>, multiply_strip<Kind, 6>};
  static_assert(strips.size() == tile_cols);
  for (int col = 0; col < x.c.cols;) {
    // A very narrow tile waits for its own sums, so the last two share their columns.
    const int rest = x.c.cols - col;
    const int cols = rest <= tile_cols ? rest : rest < tile_cols + 4 ? (rest + 1) / 2 : tile_cols;
    strips[cols - 1](x, x.update.first_row(col), col);
    col += cols;
  }
}

/// A transposed `a` has to fit in the scratch space.
inline void multiply(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
                     double* scratch, Readahead& readahead) {
  Operands x{c,
             a,
             b.re,
             b.im,
             op_b.transpose ? b.ld : 1,
             op_b.transpose ? 1 : b.ld,
             update.sign,
             op_a.conjugate ? -update.sign : update.sign,  // conj(a)·b = conj(a·conj(b))
             update,
             &readahead};
  if (op_a.mirror_sign != 0) mirror_planes(a, op_a.mirror_sign);
  if (op_a.transpose) {
    const std::ptrdiff_t ld = in_whole_vectors(a.cols);
    x.a = {scratch, scratch + ld * a.rows, a.cols, a.rows, ld};
    transpose(x.a, a, 1);
    if (!c.is_real()) transpose(x.a.imaginary_part(), a.imaginary_part(), 1);
  }
  if (c.is_real()) return multiply_strips<Arithmetic::real>(x);
  if (op_a.conjugate == op_b.conjugate) return multiply_strips<Arithmetic::complex>(x);
  multiply_strips<Arithmetic::conjugate_b>(x);
}

}  // namespace findgf::dense::HWY_NAMESPACE::direct
