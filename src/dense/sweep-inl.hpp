// The sweep of a small front's columns, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// Applies pivot k to `Vectors` vectors of rows, whose multipliers stay in registers.
template <bool IsComplex, int Vectors>
HWY_INLINE void sweep_rows(const ColumnSweep& sweep, int k, Complex inverse, int row) {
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
  for (int j = k + 1 < f.cols ? k + 1 : 0; j != k; j = j + 1 < f.cols ? j + 1 : 0) {
    const Vec a = hn::Set(tag, cross.re[j]);
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const std::ptrdiff_t at = row + v * lanes + j * f.ld;
      Vec x = hn::NegMulAdd(re[v], a, hn::IfThenElseZero(others[v], hn::LoadU(tag, f.re + at)));
      if constexpr (IsComplex) {
        const Vec b = hn::Set(tag, cross.im[j]);
        const Vec y = hn::NegMulAdd(im[v], a, hn::IfThenElseZero(others[v], hn::LoadU(tag, f.im + at)));
        hn::StoreU(hn::NegMulAdd(re[v], b, y), tag, f.im + at);
        x = hn::MulAdd(im[v], b, x);
      }
      hn::StoreU(x, tag, f.re + at);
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
    for (int i = 0; i < f.rows; i += lanes, index = index + hn::Set(tag, lanes)) {
      const Vec x = hn::LoadU(tag, f.re + i + k * f.ld);
      hn::StoreU(x, tag, right.re + i + k * right.ld);
      Vec square = x * x;
      if constexpr (IsComplex) {
        const Vec y = hn::LoadU(tag, f.im + i + k * f.ld);
        hn::StoreU(y, tag, right.im + i + k * right.ld);
        square = hn::MulAdd(y, y, square);
      }
      largest = hn::Max(largest, hn::IfThenElseZero(hn::And(index > hn::Set(tag, k), index < end), square));
    }
    const Vec least = largest * hn::Set(tag, sweep.threshold * sweep.threshold);
    if (!(size > sweep.negligible * sweep.negligible) || !hn::AllTrue(tag, least <= hn::Set(tag, size)))
      return k;

    const Complex inverse = std::conj(pivot) * (1 / size);
    int row = 0;
    for (; row + 3 * lanes < f.rows; row += 4 * lanes) sweep_rows<IsComplex, 4>(sweep, k, inverse, row);
    if (row + 2 * lanes < f.rows) {
      sweep_rows<IsComplex, 3>(sweep, k, inverse, row);
    } else if (row + lanes < f.rows) {
      sweep_rows<IsComplex, 2>(sweep, k, inverse, row);
    } else if (row < f.rows) {
      sweep_rows<IsComplex, 1>(sweep, k, inverse, row);
    }
  }
  return f.cols;
}

inline int sweep_columns(const ColumnSweep& sweep) {
  return sweep.columns.is_real() ? sweep_planes<false>(sweep) : sweep_planes<true>(sweep);
}

}  // namespace findgf::dense::HWY_NAMESPACE
