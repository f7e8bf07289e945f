// Gauss–Jordan elimination of pivots in their order, compiled once for each instruction set by
// vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// Applies pivot k to `Vectors` vectors of rows, whose multipliers stay in registers.
template <bool IsComplex, int Vectors>
HWY_INLINE void apply_pivot(const ColumnElimination& pivots, int k, Complex inverse, std::uint64_t coupled,
                            int row) {
  const Matrix f = pivots.columns;
  const Matrix cross = pivots.right.block(0, k, f.rows, 1);
  const Matrix left = pivots.left.block(0, k, f.rows, 1);
  const Matrix across = pivots.rows.re != nullptr ? pivots.rows.block(0, k, f.rows, 1) : cross;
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
    const Vec b = hn::Set(tag, IsComplex ? across.im[j] : 0);
    const Vec a = hn::Set(tag, across.re[j]);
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
int eliminate_planes(const ColumnElimination pivots) {
  const Matrix& f = pivots.columns;
  const Matrix& right = pivots.right;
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
      auto is_zero = x == hn::Zero(tag);
      if constexpr (IsComplex) {
        const Vec y = hn::LoadU(tag, f.im + i + k * f.ld);
        hn::StoreU(y, tag, right.im + i + k * right.ld);
        square = hn::MulAdd(y, y, square);
        is_zero = hn::And(is_zero, y == hn::Zero(tag));
      }
      if (i < f.cols) {
        std::uint8_t nonzero[8];
        hn::StoreMaskBits(tag, hn::Not(is_zero), nonzero);
        coupled |= std::uint64_t{nonzero[0]} << i;
      }
      largest = hn::Max(largest, hn::IfThenElseZero(hn::And(index > hn::Set(tag, k), index < end), square));
    }
    if (pivots.rows.re != nullptr) {
      double in_row = 0;
      for (int j = 0; j < f.cols; ++j) {
        const double x = pivots.rows.re[j + k * pivots.rows.ld] = f.re[k + j * f.ld];
        const double y = IsComplex ? pivots.rows.im[j + k * pivots.rows.ld] = f.im[k + j * f.ld] : 0;
        in_row = std::max(in_row, j > k ? x * x + y * y : 0);
      }
      largest = hn::Max(largest, hn::Set(tag, in_row));
      coupled = ~std::uint64_t{0};
    }
    const Vec least = largest * hn::Set(tag, pivots.threshold * pivots.threshold);
    if (!(size > pivots.negligible * pivots.negligible) || !hn::AllTrue(tag, least <= hn::Set(tag, size)))
      return k;

    const Complex inverse = std::conj(pivot) * (1 / size);
    coupled &= ((std::uint64_t{1} << f.cols) - 1) ^ (std::uint64_t{1} << k);
    int row = 0;
    for (; row + 2 * lanes < f.rows; row += 3 * lanes)
      apply_pivot<IsComplex, 3>(pivots, k, inverse, coupled, row);
    if (row + lanes < f.rows) {
      apply_pivot<IsComplex, 2>(pivots, k, inverse, coupled, row);
    } else if (row < f.rows) {
      apply_pivot<IsComplex, 1>(pivots, k, inverse, coupled, row);
    }
  }
  return f.cols;
}

inline int eliminate_columns(const ColumnElimination& pivots) {
  return pivots.columns.is_real() ? eliminate_planes<false>(pivots) : eliminate_planes<true>(pivots);
}

