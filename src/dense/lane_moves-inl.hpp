// Moves between a caller's stacks and matrices with an energy in each lane, compiled once for each
// instruction set by block_kernels.cpp.

namespace findgf::dense::HWY_NAMESPACE::lane {

inline void zero(const LaneMatrix& target) {
  const LaneMatrix t = target;
  for (int j = 0; j < t.cols; ++j) {
    for (int i = 0; i < t.rows; ++i) {
      double* entry = t.at(i, j);
      for (int v = 0; v < t.vectors; ++v) put(entry + v * vector_step, {hn::Zero(tag), hn::Zero(tag)});
    }
  }
}

inline void mix(const LaneMatrix& target, const LaneMatrix& source, Mix how) {
  const LaneMatrix t = target;
  const LaneMatrix s = source;
  const Mixer mixed(how);
  // Where a column's entries follow each other, it is one run of vectors.
  const std::ptrdiff_t entry = t.vectors * vector_step;
  const bool is_dense = t.row_step == entry && s.row_step == entry;
  const std::ptrdiff_t length = is_dense ? t.rows * entry : entry;
  for (int j = 0; j < t.cols; ++j) {
    for (int i = 0; i < (is_dense ? 1 : t.rows); ++i) {
      double* to = t.at(i, j);
      const double* from = s.at(i, j);
      for (std::ptrdiff_t at = 0; at < length; at += vector_step) {
        const Vecs x = mixed(get(from + at));
        put(to + at, how.accumulate ? sum_of(x, get(to + at)) : x);
      }
    }
  }
}

inline void mirror(const LaneMatrix& square, int first, Form form) {
  const Vec sign = hn::Set(tag, form == Form::hermitian ? -1 : 1);
  for (int v = 0; v < square.vectors; ++v) {
    const LaneMatrix m = vector_of(square, v);
    for (int j = 0; j < first; ++j) {
      if (form == Form::hermitian) hn::Store(hn::Zero(tag), tag, m.at(j, j) + lanes);
      for (int i = j + 1; i < m.rows; ++i) {
        const Vecs x = get(m.at(i, j));
        put(m.at(j, i), {x.re, sign * x.im});
      }
    }
  }
}

/// Takes a stack through a block in the order of its memory.
template <class Value>
class Walk {
 public:
  HWY_INLINE Walk(const Strided<Value>& stack, const LaneMatrix& matrix, int energies)
      : stack_(stack), matrix_(matrix), last_(energies - 1) {
    if (stack_.cols > 1 && (stack_.rows == 1 || stack_.col_step == 1)) {
      stack_ = stack_.transposed();
      matrix_ = matrix_.transposed();
    }
  }

  /// Calls together(first, entries, v) for numbers that follow each other and fill a vector at each energy,
  /// with the matrix's entry for each, and alone(number, entry, v) for the others.
  template <class Together, class Alone>
  HWY_INLINE void run(Together together, Alone alone) const {
    constexpr int together_count = std::max(1, numbers_in_a_vector);
    const Strided<Value> s = stack_;
    const LaneMatrix m = matrix_;
    const bool is_one_run = s.col_step == s.rows * s.row_step;
    const int length = is_one_run ? s.rows * s.cols : s.rows;
    const int in_vectors = s.row_step == 1 && lanes > 1 ? length - length % together_count : 0;
    int i = 0;
    double* column = m.data;
    const auto next = [&]() HWY_ATTR {
      double* entry = column + i * m.row_step;
      if (++i == s.rows) {
        i = 0;
        column += m.col_step;
      }
      return entry;
    };
    for (int j = 0; j < (is_one_run ? 1 : s.cols); ++j) {
      Value* first = s.data + j * s.col_step;
      for (int k = 0; k < in_vectors; k += together_count) {
        double* entries[together_count];
        FINDGF_UNROLL for (double*& entry : entries) entry = next();
        for (int v = 0; v < m.vectors; ++v) together(first + k, entries, v);
      }
      for (int k = in_vectors; k < length; ++k) {
        double* entry = next();
        for (int v = 0; v < m.vectors; ++v) alone(first + k * s.row_step, entry + v * vector_step, v);
      }
    }
  }

