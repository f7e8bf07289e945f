// What the kernels share, compiled once for each instruction set.

namespace findgf::dense::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
constexpr hn::ScalableTag<double> tag;
constexpr int lanes = static_cast<int>(hn::MaxLanes(tag));
constexpr int line_doubles = 8;
constexpr int registers = (HWY_ARCH_ARM_A64 || lanes == 8) ? 32 : 16;
using Vec = hn::Vec<hn::ScalableTag<double>>;
using Mask = hn::Mask<hn::ScalableTag<double>>;

constexpr int in_whole_vectors(int count) {
  return (count + lanes - 1) / lanes * lanes;
}

/// Stores the lanes of `mask`. AVX2's masked store is very slow on AMD, so the others are written back.
HWY_INLINE void store_masked(Vec value, Mask mask, double* at) {
  if constexpr (lanes == 8) {
    hn::BlendedStore(value, mask, tag, at);
  } else {
    hn::StoreU(hn::IfThenElse(mask, value, hn::LoadU(tag, at)), tag, at);
  }
}

/// Raises `largest` to weight · square in the first `count` lanes; the others hold padding.
HWY_INLINE Vec weighted_max(Vec largest, Vec square, const double* weights, int count) {
  const Mask inside = hn::FirstN(tag, std::min(lanes, count));
  return hn::Max(largest, hn::IfThenElseZero(inside, square * hn::LoadU(tag, weights)));
}

/// Large matrices come from memory, and the processor does not foresee the jump to the next column.
HWY_INLINE void ask_ahead(const double* at, std::ptrdiff_t ld) {
  constexpr int columns_ahead = 4;
  __builtin_prefetch(at + columns_ahead * ld, 0, 2);
}

/// Calls visit(i, store) for each vector of a column, and ask(i) for each cache line. store(value, at) leaves
/// out what lies past the column's end.
template <class Ask, class Visit>
HWY_INLINE void each_vector(int rows, Ask ask, Visit visit) {
  const auto whole = [](Vec value, double* at) HWY_ATTR { hn::StoreU(value, tag, at); };
  int i = 0;
  for (; i + line_doubles < rows; i += line_doubles) {
    ask(i);
    FINDGF_UNROLL for (int v = 0; v < line_doubles; v += lanes) visit(i + v, whole);
  }
  ask(i);
  FINDGF_UNROLL for (int v = lanes; v < line_doubles; v += lanes) {
    if (i + lanes >= rows) break;
    visit(i, whole);
    i += lanes;
  }
  visit(i, [&](Vec value, double* at) HWY_ATTR { store_masked(value, hn::FirstN(tag, rows - i), at); });
}

HWY_INLINE void transpose_square([[maybe_unused]] Vec (&square)[lanes]) {
#if HWY_TARGET != HWY_SCALAR
  Vec next[lanes];
  if constexpr (lanes == 4) {  // half the shuffles of the general way
    FINDGF_UNROLL for (int i = 0; i < lanes; i += 2) {
      next[i] = hn::InterleaveLower(tag, square[i], square[i + 1]);
      next[i + 1] = hn::InterleaveUpper(tag, square[i], square[i + 1]);
    }
    FINDGF_UNROLL for (int i = 0; i < lanes / 2; ++i) {
      square[i] = hn::ConcatLowerLower(tag, next[i + lanes / 2], next[i]);
      square[i + lanes / 2] = hn::ConcatUpperUpper(tag, next[i + lanes / 2], next[i]);
    }
    return;
  }
  FINDGF_UNROLL for (int sorted = 1; sorted < lanes; sorted *= 2) {
    FINDGF_UNROLL for (int i = 0; i < lanes; i += 2) {
      next[i / 2] = hn::ConcatEven(tag, square[i + 1], square[i]);
      next[(i + lanes) / 2] = hn::ConcatOdd(tag, square[i + 1], square[i]);
    }
    FINDGF_UNROLL for (int i = 0; i < lanes; ++i) square[i] = next[i];
  }
#endif
}

/// The transpose of a square with `cols` columns at `from`; the last stands in for those that are missing.
HWY_INLINE void load_transposed(Vec (&square)[lanes], const double* from, std::ptrdiff_t ld, int cols) {
  FINDGF_UNROLL for (int j = 0; j < lanes; ++j) square[j] = hn::LoadU(tag, from + std::min(j, cols - 1) * ld);
  transpose_square(square);
}

}  // namespace findgf::dense::HWY_NAMESPACE
