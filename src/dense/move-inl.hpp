// Kernels that only move numbers, compiled once for each instruction set by vector_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE {

constexpr int long_column = 6 * lanes;

/// Large matrices come from memory, and the processor does not foresee the jump to the next column.
HWY_INLINE void ask_ahead(const double* at, std::ptrdiff_t ld) {
  constexpr int columns_ahead = 4;
  __builtin_prefetch(at + columns_ahead * ld, 0, 2);
}

/// target[i] ← value(i) for i < count, a vector at a time.
template <class Value>
HWY_INLINE void store_each(double* target, int count, Value value) {
  int i = 0;
  for (; i + lanes < count; i += lanes) hn::StoreU(value(i), tag, target + i);
  store_masked(value(i), hn::FirstN(tag, count - i), target + i);
}

inline void fill_zero(const Matrix& target, bool lower) {
  const Matrix t = target;
  for (int j = 0; j < t.cols; ++j) {
    const int first = lower ? j / lanes * lanes : 0;
    if (first >= t.rows) break;
    double* to = t.re + j * t.ld + first;
    store_each(to, t.rows - first, [&](int i) HWY_ATTR {
      if (t.rows >= long_column) ask_ahead(to + i, t.ld);
      return hn::Zero(tag);
    });
  }
}

inline void copy(const Matrix& target, const Matrix& source, double sign, bool lower) {
  const Matrix t = target;
  const Matrix s = source;
  const Vec factor = hn::Set(tag, sign);
  for (int j = 0; j < t.cols; ++j) {
    const int first = lower ? j : 0;
    if (first >= t.rows) break;
    const double* from = s.re + j * s.ld + first;
    double* to = t.re + j * t.ld + first;
    store_each(to, t.rows - first, [&](int i) HWY_ATTR {
      if (t.rows >= long_column) ask_ahead(from + i, s.ld);
      ask_ahead(to + i, t.rows >= long_column ? t.ld : 128);
      return factor * hn::LoadU(tag, from + i);
    });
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

/// Applies `combine(to, from, mask)` to a rectangle of both planes. For short runs the columns are the
/// inner loop: this way a mask is made once and branches are predictable.
template <bool IsComplex, class Combine>
HWY_INLINE void each_vector(const Matrix& target, const Matrix& source, Combine combine) {
  constexpr int band = 16;
  if (source.rows >= long_column) {
    const auto all = hn::FirstN(tag, lanes);
    const int whole = (source.rows - 1) / lanes * lanes;
    const auto last = hn::FirstN(tag, source.rows - whole);
    const auto column = [&](double* to, const double* from) HWY_ATTR {
      for (int i = 0; i < whole; i += lanes) {
        ask_ahead(to + i, target.ld);
        ask_ahead(from + i, source.ld);
        combine(to + i, from + i, all);
      }
      combine(to + whole, from + whole, last);
    };
    for (int j = 0; j < source.cols; ++j) {
      column(target.re + j * target.ld, source.re + j * source.ld);
      if constexpr (IsComplex) column(target.im + j * target.ld, source.im + j * source.ld);
    }
    return;
  }
  for (int col = 0; col < source.cols; col += band) {
    const int end = std::min(source.cols, col + band);
    for (int i = 0; i < source.rows; i += lanes) {
      const auto mask = hn::FirstN(tag, std::min(lanes, source.rows - i));
      std::ptrdiff_t to = i + col * target.ld;
      std::ptrdiff_t from = i + col * source.ld;
      for (int j = col; j < end; ++j, to += target.ld, from += source.ld) {
        combine(target.re + to, source.re + from, mask);
        if constexpr (IsComplex) combine(target.im + to, source.im + from, mask);
      }
    }
  }
}

template <bool IsComplex>
void extend_add_planes(const Matrix front, const Matrix block, std::span<const Run> runs, Form form) {
  const auto add = [](double* to, const double* from, auto mask)
                       HWY_ATTR { store_masked(hn::LoadU(tag, to) + hn::LoadU(tag, from), mask, to); };
  const bool lower = form != Form::general;
  for (std::size_t c = 0; c < runs.size(); ++c) {
    const Run cols = runs[c];
    for (std::size_t r = lower ? c : 0; r < runs.size(); ++r) {
      const Run rows = runs[r];
      const Matrix source = block.block(rows.from, cols.from, rows.length, cols.length);
      const Matrix target = front.block(rows.to, cols.to, rows.length, cols.length);
      if (lower && r == c) {
        // Spills into the front's upper triangle, which holds nothing.
        for (int j = 0; j < cols.length; j += lanes) {
          const int height = rows.length - j;
          const int width = std::min(lanes, height);
          each_vector<IsComplex>(target.block(j, j, height, width), source.block(j, j, height, width), add);
        }
      } else if (!lower || rows.to > cols.to) {
        each_vector<IsComplex>(target, source, add);
      } else {
        for (int j = 0; j < cols.length; ++j) {
          for (int i = 0; i < rows.length; ++i) {
            front.add(cols.to + j, rows.to + i,
                      form == Form::hermitian ? std::conj(source(i, j)) : source(i, j));
          }
        }
      }
    }
  }
}

inline void extend_add(const Matrix& front, const Matrix& block, std::span<const Run> runs, Form form) {
  if (block.is_real()) {
    extend_add_planes<false>(front, block, runs, form);
  } else {
    extend_add_planes<true>(front, block, runs, form);
  }
}

inline void gather(const Matrix& block, const Matrix& front, std::span<const Run> runs) {
  const Matrix target = block;
  const Matrix source = front;
  // A few columns at a time, so that each is finished while its lines and pages are at hand.
  const int band = target.rows > 128 ? 4 : target.rows;
  for (const Run cols : runs) {
    for (int j = 0; j < cols.length; j += band) {
      const int width = std::min(band, cols.length - j);
      for (const Run rows : runs) {
        each_vector<true>(target.block(rows.from, cols.from + j, rows.length, width),
                          source.block(rows.to, cols.to + j, rows.length, width),
                          [](double* to, const double* from, auto mask)
                              HWY_ATTR { store_masked(hn::LoadU(tag, from), mask, to); });
      }
    }
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE
