#pragma once

#include "dense/gauss_jordan.hpp"
#include "dense/zmatrix.hpp"
#include "parallel/view.hpp"

namespace findgf::transport {

/// Products on our own kernels, in real arithmetic where an operand is real.
class Products {
 public:
  using ZMatrix = dense::ZMatrix;
  using Matrix = ZMatrix;

  explicit Products(const dense::KernelTable& table = dense::fastest_kernels()) : kernels_(table) {}

  ZMatrix operator()(const ZMatrix& a, dense::Op op_a, const ZMatrix& b, dense::Op op_b) {
    const int rows = op_a.transpose ? a.cols() : a.rows();
    const int cols = op_b.transpose ? b.rows() : b.cols();
    const parallel::OwningMatrix left = planes_of(a);
    const parallel::OwningMatrix right = planes_of(b);
    const dense::Buffer result(kernels_.workspace(), rows, cols, left.is_real() && right.is_real());
    kernels_.multiply(result, dense::assign, left, op_a, right, op_b);
    return ZMatrix(result);
  }
  ZMatrix operator()(const ZMatrix& a, const ZMatrix& b) { return (*this)(a, dense::plain, b, dense::plain); }
  /// a·b†.
  ZMatrix outer(const ZMatrix& a, const ZMatrix& b) { return (*this)(a, dense::plain, b, dense::adjoint); }
  /// a†·b.
  ZMatrix inner(const ZMatrix& a, const ZMatrix& b) { return (*this)(a, dense::adjoint, b, dense::plain); }

  /// For a matrix with entries near 1. A singular one gives entries that are not finite, or throws
  /// SingularPivot.
  ZMatrix inverse(const ZMatrix& a, dense::Form form = dense::Form::general) {
    constexpr double threshold = 0.3;
    const parallel::OwningMatrix planes = planes_of(a);
    std::vector<int> position;
    if (a.empty() || dense::gauss_jordan(kernels_, planes, a.rows(), {form, threshold}, dense::Keep::inverse,
                                         position) < a.rows())
      return dense::Lu(a).inverse();
    kernels_.mirror(planes, form);
    kernels_.copy(planes, planes, -1);
    return ZMatrix(planes);
  }

  static ZMatrix solve(ZMatrix a, ZMatrix b) { return dense::Lu(std::move(a)).solve(std::move(b)); }

  static ZMatrix zeros(int rows, int cols) { return {rows, cols}; }
  static ZMatrix matrix_of(const dense::Matrix& planes) { return ZMatrix(planes); }
  /// list(add) calls add(row, col, value).
  template <class List>
  static ZMatrix of_entries(int rows, int cols, List list) {
    ZMatrix matrix(rows, cols);
    list([&](int row, int col, dense::Complex value) { matrix(row, col) += value; });
    return matrix;
  }
  parallel::OwningMatrix planes_of(const ZMatrix& matrix) {
    parallel::OwningMatrix planes(kernels_.workspace(), {matrix.rows(), matrix.cols(), {}, matrix.is_real()});
    matrix.copy_to(planes);
    return planes;
  }
  dense::Kernels& kernels() { return kernels_; }

 private:
  dense::Kernels kernels_;
};

}  // namespace findgf::transport
