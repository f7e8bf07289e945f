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
  for (int j = 0; j < t.cols; ++j) {
    for (int at = 0; at < t.vectors * vector_step; at += vector_step) {
      for (int i = 0; i < t.rows; ++i) {
        const Vecs x = mixed(get(s.at(i, j) + at));
        put(t.at(i, j) + at, how.accumulate ? sum_of(x, get(t.at(i, j) + at)) : x);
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

/// Takes one vector's energies through a block in the order of its memory.
template <class Value>
class Walk {
 public:
  HWY_INLINE Walk(const Strided<Value>& stack, const LaneMatrix& matrix, int v, int energies)
      : stack_(stack.from_energy(v * lanes)),
        matrix_(vector_of(matrix, v)),
        last_(std::min(lanes, energies - v * lanes) - 1) {
    if (stack_.cols > 1 && (stack_.rows == 1 || stack_.col_step == 1)) {
      stack_ = stack_.transposed();
      matrix_ = matrix_.transposed();
    }
  }

  /// Calls together(first, entries) for numbers that follow each other and fill a vector at each energy, with
  /// the matrix's entry for each, and alone(number, entry) for the others.
  template <class Together, class Alone>
  HWY_INLINE void run(Together together, Alone alone) const {
    const Strided<Value> s = stack_;
    const bool is_one_run = s.col_step == s.rows;
    const int length = is_one_run ? s.rows * s.cols : s.rows;
    const int in_vectors =
        s.row_step == 1 && lanes > 1 ? length - length % std::max(1, numbers_in_a_vector) : 0;
    int i = 0;
    double* column = matrix_.data;
    const auto next = [&]() HWY_ATTR {
      double* entry = column + i * matrix_.row_step;
      if (++i == s.rows) {
        i = 0;
        column += matrix_.col_step;
      }
      return entry;
    };
    if (in_vectors == 0) {
      for (int k = 0; k < s.rows * s.cols; ++k) alone(s.block(k % s.rows, k / s.rows, 1, 1).data, next());
      return;
    }
    for (int j = 0; j < (is_one_run ? 1 : s.cols); ++j) {
      Value* first = s.data + j * s.col_step;
      for (int k = 0; k < in_vectors; k += numbers_in_a_vector) together(first + k, next);
      for (int k = in_vectors; k < length; ++k) alone(first + k, next());
    }
  }

  /// From a number to the same one in a lane's energy, in doubles.
  [[nodiscard]] HWY_INLINE std::ptrdiff_t offset(int lane) const {
    return 2 * std::min(lane, last_) * stack_.energy_step;
  }
  [[nodiscard]] HWY_INLINE bool energies_follow() const {
    return stack_.energy_step == 1 && last_ + 1 == lanes;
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
  for (int v = 0; v < target.vectors; ++v) {
    const Walk<const Complex> walk(source, target, v, energies);
    const auto together = [&](const Complex* first, auto next) HWY_ATTR {
      Vec square[lanes];
      FINDGF_UNROLL for (int k = 0; k < lanes; ++k) square[k] =
          hn::LoadU(tag, doubles_at(first) + walk.offset(k));
      transpose_square(square);
      FINDGF_UNROLL for (int k = 1; k < lanes; k += 2) land(next(), mixed({square[k - 1], square[k]}));
    };
    walk.run(together, [&](const Complex* number, double* entry) HWY_ATTR {
      Complex gathered[lanes];
      if (!walk.energies_follow()) {
        for (int k = 0; k < lanes; ++k) gathered[k] = number[walk.offset(k) / 2];
        number = gathered;
      }
      Vecs x;
      hn::LoadInterleaved2(tag, doubles_at(number), x.re, x.im);
      land(entry, mixed(x));
    });
  }
}

inline void store(const Strided<Complex>& target, const LaneMatrix& source, int energies, Complex factor) {
  const Mixer mixed({factor});
  for (int v = 0; v < source.vectors; ++v) {
    const Walk<Complex> walk(target, source, v, energies);
    const auto together = [&](Complex* first, auto next) HWY_ATTR {
      Vec square[lanes];
      FINDGF_UNROLL for (int k = 1; k < lanes; k += 2) {
        const Vecs x = mixed(get(next()));
        square[k - 1] = x.re;
        square[k] = x.im;
      }
      transpose_square(square);
      FINDGF_UNROLL for (int k = 0; k < lanes; ++k)
          hn::StoreU(square[k], tag, doubles_at(first) + walk.offset(k));
    };
    walk.run(together, [&](Complex* number, const double* entry) HWY_ATTR {
      const Vecs x = mixed(get(entry));
      if (walk.energies_follow()) return hn::StoreInterleaved2(x.re, x.im, tag, doubles_at(number));
      Complex scattered[lanes];
      hn::StoreInterleaved2(x.re, x.im, tag, doubles_at(scattered));
      for (int k = 0; k < lanes; ++k) number[walk.offset(k) / 2] = scattered[k];
    });
  }
}

}  // namespace findgf::dense::HWY_NAMESPACE::lane
