// Arithmetic on matrices with an energy in each lane, compiled once for each instruction set by
// block_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE::lane {

/// Doubles from one of an entry's vectors to the next.
constexpr int vector_step = 2 * lanes;
constexpr double infinity = std::numeric_limits<double>::infinity();

HWY_INLINE Vecs get(const double* at) {
  return {hn::Load(tag, at), hn::Load(tag, at + lanes)};
}
HWY_INLINE void put(double* at, Vecs x) {
  hn::Store(x.re, tag, at);
  hn::Store(x.im, tag, at + lanes);
}
HWY_INLINE void raise_to(double* largest, Vec size) {
  hn::StoreU(hn::Max(size, hn::LoadU(tag, largest)), tag, largest);
}

/// Each entry's vector v, as a matrix of its own.
HWY_INLINE LaneMatrix vector_of(LaneMatrix x, int v) {
  x.data += v * vector_step;
  return x;
}

constexpr int tile_rows = registers / 8;
constexpr int tile_cols = 2;

struct Operands {
  LaneMatrix c;
  LaneMatrix a;
  LaneMatrix b;
  double re_sign;
  double im_sign;
  bool accumulate;
};

template <bool ConjugateB, int Rows, int Cols>
HWY_NOINLINE void multiply_tile(const Operands& x, int row, int col) {
  const LaneMatrix c = x.c;
  const std::ptrdiff_t a_row = x.a.row_step;
  const std::ptrdiff_t a_next = x.a.col_step;
  const std::ptrdiff_t b_col = x.b.col_step;
  const std::ptrdiff_t b_next = x.b.row_step;
  for (int v = 0; v < c.vectors; ++v) {
    Vecs sums[Cols][Rows];
    FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
      FINDGF_UNROLL for (int i = 0; i < Rows; ++i) sums[j][i] = {hn::Zero(tag), hn::Zero(tag)};
    }
    const double* a = x.a.at(row, 0) + v * vector_step;
    const double* b = x.b.at(0, col) + v * vector_step;
    for (int k = x.a.cols; k > 0; --k, a += a_next, b += b_next) {
      Vecs right[Cols];
      FINDGF_UNROLL for (int j = 0; j < Cols; ++j) right[j] = get(b + j * b_col);
      FINDGF_UNROLL for (int i = 0; i < Rows; ++i) {
        const Vecs left = get(a + i * a_row);
        FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
          auto& [re, im] = sums[j][i];
          re = hn::MulAdd(left.re, right[j].re, re);
          im = hn::MulAdd(left.im, right[j].re, im);
          re = ConjugateB ? hn::MulAdd(left.im, right[j].im, re) : hn::NegMulAdd(left.im, right[j].im, re);
          im = ConjugateB ? hn::NegMulAdd(left.re, right[j].im, im) : hn::MulAdd(left.re, right[j].im, im);
        }
      }
    }
    const Vecs sign{hn::Set(tag, x.re_sign), hn::Set(tag, x.im_sign)};
    const bool accumulate = x.accumulate;
    FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
      FINDGF_UNROLL for (int i = 0; i < Rows; ++i) {
        double* at = c.at(row + i, col + j) + v * vector_step;
        const Vecs old = accumulate ? get(at) : Vecs{hn::Zero(tag), hn::Zero(tag)};
        put(at, {hn::MulAdd(sign.re, sums[j][i].re, old.re), hn::MulAdd(sign.im, sums[j][i].im, old.im)});
      }
    }
  }
}

/// Columns [col, col + Cols) from `row` down, in tiles of `Rows` rows and then one smaller.
template <bool ConjugateB, int Cols, int Rows = tile_rows>
HWY_INLINE void multiply_strip(const Operands& x, int row, int col) {
  for (; row + Rows <= x.c.rows; row += Rows) multiply_tile<ConjugateB, Rows, Cols>(x, row, col);
  if constexpr (Rows > 1) multiply_strip<ConjugateB, Cols, Rows - 1>(x, row, col);
}