  /// From a number to the same one at a lane's energy.
  [[nodiscard]] HWY_INLINE std::ptrdiff_t offset(int v, int lane) const {
    return std::min(v * lanes + lane, last_) * stack_.energy_step;
  }
  [[nodiscard]] HWY_INLINE bool energies_follow(int v) const {
    return stack_.energy_step == 1 && (v + 1) * lanes <= last_ + 1;
  }

 private:
  Strided<Value> stack_;
  LaneMatrix matrix_;
  int last_;
};

inline void load(const LaneMatrix& target, const Strided<const Complex>& source, int energies, Mix how) {
  const Mixer mixed(how);
  const auto land = [&](double* entry, Vecs x)
                        HWY_ATTR { put(entry, how.accumulate ? sum_of(x, get(entry)) : x); };
  if (source.energy_step == 0) {
    const LaneMatrix t = target;
    const Strided<const Complex> s = source;
    for (int j = 0; j < t.cols; ++j) {
      for (int i = 0; i < t.rows; ++i) {
        const double* number = doubles_at(s.data + i * s.row_step + j * s.col_step);
        const Vecs x = mixed({hn::Set(tag, number[0]), hn::Set(tag, number[1])});
        for (int v = 0; v < t.vectors; ++v) land(t.at(i, j) + v * vector_step, x);
      }
    }
    return;
  }
  const Walk<const Complex> walk(source, target, energies);
  const auto together = [&](const Complex* first, double* const* entries, int v) HWY_ATTR {
    Vec square[lanes];
    FINDGF_UNROLL for (int k = 0; k < lanes; ++k) square[k] =
        hn::LoadU(tag, doubles_at(first + walk.offset(v, k)));
    transpose_square(square);
    FINDGF_UNROLL for (int k = 1; k < lanes; k += 2)
        land(entries[k / 2] + v * vector_step, mixed({square[k - 1], square[k]}));
  };
  walk.run(together, [&](const Complex* number, double* entry, int v) HWY_ATTR {
    Vecs x;
    if (walk.energies_follow(v)) {
      hn::LoadInterleaved2(tag, doubles_at(number + v * lanes), x.re, x.im);
    } else {
      double gathered[2 * lanes];
      for (int k = 0; k < lanes; ++k)
        std::memcpy(gathered + 2 * k, number + walk.offset(v, k), sizeof(Complex));
      hn::LoadInterleaved2(tag, gathered, x.re, x.im);
    }
    land(entry, mixed(x));
  });
}

inline void store(const Strided<Complex>& target, const LaneMatrix& source, int energies, Complex factor,
                  bool bypasses_cache) {
  const Mixer mixed({factor});
  const Walk<Complex> walk(target, source, energies);
  const auto together = [&](Complex* first, double* const* entries, int v) HWY_ATTR {
    Vec square[lanes];
    FINDGF_UNROLL for (int k = 1; k < lanes; k += 2) {
      const Vecs x = mixed(get(entries[k / 2] + v * vector_step));
      square[k - 1] = x.re;
      square[k] = x.im;
    }
    transpose_square(square);
    const std::uintptr_t addresses =
        reinterpret_cast<std::uintptr_t>(first) | sizeof(Complex) * target.energy_step;
    const bool streams = bypasses_cache && addresses % sizeof(Vec) == 0;
    FINDGF_UNROLL for (int k = 0; k < lanes; ++k) {
      double* to = doubles_at(first + walk.offset(v, k));
      streams ? hn::Stream(square[k], tag, to) : hn::StoreU(square[k], tag, to);
    }
  };
  walk.run(together, [&](Complex* number, const double* entry, int v) HWY_ATTR {
    const Vecs x = mixed(get(entry));
    if (walk.energies_follow(v))
      return hn::StoreInterleaved2(x.re, x.im, tag, doubles_at(number + v * lanes));
    double scattered[2 * lanes];
    hn::StoreInterleaved2(x.re, x.im, tag, scattered);
    for (int k = 0; k < lanes; ++k)
      std::memcpy(doubles_at(number + walk.offset(v, k)), scattered + 2 * k, sizeof(Complex));
  });
}

}  // namespace findgf::dense::HWY_NAMESPACE::lane
