#pragma once

// A large lead's matrices, spread over its group. They have the calls of ZMatrix and Products, so that the
// doubling is written once. Every call is collective.

#include <functional>
#include <memory>

#include "dense/pivot_panel.hpp"
#include "dense/zmatrix.hpp"
#include "parallel/view.hpp"

namespace findgf::transport {

class SpreadProducts;

/// It stays real, at half the memory, for as long as all that goes into it is.
class SpreadMatrix {
 public:
  using Complex = dense::Complex;

  SpreadMatrix() = default;
  /// Of zeros.
  SpreadMatrix(SpreadProducts& products, int rows, int cols, bool real = true);
  SpreadMatrix(SpreadProducts& products, const parallel::View& source);
  SpreadMatrix(const SpreadMatrix& other);
  SpreadMatrix(SpreadMatrix&&) noexcept = default;
  SpreadMatrix& operator=(const SpreadMatrix& other) { return *this = SpreadMatrix(other); }
  SpreadMatrix& operator=(SpreadMatrix&&) noexcept = default;
  ~SpreadMatrix() = default;

  [[nodiscard]] int rows() const { return view_.rows; }
  [[nodiscard]] int cols() const { return view_.cols; }
  [[nodiscard]] bool is_real() const { return view_.is_real(); }
  [[nodiscard]] const parallel::View& view() const { return view_; }
  [[nodiscard]] SpreadProducts& products() const { return *products_; }

  [[nodiscard]] SpreadMatrix block(int row, int col, int rows, int cols) const {
    return {*products_, view_.block(row, col, rows, cols)};
  }
  [[nodiscard]] SpreadMatrix columns(int first, int count) const { return block(0, first, rows(), count); }
  void set_block(int row, int col, const SpreadMatrix& source);
  [[nodiscard]] SpreadMatrix adjoint() const { return turned(dense::adjoint); }
  [[nodiscard]] SpreadMatrix transposed() const { return turned(dense::transposed); }
  [[nodiscard]] double largest() const;

  SpreadMatrix& add(Complex factor, const SpreadMatrix& other);
  SpreadMatrix& scale(Complex factor);
  /// Sets each of this rank's entries to value(row, col, entry).
  void change(bool stays_real, const std::function<Complex(int, int, Complex)>& value);

  /// This rank's entries, for SpreadProducts::of_parts().
  [[nodiscard]] dense::ZMatrix own_part() const { return dense::ZMatrix(view_.local()); }
  /// The columns that are dealt to this rank in turn.
  [[nodiscard]] dense::ZMatrix dealt_columns() const;
  /// All of it on the first rank, and nothing on the others.
  [[nodiscard]] dense::ZMatrix on_first_rank() const;
  [[nodiscard]] dense::ZMatrix on_all_ranks() const;

 private:
  [[nodiscard]] SpreadMatrix turned(dense::Op op) const;
  void make_complex();

  SpreadProducts* products_ = nullptr;
  std::unique_ptr<dense::Arena> storage_;  // its own, which goes back to the system with it
  parallel::View view_;
};

inline SpreadMatrix operator+(SpreadMatrix a, const SpreadMatrix& b) {
  return std::move(a.add(1, b));
}
inline SpreadMatrix operator-(SpreadMatrix a, const SpreadMatrix& b) {
  return std::move(a.add(-1, b));
}
inline SpreadMatrix operator*(dense::Complex factor, SpreadMatrix a) {
  return std::move(a.scale(factor));
}
SpreadMatrix side_by_side(const SpreadMatrix& left, const SpreadMatrix& right);
SpreadMatrix stacked(const SpreadMatrix& top, const SpreadMatrix& bottom);

class SpreadProducts {
 public:
  using Matrix = SpreadMatrix;
  using Complex = dense::Complex;

  /// Calls work(products) on a process grid of all of `group`. No SpreadMatrix may outlive that.
  static void on(const parallel::Communicator& group, const dense::KernelTable& table,
                 const std::function<void(SpreadProducts&)>& work);

  [[nodiscard]] const parallel::Communicator& comm() const { return grid_.comm(); }
  [[nodiscard]] parallel::Layout layout() const { return {&grid_}; }
  dense::Kernels& kernels() { return kernels_; }

  Matrix zeros(int rows, int cols) { return {*this, rows, cols}; }
  Matrix matrix_of(const parallel::View& planes) { return {*this, planes}; }
  /// list(add) calls add(row, col, value) for the same entries on every rank.
  template <class List>
  Matrix of_entries(int rows, int cols, List list) {
    bool is_real = true;
    list([&](int, int, Complex value) { is_real = is_real && value.imag() == 0; });
    Matrix matrix(*this, rows, cols, is_real);
    const parallel::Axis down = matrix.view().row_axis();
    const parallel::Axis across = matrix.view().col_axis();
    list([&, local = matrix.view().local()](int row, int col, Complex value) {
      if (down.owner(row) == down.mine && across.owner(col) == across.mine)
        local.add(down.place(row), across.place(col), value);
    });
    return matrix;
  }
  Matrix of_parts(int rows, int cols, const dense::ZMatrix& own_part);
  /// Only the first rank's `whole` is read.
  Matrix from_first_rank(const dense::ZMatrix& whole);
  parallel::OwningMatrix planes_of(const Matrix& matrix);

  Matrix operator()(const Matrix& a, dense::Op op_a, const Matrix& b, dense::Op op_b);
  Matrix operator()(const Matrix& a, const Matrix& b) { return (*this)(a, dense::plain, b, dense::plain); }
  Matrix outer(const Matrix& a, const Matrix& b) { return (*this)(a, dense::plain, b, dense::adjoint); }
  Matrix inner(const Matrix& a, const Matrix& b) { return (*this)(a, dense::adjoint, b, dense::plain); }
  /// For a matrix with entries near 1. Throws SingularPivot if it finds too few pivots.
  Matrix inverse(const Matrix& a, dense::Form form = dense::Form::general);
  Matrix solve(const Matrix& a, const Matrix& b) { return (*this)(inverse(a), b); }

 private:
  SpreadProducts(const parallel::GridContext& grid, dense::Kernels& kernels)
      : grid_(grid), kernels_(kernels) {}

  const parallel::GridContext& grid_;
  dense::Kernels& kernels_;
};

}  // namespace findgf::transport
