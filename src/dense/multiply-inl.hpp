// The choice of a matrix product, compiled once for each instruction set by vector_kernels.cpp.

#include "dense/direct_product-inl.hpp"
#include "dense/packed_product-inl.hpp"

namespace findgf::dense::HWY_NAMESPACE {

/// Packing pays if `a` would not stay in the second-level cache, or where it saves a quarter of much
/// arithmetic.
inline void multiply(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b, Update update,
                     double* scratch, Readahead& readahead) {
  constexpr std::int64_t cached_doubles = 32768;
  constexpr std::int64_t much = std::int64_t{3000} * lanes * lanes;
  const std::int64_t depth = op_a.transpose ? a.rows : a.cols;
  const std::int64_t plane = depth * in_whole_vectors(c.rows);
  const Window all{0, c.rows, 0, c.cols};
  if (c.is_real()) {
    if (plane > cached_doubles)
      return packed::multiply<false>(c, a, op_a, b, op_b, update, scratch, all, true);
  } else if (2 * plane > cached_doubles ||
             (c.rows >= 8 * lanes && c.cols >= 20 && depth >= 12 && depth * c.rows * c.cols >= much)) {
    return packed::multiply<true>(c, a, op_a, b, op_b, update, scratch, all, true);
  }
  direct::multiply(c, a, op_a, b, op_b, update, scratch, readahead);
}

inline void multiply_window(const Matrix& c, const Matrix& a, Op op_a, const Matrix& b, Op op_b,
                            Update update, double* scratch, Window window) {
  (c.is_real() ? packed::multiply<false> : packed::multiply<true>)(c, a, op_a, b, op_b, update, scratch,
                                                                   window, false);
}

}  // namespace findgf::dense::HWY_NAMESPACE
