// Sweeps of pivots in their order, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// Applies pivot k to `Vectors` vectors of rows, whose multipliers stay in registers.
template <bool IsComplex, int Vectors>
HWY_INLINE void apply_pivot(const ColumnSweep& sweep, int k, Complex inverse, std::uint64_t coupled,
                            int row) {
  const Matrix f = sweep.columns;
  const Matrix cross = sweep.right.block(0, k, f.rows, 1);
  const Matrix left = sweep.left.block(0, k, f.rows, 1);
  const Vec p = hn::Set(tag, inverse.real());
  const Vec q = hn::Set(tag, inverse.imag());
  hn::Mask<hn::ScalableTag<double>> others[Vectors];
  Vec re[Vectors];
  Vec im[Vectors];
  FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
    const int at = row + v * lanes;
    others[v] = hn::Ne(hn::Iota(tag, 0), hn::Set(tag, k - at));
    const Vec x = hn::IfThenElse(others[v], hn::LoadU(tag, cross.re + at), hn::Set(tag, -1));
    re[v] = x * p;
    if constexpr (IsComplex) {
      const Vec y = hn::IfThenElseZero(others[v], hn::LoadU(tag, cross.im + at));
      re[v] = hn::NegMulAdd(y, q, re[v]);
      im[v] = hn::MulAdd(x, q, y * p);
      hn::StoreU(im[v], tag, left.im + at);
    }
    hn::StoreU(re[v], tag, left.re + at);
  }
  // The next pivot's column comes first, so that its test overlaps the rest.
  for (std::uint64_t rest = std::rotr(coupled, k); rest != 0; rest &= rest - 1) {
    const std::ptrdiff_t j = (k + std::countr_zero(rest)) % 64;
    double* const to_re = f.re + row + j * f.ld;
    double* const to_im = IsComplex ? f.im + row + j * f.ld : nullptr;
    const Vec b = hn::Set(tag, IsComplex ? cross.im[j] : 0);
    const Vec a = hn::Set(tag, cross.re[j]);
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const int at = v * lanes;
      Vec x = hn::NegMulAdd(re[v], a, hn::IfThenElseZero(others[v], hn::LoadU(tag, to_re + at)));
      if constexpr (IsComplex) {
        const Vec y = hn::NegMulAdd(im[v], a, hn::IfThenElseZero(others[v], hn::LoadU(tag, to_im + at)));
        hn::StoreU(hn::NegMulAdd(re[v], b, y), tag, to_im + at);
        x = hn::MulAdd(im[v], b, x);
      }
      hn::StoreU(x, tag, to_re + at);
    }
  }
  FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
    hn::StoreU(re[v], tag, f.re + row + v * lanes + k * f.ld);
    if constexpr (IsComplex) hn::StoreU(im[v], tag, f.im + row + v * lanes + k * f.ld);
  }
}

template <bool IsComplex>
int sweep_planes(const ColumnSweep sweep) {
  const Matrix& f = sweep.columns;
  const Matrix& right = sweep.right;
  const Vec end = hn::Set(tag, f.rows);
  for (int k = 0; k < f.cols; ++k) {
    const Complex pivot{f.re[k + k * f.ld], IsComplex ? f.im[k + k * f.ld] : 0};
    const double size = pivot.real() * pivot.real() + pivot.imag() * pivot.imag();
    Vec largest = hn::Zero(tag);
    Vec index = hn::Iota(tag, 0);
    std::uint64_t coupled = 0;  // a bit for each column that the pivot changes: in a leaf, few
    for (int i = 0; i < f.rows; i += lanes, index = index + hn::Set(tag, lanes)) {
      const Vec x = hn::LoadU(tag, f.re + i + k * f.ld);
      hn::StoreU(x, tag, right.re + i + k * right.ld);
      Vec square = x * x;
      Vec bits = x;
      if constexpr (IsComplex) {
        const Vec y = hn::LoadU(tag, f.im + i + k * f.ld);
        hn::StoreU(y, tag, right.im + i + k * right.ld);
        square = hn::MulAdd(y, y, square);
        bits = hn::Or(x, y);
      }
      if (i < f.cols) {
        std::uint8_t nonzero[8];
        hn::StoreMaskBits(tag, hn::Not(bits == hn::Zero(tag)), nonzero);
        coupled |= std::uint64_t{nonzero[0]} << i;
      }
      largest = hn::Max(largest, hn::IfThenElseZero(hn::And(index > hn::Set(tag, k), index < end), square));
    }
    const Vec least = largest * hn::Set(tag, sweep.threshold * sweep.threshold);
    if (!(size > sweep.negligible * sweep.negligible) || !hn::AllTrue(tag, least <= hn::Set(tag, size)))
      return k;

    const Complex inverse = std::conj(pivot) * (1 / size);
    coupled &= ((std::uint64_t{1} << f.cols) - 1) ^ (std::uint64_t{1} << k);
    int row = 0;
    for (; row + 2 * lanes < f.rows; row += 3 * lanes)
      apply_pivot<IsComplex, 3>(sweep, k, inverse, coupled, row);
    if (row + lanes < f.rows) {
      apply_pivot<IsComplex, 2>(sweep, k, inverse, coupled, row);
    } else if (row < f.rows) {
      apply_pivot<IsComplex, 1>(sweep, k, inverse, coupled, row);
    }
  }
  return f.cols;
}