template <bool ConjugateB>
void multiply_strips(const Operands& x, Update update) {
  int col = 0;
  for (; col + tile_cols <= x.c.cols; col += tile_cols)
    multiply_strip<ConjugateB, tile_cols>(x, update.first_row(col), col);
  if (col < x.c.cols) multiply_strip<ConjugateB, 1>(x, update.first_row(col), col);
}

inline void multiply(const LaneMatrix& c, Update update, const LaneMatrix& a, Op op_a, const LaneMatrix& b,
                     Op op_b) {
  const Operands x{c,
                   op_a.transpose ? a.transposed() : a,
                   op_b.transpose ? b.transposed() : b,
                   update.sign,
                   op_a.conjugate ? -update.sign : update.sign,  // conj(a)·b = conj(a·conj(b))
                   update.accumulate};
  op_a.conjugate == op_b.conjugate ? multiply_strips<false>(x, update) : multiply_strips<true>(x, update);
}

inline void multiply_sparse(const LaneMatrix& target, Update update, const LaneMatrix& a,
                            std::span<const Place> nonzero, const LaneMatrix& right, Op op_b) {
  const Vec sign = hn::Set(tag, update.sign);
  const Vec im_sign = hn::Set(tag, op_b.conjugate ? -1 : 1);
  for (int v = 0; v < target.vectors; ++v) {
    const LaneMatrix c = vector_of(target, v);
    const LaneMatrix b = vector_of(op_b.transpose ? right.transposed() : right, v);
    auto next = nonzero.begin();
    for (int i = 0; i < c.rows; ++i) {
      const int cols = update.lower ? i + 1 : c.cols;
      bool accumulate = update.accumulate;
      for (; next != nonzero.end() && next->row == i; ++next, accumulate = true) {
        const Vecs entry = get(vector_of(a, v).at(i, next->col));
        const Vecs x{sign * entry.re, sign * entry.im};
        for (int j = 0; j < cols; ++j) {
          const Vecs y = get(b.at(next->col, j));
          const Vecs term = product(x, {y.re, im_sign * y.im});
          put(c.at(i, j), accumulate ? sum_of(term, get(c.at(i, j))) : term);
        }
      }
      for (int j = 0; j < cols && !accumulate; ++j) put(c.at(i, j), {hn::Zero(tag), hn::Zero(tag)});
    }
  }
}

inline int find_nonzero(const LaneMatrix& x, std::span<Place> nonzero) {
  int count = 0;
  for (int i = 0; i < x.rows; ++i) {
    for (int j = 0; j < x.cols; ++j) {
      Vec size = hn::Zero(tag);
      for (int v = 0; v < x.vectors; ++v) size = size + size_of(get(vector_of(x, v).at(i, j)));
      if (hn::AllTrue(tag, size == hn::Zero(tag))) continue;
      if (count == std::ssize(nonzero)) return -1;
      nonzero[count++] = {i, j};
    }
  }
  return count;
}