/// Takes `Vectors` vectors of rows through the pivots [first, first + Cols), in registers.
template <bool IsComplex, int Cols, int Vectors>
HWY_INLINE void eliminate_row_tile(const RowElimination& pivots, int row, std::ptrdiff_t first,
                                   Vec* largest) {
  const Matrix left = pivots.left;
  const Matrix right = pivots.right;
  const Matrix coefficients = pivots.square_right;
  Vec re[Cols][Vectors];
  Vec im[Cols][Vectors];
  FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const std::ptrdiff_t at = row + v * lanes + (first + j) * right.ld;
      re[j][v] = hn::LoadU(tag, right.re + at);
      if constexpr (IsComplex) im[j][v] = hn::LoadU(tag, right.im + at);
    }
  }
  Vec x[Vectors];
  Vec y[Vectors];
  const auto subtract = [&](std::ptrdiff_t pivot, int from) HWY_ATTR {
    FINDGF_UNROLL for (int j = from; j < Cols; ++j) {
      const Vec p = hn::Set(tag, coefficients.re[first + j + pivot * coefficients.ld]);
      FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
        re[j][v] = hn::NegMulAdd(x[v], p, re[j][v]);
        if constexpr (IsComplex) im[j][v] = hn::NegMulAdd(y[v], p, im[j][v]);
      }
      if constexpr (IsComplex) {
        const Vec q = hn::Set(tag, coefficients.im[first + j + pivot * coefficients.ld]);
        FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
          re[j][v] = hn::MulAdd(y[v], q, re[j][v]);
          im[j][v] = hn::NegMulAdd(x[v], q, im[j][v]);
        }
      }
    }
  };
  for (std::ptrdiff_t k = 0; k < first; ++k) {
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      x[v] = hn::LoadU(tag, left.re + row + v * lanes + k * left.ld);
      if constexpr (IsComplex) y[v] = hn::LoadU(tag, left.im + row + v * lanes + k * left.ld);
    }
    subtract(k, 0);
  }
  FINDGF_UNROLL for (int j = 0; j < Cols; ++j) {
    const std::ptrdiff_t k = first + j;
    const std::ptrdiff_t diagonal = k + k * pivots.square_left.ld;
    const Vec p = hn::Neg(hn::Set(tag, pivots.square_left.re[diagonal]));
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const int at = row + v * lanes;
      hn::StoreU(re[j][v], tag, right.re + at + k * right.ld);
      x[v] = re[j][v] * p;
      Vec square = re[j][v] * re[j][v];
      if constexpr (IsComplex) {
        const Vec minus_q = hn::Set(tag, pivots.square_left.im[diagonal]);
        hn::StoreU(im[j][v], tag, right.im + at + k * right.ld);
        x[v] = hn::MulAdd(im[j][v], minus_q, x[v]);
        y[v] = hn::NegMulAdd(re[j][v], minus_q, im[j][v] * p);
        hn::StoreU(y[v], tag, left.im + at + k * left.ld);
        square = hn::MulAdd(im[j][v], im[j][v], square);
      }
      hn::StoreU(x[v], tag, left.re + at + k * left.ld);
      largest[k] = weighted_max(largest[k], square, pivots.weights + at, right.rows - at);
    }
    subtract(k, j + 1);
  }
}

template <bool IsComplex, int Cols>
HWY_NOINLINE void eliminate_row_strip(const RowElimination& pivots, int row, int end, int first,
                                      Vec* largest) {
  constexpr int wide = registers / (IsComplex ? 16 : 8);
  for (; row + (wide - 1) * lanes < end; row += wide * lanes)
    eliminate_row_tile<IsComplex, Cols, wide>(pivots, row, first, largest);
  for (; wide > 1 && row < end; row += lanes)
    eliminate_row_tile<IsComplex, Cols, 1>(pivots, row, first, largest);
}

/// A band of rows goes through all pivots while it is in the first-level cache.
template <bool IsComplex>
void eliminate_row_blocks(const RowElimination pivots) {
  constexpr int band = 32;
  static constexpr std::array strips{eliminate_row_strip<IsComplex, 1>, eliminate_row_strip<IsComplex, 2>,
                                     eliminate_row_strip<IsComplex, 3>, eliminate_row_strip<IsComplex, 4>};
  constexpr int widest = strips.size();
  const int width = pivots.right.cols;
  Vec largest[KernelTable::widest_panel];
  for (int k = 0; k < width; ++k) largest[k] = hn::Zero(tag);
  for (int row = 0; row < pivots.right.rows; row += band) {
    // The narrow strip comes first, where it has least to do.
    for (int first = 0, cols = (width - 1) % widest + 1; first < width; first += cols, cols = widest)
      strips[cols - 1](pivots, row, std::min(pivots.right.rows, row + band), first, largest);
  }
  for (int k = 0; k < width; ++k) pivots.largest[k] = hn::GetLane(hn::MaxOfLanes(tag, largest[k]));
}

inline void eliminate_rows(const RowElimination& pivots) {
  pivots.right.is_real() ? eliminate_row_blocks<false>(pivots) : eliminate_row_blocks<true>(pivots);
}

}  // namespace findgf::dense::HWY_NAMESPACE
