// Kernels that only move numbers, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

/// target[i] ← value(i) for i < count, a vector at a time.
template <class Value>
HWY_INLINE void store_each(double* target, int count, Value value) {
  int i = 0;
  for (; i + lanes < count; i += lanes) hn::StoreU(value(i), tag, target + i);
  store_masked(value(i), hn::FirstN(tag, count - i), target + i);
}

inline void fill_zero(const Matrix& target, bool lower) {
  const Matrix t = target;
  for (int j = 0; j < (lower ? std::min(t.rows, t.cols) : t.cols); ++j) {
    const int first = lower ? j : 0;
    double* to = t.re + j * t.ld + first;
    each_vector(
        t.rows - first, [&](int i) HWY_ATTR { ask_ahead(to + i, t.ld); },
        [&](int i, auto store) HWY_ATTR { store(hn::Zero(tag), to + i); });
  }
}

inline void copy(const Matrix& target, const Matrix& source, double sign, bool lower) {
  const Matrix t = target;
  const Matrix s = source;
  const Vec factor = hn::Set(tag, sign);
  for (int j = 0; j < (lower ? std::min(t.rows, t.cols) : t.cols); ++j) {
    const int first = lower ? j : 0;
    const double* from = s.re + j * s.ld + first;
    double* to = t.re + j * t.ld + first;
    const auto ask = [&](int i) HWY_ATTR {
      ask_ahead(from + i, s.ld);
      ask_ahead(to + i, t.ld);
    };
    each_vector(t.rows - first, ask,
                [&](int i, auto store) HWY_ATTR { store(factor * hn::LoadU(tag, from + i), to + i); });
  }
}

inline void pack(double* packed, const Matrix& source, double sign) {
  const Matrix s = source;
  const Vec factor = hn::Set(tag, sign);
  for (int j = 0; j < s.cols; packed += s.rows - j++) {
    const double* from = s.re + j * s.ld + j;
    store_each(packed, s.rows - j, [&](int i) HWY_ATTR { return factor * hn::LoadU(tag, from + i); });
  }
}

inline void unpack(const Matrix& target, const double* packed) {
  const Matrix t = target;
  for (int j = 0; j < t.cols; packed += t.rows - j++) {
    store_each(t.re + j * t.ld + j, t.rows - j, [&](int i) HWY_ATTR { return hn::LoadU(tag, packed + i); });
  }
}

inline void transpose(const Matrix& target, const Matrix& source, double sign) {
  constexpr int band = 32;
  const Matrix t = target;
  const Matrix s = source;
  const Vec factor = hn::Set(tag, sign);
  for (int row = 0; row < s.rows; row += band) {
    const int end = std::min(s.rows, row + band);
    for (int j = 0; j < s.cols; j += lanes) {
      const Mask inside = hn::FirstN(tag, std::min(lanes, s.cols - j));
      for (int i = row; i < end; i += lanes) {
        Vec square[lanes];
        load_transposed(square, s.re + i + j * s.ld, s.ld, s.cols - j);
        FINDGF_UNROLL for (int k = 0; k < lanes; ++k) {
          if (i + k < end) store_masked(factor * square[k], inside, t.re + j + (i + k) * t.ld);
        }
      }
    }
  }
}

inline void mirror(const Matrix& target, double sign) {
  const Matrix t = target;
  const Vec factor = hn::Set(tag, sign);
  for (int i = 0; i < t.rows; i += lanes) {
    for (int j = 0; j <= i; j += lanes) {
      Vec square[lanes];
      load_transposed(square, t.re + i + j * t.ld, t.ld, t.rows - j);
      FINDGF_UNROLL for (int k = 0; k < lanes; ++k) {
        if (i + k >= t.rows) break;
        double* at = t.re + j + (i + k) * t.ld;
        j < i ? hn::StoreU(factor * square[k], tag, at)
              : store_masked(factor * square[k], hn::FirstN(tag, k), at);
      }
    }
  }
}

/// Fills in a square as Op::mirror_sign says.
inline void mirror_planes(const Matrix& target, int sign) {
  mirror(target, target.is_real() ? sign : 1);
  if (!target.is_real()) mirror(target.imaginary_part(), sign);
}

}  // namespace findgf::dense::HWY_NAMESPACE