/// One step of Gauss–Jordan. A lane whose pivot fails takes 1 in its place, so that its numbers stay finite.
HWY_INLINE void eliminate(const LaneMatrix m, int k, double bound, double* growth) {
  // Squares have to stay in range.
  constexpr double least_pivot = 0x1p-480;
  const int n = m.rows;
  Vecs pivot = get(m.at(k, k));
  Vec largest = hn::Set(tag, bound * least_pivot);
  for (int i = k + 1; i < n; ++i)
    largest = hn::Max(largest, hn::Max(size_of(get(m.at(i, k))), size_of(get(m.at(k, i)))));
  const Vec size = size_of(pivot);
  const Mask passes = hn::And(largest <= size * hn::Set(tag, bound), size < hn::Set(tag, 1 / least_pivot));
  raise_to(growth, hn::IfThenZeroElse(passes, hn::Set(tag, infinity)));
  pivot = {hn::IfThenElse(passes, pivot.re, hn::Set(tag, 1)), hn::IfThenElseZero(passes, pivot.im)};
  const Vec scale = hn::Set(tag, 1) / hn::MulAdd(pivot.re, pivot.re, pivot.im * pivot.im);
  const Vecs inverse{pivot.re * scale, hn::Neg(pivot.im) * scale};

  const double* column = m.at(0, k);
  for (int j = 0; j < n; ++j) {
    if (j == k) continue;
    double* other = m.at(0, j);
    const Vecs y = product(get(m.at(k, j)), inverse);
    for (std::ptrdiff_t at = 0; at < n * m.row_step; at += m.row_step) {
      const Vecs x = get(column + at);
      const Vecs old = get(other + at);
      put(other + at, {hn::MulAdd(x.im, y.im, hn::NegMulAdd(x.re, y.re, old.re)),
                       hn::NegMulAdd(x.re, y.im, hn::NegMulAdd(x.im, y.re, old.im))});
    }
    put(m.at(k, j), y);
  }
  const Vecs negated{hn::Neg(inverse.re), hn::Neg(inverse.im)};
  for (int i = 0; i < n; ++i) put(m.at(i, k), product(get(m.at(i, k)), negated));
  put(m.at(k, k), inverse);
}

inline void invert(const LaneMatrix& square, double bound, double* growth) {
  for (int k = 0; k < square.rows; ++k) {
    for (int v = 0; v < square.vectors; ++v) eliminate(vector_of(square, v), k, bound, growth + v * lanes);
  }
}

inline void raise(const LaneMatrix& matrix, double* largest) {
  for (int v = 0; v < matrix.vectors; ++v) {
    const LaneMatrix x = vector_of(matrix, v);
    Vec peak = hn::Zero(tag);
    Vec total = hn::Zero(tag);
    for (int j = 0; j < x.cols; ++j) {
      for (int i = 0; i < x.rows; ++i) {
        const Vecs value = get(x.at(i, j));
        peak = hn::Max(peak, size_of(value));
        total = total + (value.re + value.im);
      }
    }
    raise_to(
        largest + v * lanes,
        hn::IfThenElse(total == total, peak, hn::Set(tag, infinity)));  // NOLINT(misc-redundant-expression)
  }
}

inline void compare(const LaneMatrix& x, const LaneMatrix& y, const Tolerance<LaneMatrix>& tolerance,
                    Comparison& found) {
  Comparer comparer(tolerance.share);
  const bool has_roots = tolerance.row_roots.data != nullptr;
  for (int j = 0; j < x.cols; ++j) {
    for (int i = 0; i < x.rows; ++i) {
      for (int at = 0; at < x.vectors * vector_step; at += vector_step) {
        comparer.add(
            get(x.at(i, j) + at), get(y.at(i, j) + at),
            has_roots ? get(tolerance.row_roots.at(i, 0) + at).re * get(tolerance.col_roots.at(j, 0) + at).re
                      : hn::Zero(tag));
      }
    }
  }
  comparer.report(found);
}

inline void add_sums(const LaneMatrix& all_sums, const LaneMatrix& all_x, const LaneMatrix& all_y, Term term,
                     double* largest) {
  for (int v = 0; v < all_x.vectors; ++v) {
    const LaneMatrix sums = vector_of(all_sums, v);
    const LaneMatrix x = vector_of(all_x, v);
    const LaneMatrix y = vector_of(all_y, v);
    Vec largest_term = hn::Zero(tag);
    for (int i = 0; i < x.rows; ++i) {
      Vecs sum = get(sums.at(i, 0));
      Vec peak = hn::Zero(tag);
      for (int j = 0; j < x.cols; ++j) {
        const Vecs entry = get(x.at(i, j));
        const Vecs value = term_of(term, entry, get(y.at(i, j)));
        sum = sum_of(sum, value);
        peak = hn::Max(peak, size_of(entry));
        largest_term = hn::Max(largest_term, size_of(value));
      }
      put(sums.at(i, 0), sum);
      if (sums.cols > 1) raise_to(sums.at(i, 1), peak);
    }
    raise_to(largest + v * lanes, largest_term);
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE::lane