inline int sweep_columns(const ColumnSweep& sweep) {
  return sweep.columns.is_real() ? sweep_planes<false>(sweep) : sweep_planes<true>(sweep);
}

/// Takes a few rows through all pivots while they are in the first-level cache.
template <bool IsComplex, int Vectors>
HWY_INLINE void sweep_row_block(const RowSweep& sweep, int row, Vec* largest) {
  const int n = sweep.right.rows;
  const auto part = [](const Matrix& matrix, std::ptrdiff_t offset, int rows, int cols) {
    return Matrix{matrix.re + offset, IsComplex ? matrix.im + offset : nullptr, rows, cols, matrix.ld};
  };
  for (int k = 0; k < sweep.right.cols; ++k) {
    const Matrix column = part(sweep.right, k * sweep.right.ld, n, 1);
    largest[k] = update_rows<IsComplex, Vectors>(
        {column, part(sweep.left, 0, n, k), part(sweep.square_right, k, 1, k), sweep.weights}, row,
        largest[k]);
    const Matrix pivot = part(sweep.square_left, k + k * sweep.square_left.ld, 1, 1);
    const Matrix target = part(sweep.left, k * sweep.left.ld, n, 1);
    const Vec p = hn::Neg(hn::Set(tag, *pivot.re));
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const int at = row + v * lanes;
      const Vec x = hn::LoadU(tag, column.re + at);
      Vec re = x * p;
      if constexpr (IsComplex) {
        const Vec minus_q = hn::Set(tag, *pivot.im);
        const Vec y = hn::LoadU(tag, column.im + at);
        re = hn::MulAdd(y, minus_q, re);
        hn::StoreU(hn::NegMulAdd(x, minus_q, y * p), tag, target.im + at);
      }
      hn::StoreU(re, tag, target.re + at);
    }
  }
}

template <bool IsComplex>
void sweep_row_blocks(const RowSweep sweep) {
  constexpr int wide = IsComplex ? 2 : 6;
  Vec largest[KernelTable::widest_panel];
  for (int k = 0; k < sweep.right.cols; ++k) largest[k] = hn::Zero(tag);
  int row = 0;
  for (; row + (wide - 1) * lanes < sweep.right.rows; row += wide * lanes) {
    sweep_row_block<IsComplex, wide>(sweep, row, largest);
  }
  for (; row < sweep.right.rows; row += lanes) sweep_row_block<IsComplex, 1>(sweep, row, largest);
  for (int k = 0; k < sweep.right.cols; ++k) sweep.largest[k] = hn::GetLane(hn::MaxOfLanes(tag, largest[k]));
}

inline void sweep_rows(const RowSweep& sweep) {
  sweep.right.is_real() ? sweep_row_blocks<false>(sweep) : sweep_row_blocks<true>(sweep);
}

}  // namespace findgf::dense::HWY_NAMESPACE
