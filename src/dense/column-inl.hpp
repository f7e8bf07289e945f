// Kernels on single columns, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

template <bool IsComplex, int Vectors>
HWY_INLINE Vec update_rows(const ColumnUpdate& update, int row, Vec largest) {
  const Matrix& panel = update.panel;
  const Matrix& coefficients = update.coefficients;
  // Four chains of sums a vector, so that one does not wait for another.
  Vec re[Vectors];
  Vec im[Vectors];
  Vec cross_re[Vectors];
  Vec cross_im[Vectors];
  FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
    re[v] = hn::LoadU(tag, update.target.re + row + v * lanes);
    im[v] = IsComplex ? hn::LoadU(tag, update.target.im + row + v * lanes) : hn::Zero(tag);
    cross_re[v] = cross_im[v] = hn::Zero(tag);
  }
  for (int k = 0; k < panel.cols; ++k) {
    const Vec p = hn::Set(tag, coefficients.re[k * coefficients.ld]);
    FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
      const Vec x = hn::LoadU(tag, panel.re + k * panel.ld + row + v * lanes);
      re[v] = hn::NegMulAdd(x, p, re[v]);
      if constexpr (IsComplex) {
        const Vec q = hn::Set(tag, coefficients.im[k * coefficients.ld]);
        const Vec y = hn::LoadU(tag, panel.im + k * panel.ld + row + v * lanes);
        im[v] = hn::NegMulAdd(y, p, im[v]);
        cross_re[v] = hn::MulAdd(y, q, cross_re[v]);
        cross_im[v] = hn::NegMulAdd(x, q, cross_im[v]);
      }
    }
  }
  FINDGF_UNROLL for (int v = 0; v < Vectors; ++v) {
    const int at = row + v * lanes;
    const Vec x = IsComplex ? re[v] + cross_re[v] : re[v];
    hn::StoreU(x, tag, update.target.re + at);
    Vec square = x * x;
    if constexpr (IsComplex) {
      const Vec y = im[v] + cross_im[v];
      hn::StoreU(y, tag, update.target.im + at);
      square = hn::MulAdd(y, y, square);
    }
    largest = weighted_max(largest, square, update.weights + at, update.target.rows - at);
  }
  return largest;
}

template <bool IsComplex>
double update_column_planes(const ColumnUpdate& update) {
  constexpr int wide = IsComplex ? 2 : 4;
  const int rows = update.target.rows;
  Vec largest = hn::Zero(tag);
  int row = 0;
  for (; row + (wide - 1) * lanes < rows; row += wide * lanes) {
    largest = update_rows<IsComplex, wide>(update, row, largest);
  }
  for (; row < rows; row += lanes) largest = update_rows<IsComplex, 1>(update, row, largest);
  return hn::GetLane(hn::MaxOfLanes(tag, largest));
}

inline double update_column(const ColumnUpdate& update) {
  return update.target.is_real() ? update_column_planes<false>(update) : update_column_planes<true>(update);
}

inline void scale_column(const Matrix& target, const Matrix& source, Complex factor, bool accumulate) {
  const Matrix t = target;
  const Matrix s = source;
  const Vec p = hn::Set(tag, factor.real());
  const Vec q = hn::Set(tag, factor.imag());
  for (int i = 0; i < t.rows; i += lanes) {
    const Vec x = hn::LoadU(tag, s.re + i);
    Vec re = hn::MulAdd(x, p, accumulate ? hn::LoadU(tag, t.re + i) : hn::Zero(tag));
    if (!t.is_real()) {
      const Vec y = hn::LoadU(tag, s.im + i);
      const Vec im = hn::MulAdd(y, p, accumulate ? hn::LoadU(tag, t.im + i) : hn::Zero(tag));
      re = hn::NegMulAdd(y, q, re);
      hn::StoreU(hn::MulAdd(x, q, im), tag, t.im + i);
    }
    hn::StoreU(re, tag, t.re + i);
  }
}

template <int Count>
HWY_INLINE void some_dots(const Matrix& y, int col, const int* others, Complex* results) {
  Vec ac[Count];
  Vec bd[Count];
  Vec bc[Count];
  Vec ad[Count];
  FINDGF_UNROLL for (int k = 0; k < Count; ++k) ac[k] = bd[k] = bc[k] = ad[k] = hn::Zero(tag);
  const auto add = [&](int i, auto keep) HWY_ATTR {
    const Vec c = keep(hn::LoadU(tag, y.re + col * y.ld + i));
    const Vec d = keep(hn::LoadU(tag, y.im + col * y.ld + i));
    FINDGF_UNROLL for (int k = 0; k < Count; ++k) {
      const Vec a = keep(hn::LoadU(tag, y.re + others[k] * y.ld + i));
      ac[k] = hn::MulAdd(a, c, ac[k]);
      ad[k] = hn::MulAdd(a, d, ad[k]);
      const Vec b = keep(hn::LoadU(tag, y.im + others[k] * y.ld + i));
      bd[k] = hn::MulAdd(b, d, bd[k]);
      bc[k] = hn::MulAdd(b, c, bc[k]);
    }
  };
  int i = 0;
  for (; i + lanes <= y.rows; i += lanes) add(i, [](Vec v) HWY_ATTR { return v; });
  if (i < y.rows) add(i, [&](Vec v) HWY_ATTR { return hn::IfThenElseZero(hn::FirstN(tag, y.rows - i), v); });
  FINDGF_UNROLL for (int k = 0; k < Count; ++k) {
    results[k] = {hn::GetLane(hn::SumOfLanes(tag, ac[k] + bd[k])),
                  hn::GetLane(hn::SumOfLanes(tag, bc[k] - ad[k]))};
  }
}

inline void dots(const Matrix& y, int col, std::span<const int> others, Complex* results) {
  const Matrix local = y;
  for (std::size_t k = 0; k < others.size();) {
    const std::size_t rest = others.size() - k;
    const std::size_t count =
        rest == 4 ? 2 : std::min<std::size_t>(rest, 3);  // a single sum would wait for itself
    if (count == 3) some_dots<3>(local, col, &others[k], results + k);
    if (count == 2) some_dots<2>(local, col, &others[k], results + k);
    if (count == 1) some_dots<1>(local, col, &others[k], results + k);
    k += count;
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE
