// Kernels on a tile of a caller's block, compiled once for each instruction set by block_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE::tile {

template <class Value>
HWY_INLINE bool has_whole_vectors(const Strided<Value>& block, bool down_columns) {
  return numbers_in_a_vector > 0 && block.rows >= lanes &&
         (down_columns ? block.row_step == 1 : block.col_step == 1 && block.cols >= numbers_in_a_vector);
}

inline void load(const Matrix& target, const Strided<const Complex>& source) {
  const Matrix t = target;
  const Strided<const Complex> s = source;
  if (has_whole_vectors(s, /*down_columns=*/true)) {
    for (std::ptrdiff_t j = 0; j < s.cols; ++j) {
      each_stretch(s.rows, lanes, [&](int i) HWY_ATTR {
        Vecs x;
        hn::LoadInterleaved2(tag, doubles_at(s.data + i + j * s.col_step), x.re, x.im);
        hn::StoreU(x.re, tag, t.re + i + j * t.ld);
        hn::StoreU(x.im, tag, t.im + i + j * t.ld);
      });
    }
  } else if (has_whole_vectors(s, /*down_columns=*/false)) {
    // Seen as real numbers, the transpose of some rows has the two planes' columns in turns.
    each_stretch(s.rows, lanes, [&](int i) HWY_ATTR {
      each_stretch(s.cols, numbers_in_a_vector, [&](std::ptrdiff_t j) HWY_ATTR {
        Vec square[lanes];
        load_transposed(square, doubles_at(s.data + i * s.row_step + j), 2 * s.row_step, lanes);
        FINDGF_UNROLL for (int k = 0; k < lanes; ++k)
            hn::StoreU(square[k], tag, (k % 2 == 0 ? t.re : t.im) + i + (j + k / 2) * t.ld);
      });
    });
  } else {
    for (int j = 0; j < s.cols; ++j) {
      for (int i = 0; i < s.rows; ++i) t.set(i, j, s.data[i * s.row_step + j * s.col_step]);
    }
  }
}

inline void store(const Strided<Complex>& target, const Matrix& source) {
  const Strided<Complex> t = target;
  const Matrix s = source;
  if (has_whole_vectors(t, /*down_columns=*/true)) {
    for (std::ptrdiff_t j = 0; j < t.cols; ++j) {
      each_stretch(t.rows, lanes, [&](int i) HWY_ATTR {
        hn::StoreInterleaved2(hn::LoadU(tag, s.re + i + j * s.ld), hn::LoadU(tag, s.im + i + j * s.ld), tag,
                              doubles_at(t.data + i + j * t.col_step));
      });
    }
  } else if (has_whole_vectors(t, /*down_columns=*/false)) {
    each_stretch(t.rows, lanes, [&](int i) HWY_ATTR {
      each_stretch(t.cols, numbers_in_a_vector, [&](std::ptrdiff_t j) HWY_ATTR {
        Vec square[lanes];
        FINDGF_UNROLL for (int k = 0; k < lanes; ++k) square[k] =
            hn::LoadU(tag, (k % 2 == 0 ? s.re : s.im) + i + (j + k / 2) * s.ld);
        transpose_square(square);
        FINDGF_UNROLL for (int k = 0; k < lanes; ++k)
            hn::StoreU(square[k], tag, doubles_at(t.data + (i + k) * t.row_step + j));
      });
    });
  } else {
    for (int j = 0; j < t.cols; ++j) {
      for (int i = 0; i < t.rows; ++i) t.data[i * t.row_step + j * t.col_step] = s(i, j);
    }
  }
}

/// The rows of a vector in a column. Only a column's last has some that lie outside.
template <bool IsLast>
struct Rows {
  int first;
  Mask inside;

  HWY_INLINE Vec load(const double* column) const {
    const Vec value = hn::LoadU(tag, column + first);
    return IsLast ? hn::IfThenElseZero(inside, value) : value;
  }
  HWY_INLINE Vecs load(const Matrix& x, std::ptrdiff_t j) const {
    return {load(x.re + j * x.ld), load(x.im + j * x.ld)};
  }
  HWY_INLINE void store(Vec value, double* column) const {
    IsLast ? store_masked(value, inside, column + first) : hn::StoreU(value, tag, column + first);
  }
  HWY_INLINE void store(Vecs value, const Matrix& x, std::ptrdiff_t j) const {
    store(value.re, x.re + j * x.ld);
    store(value.im, x.im + j * x.ld);
  }
};

template <class Visit>
HWY_INLINE void each_rows(int count, Visit visit) {
  const Mask last = hn::FirstN(tag, count % lanes);
  int i = 0;
  for (; i + lanes <= count; i += lanes) visit(Rows<false>{i, last});
  if (i < count) visit(Rows<true>{i, last});
}

inline void mix(const Matrix& target, const Matrix& source, Mix how) {
  const Matrix t = target;
  const Matrix s = source;
  const Mixer mixed(how);
  for (std::ptrdiff_t j = 0; j < t.cols; ++j) {
    each_rows(t.rows, [&](auto rows) HWY_ATTR {
      const Vecs x = mixed(rows.load(s, j));
      const auto put = [&](Vec value, double* column) HWY_ATTR {
        rows.store(how.accumulate ? value + rows.load(column) : value, column);
      };
      put(x.re, t.re + j * t.ld);
      if (!t.is_real()) put(x.im, t.im + j * t.ld);
    });
  }
}

inline void scale(const Matrix& target, const double* of_rows, const double* of_cols) {
  const Matrix t = target;
  for (double* plane : {t.re, t.im}) {
    for (std::ptrdiff_t j = 0; j < t.cols; ++j) {
      const double of_col = of_cols[j];
      for (int i = 0; i < t.rows; ++i) plane[i + j * t.ld] = plane[i + j * t.ld] * of_rows[i] * of_col;
    }
  }
}

inline void compare(const Matrix& x, const Matrix& y, const Tolerance<const double*>& tolerance,
                    Comparison& found) {
  Comparer comparer(tolerance.share);
  const double* row_roots = tolerance.row_roots;
  for (int j = 0; j < x.cols; ++j) {
    each_rows(x.rows, [&](auto rows) HWY_ATTR {
      comparer.add(
          rows.load(x, j), rows.load(y, j),
          row_roots == nullptr ? hn::Zero(tag) : rows.load(row_roots) * hn::Set(tag, tolerance.col_roots[j]));
    });
  }
  comparer.report(found);
}

inline void raise_peaks(const Matrix& matrix, double* of_rows, double* of_cols) {
  const Matrix x = matrix;
  for (int j = 0; j < x.cols; ++j) {
    Vec peak = hn::Zero(tag);
    each_rows(x.rows, [&](auto rows) HWY_ATTR {
      const Vec size = size_of(rows.load(x, j));
      peak = hn::Max(peak, size);
      rows.store(hn::Max(size, rows.load(of_rows)), of_rows);
    });
    of_cols[j] = std::max(of_cols[j], largest_lane(peak));
  }
}

inline double add_sums(const Matrix& sums, const Matrix& x, const Matrix& y, Term term, bool of_cols) {
  Vec largest = hn::Zero(tag);
  const auto add = [&](Vecs& sum, auto rows, int j) HWY_ATTR {
    const Vecs value = term_of(term, rows.load(x, j), rows.load(y, j));
    largest = hn::Max(largest, size_of(value));
    sum = sum_of(sum, value);
  };
  if (of_cols) {
    for (int j = 0; j < x.cols; ++j) {
      Vecs sum{hn::Zero(tag), hn::Zero(tag)};
      each_rows(x.rows, [&](auto rows) HWY_ATTR { add(sum, rows, j); });
      sums.add(j, 0, {hn::GetLane(hn::SumOfLanes(tag, sum.re)), hn::GetLane(hn::SumOfLanes(tag, sum.im))});
    }
  } else {
    each_rows(x.rows, [&](auto rows) HWY_ATTR {
      Vecs sum = rows.load(sums, 0);
      for (int j = 0; j < x.cols; ++j) add(sum, rows, j);
      rows.store(sum, sums, 0);
    });
  }
  return largest_lane(largest);
}

}  // namespace findgf::dense::HWY_NAMESPACE::tile
