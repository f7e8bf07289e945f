#include "dense/block_kernels.hpp"

#include <gtest/gtest.h>

#include <random>

#include "dense/arena.hpp"

namespace findgf::dense {
namespace {

/// Every instruction set's kernels, against plain loops.
class BlockKernel : public ::testing::TestWithParam<const BlockKernels*> {
 protected:
  /// Random numbers with no room around them. The `fastest` axis is 0 for rows, 1 for columns or 2 for
  /// energies.
  Strided<Complex> stack(int rows, int cols, int energies, int fastest) {
    std::vector<Complex>& values = memory_.emplace_back(rows * cols * energies);
    for (Complex& value : values) value = {normal_(random_), normal_(random_)};
    if (fastest == 2) return {values.data(), rows, cols, energies, std::ptrdiff_t{energies} * rows, 1};
    return {values.data(),
            rows,
            cols,
            fastest == 0 ? 1 : cols,
            fastest == 0 ? rows : 1,
            std::ptrdiff_t{rows} * cols};
  }
  static Strided<const Complex> input(const Strided<Complex>& x) {
    return {x.data, x.rows, x.cols, x.row_step, x.col_step, x.energy_step};
  }
  static Complex& at(const Strided<Complex>& x, int i, int j, int e = 0) {
    return *x.from_energy(e).block(i, j, 1, 1).data;
  }

  Buffer planes(const Strided<Complex>& x) {
    Buffer matrix(arena_, x.rows, x.cols);
    kernels_.load(matrix, input(x));
    return matrix;
  }
  LaneMatrix lanes(const Strided<Complex>& x, int energies) {
    const int vectors = (energies + kernels_.lanes - 1) / kernels_.lanes;
    const std::ptrdiff_t entry = std::ptrdiff_t{2} * vectors * kernels_.lanes;
    const LaneMatrix matrix{
        lane_arena_.take(entry * x.rows * x.cols), x.rows, x.cols, entry, entry * x.rows, vectors};
    kernels_.load_lanes(matrix, input(x), energies, {});
    return matrix;
  }
  template <class Expected>
  void expect_lanes(const LaneMatrix& found, int energies, int fastest, Expected expected) {
    const Strided<Complex> stored = stack(found.rows, found.cols, energies, fastest);
    kernels_.store_lanes(stored, found, energies, 1, energies % 2 == 0);
    for (int n = 0; n < found.rows * found.cols * energies; ++n) {
      const auto [e, i, j] = std::array{n % energies, n / energies % found.rows, n / energies / found.rows};
      ASSERT_LT(std::abs(at(stored, i, j, e) - expected(i, j, e)), 1e-11) << i << ", " << j << " at " << e;
    }
  }

  const BlockKernels& kernels_ = *GetParam();

 private:
  std::mt19937 random_;
  std::normal_distribution<double> normal_;
  std::vector<std::vector<Complex>> memory_;
  Arena arena_;
  Arena lane_arena_;
};

TEST_P(BlockKernel, MovesAndSumsTiles) {
  for (int n = 0; n < 120; ++n) {
    const int rows = 1 + n * 7 % 20;
    const int cols = 1 + n % 11;
    const Strided<Complex> x = stack(rows, cols, 1, n % 2);
    const Strided<Complex> y = stack(rows, cols, 2, n % 3);
    const Strided<Complex> result = stack(rows, cols, 2, n / 3 % 3);
    const Buffer mixed = planes(x);
    kernels_.mix(mixed, planes(y), {{2, 3}, true, true});
    kernels_.store(result, mixed);
    const Strided<Complex> zeros{&(at(stack(1, 1, 1, 0), 0, 0) = 0), 20, 2};
    const Buffer sums = planes(zeros);
    const Buffer peaks = planes(zeros);
    kernels_.add_sums(sums.block(0, 0, rows, 1), planes(x), planes(y), Term::product, false);
    kernels_.add_sums(sums.block(0, 1, cols, 1), planes(x), planes(y), Term::minus_conjugate_product, true);
    kernels_.raise_peaks(planes(x), peaks.re, peaks.im);
    Comparison found;
    kernels_.compare(planes(x), planes(y), {0.5}, found);
    const auto size = [](Complex z) { return std::max(std::abs(z.real()), std::abs(z.imag())); };
    std::array<double, 3> violation{};
    std::vector<Complex> expected_peaks(20);
    for (int j = 0; j < cols; ++j) {
      for (int i = 0; i < rows; ++i) {
        const Complex p = at(x, i, j);
        const Complex q = at(y, i, j);
        EXPECT_LT(std::abs(at(result, i, j) - p - Complex(2, 3) * std::conj(q)), 1e-14);
        sums.add(i, 0, -p * q);
        sums.add(j, 1, p * std::conj(q));
        expected_peaks[i].real(std::max(expected_peaks[i].real(), size(p)));
        expected_peaks[j].imag(std::max(expected_peaks[j].imag(), size(p)));
        violation = {std::max(violation[0], size(p - q)), std::max(violation[1], size(p - std::conj(q))),
                     std::max(violation[2], size(p + std::conj(q)))};
      }
    }
    EXPECT_EQ(found.violation, violation);
    EXPECT_TRUE(found.is_finite && !found.is_real);
    for (int i = 0; i < 20; ++i) {
      EXPECT_LT(std::abs(sums(i, 0)) + std::abs(sums(i, 1)), 1e-13);
      EXPECT_EQ(peaks(i, 0), expected_peaks[i]);
    }
  }
}

TEST_P(BlockKernel, MultipliesInLanes) {
  for (int n = 0; n < 90; ++n) {
    const auto [rows, cols, depth, energies] = std::array{1 + n % 9, 1 + n % 5, 1 + n % 4, 1 + n * 5 % 19};
    const Op op_a = n % 2 == 0 ? plain : adjoint;
    const Op op_b = n / 2 % 2 == 0 ? transposed : adjoint;
    const Strided<Complex> a = stack(rows, depth, energies, n % 3);
    const Strided<Complex> b = stack(cols, depth, energies, n / 3 % 3);
    const Strided<Complex> c = stack(rows, cols, energies, n / 9 % 3);
    const LaneMatrix result = lanes(c, energies);
    if (n % 6 == 0) {
      for (int k = 1; k < rows * depth * energies; k += k % 5 == 0 ? 2 : 1)
        at(a, k % rows, k / rows % depth, k / rows / depth) = 0;
      std::vector<Place> nonzero(rows * depth);
      EXPECT_EQ(kernels_.find_nonzero_lanes(lanes(a, energies), {}), -1);
      nonzero.resize(kernels_.find_nonzero_lanes(lanes(a, energies), nonzero));
      kernels_.multiply_sparse_lanes(result, subtract_from, lanes(a, energies), nonzero, lanes(b, energies),
                                     op_b);
    } else {
      kernels_.multiply_lanes(result, subtract_from, lanes(op_a.transpose ? a.transposed() : a, energies),
                              op_a, lanes(b, energies), op_b);
    }
    expect_lanes(result, energies, n % 3, [&](int i, int j, int e) {
      const auto taken = [](Complex z, Op op) { return op.conjugate ? std::conj(z) : z; };
      Complex sum = at(c, i, j, e);
      for (int k = 0; k < a.cols; ++k) sum -= taken(at(a, i, k, e), op_a) * taken(at(b, j, k, e), op_b);
      return sum;
    });
  }
}

TEST_P(BlockKernel, InvertsInLanesAndMarksOneThatFails) {
  constexpr int energies = 16;
  for (int n = 2; n < 12; ++n) {
    const Strided<Complex> a = stack(n, n, energies, n % 3);
    for (int k = 0; k < n * energies; ++k) at(a, k % n, k % n, k / n) += 3.0 * n;
    at(a, 0, 0, n) = 1e-9;
    const LaneMatrix inverse = lanes(a, energies);
    std::array<double, energies> growth{};
    kernels_.invert_lanes(inverse, 1e3, growth.data());
    for (int e = 0; e < energies; ++e) EXPECT_EQ(std::isinf(growth[e]), e == n);
    at(a, 0, 0, n) = 1;  // which has taken the failed pivot's place
    const LaneMatrix product = lanes(a, energies);
    kernels_.multiply_lanes(product, assign, inverse, plain, lanes(a, energies), plain);
    expect_lanes(product, energies, 0, [](int i, int j, int) { return i == j ? 1.0 : 0.0; });
  }
}

INSTANTIATE_TEST_SUITE_P(EachInstructionSet, BlockKernel, ::testing::ValuesIn(block_kernels()),
                         [](const auto& each) { return std::to_string(each.param->lanes) + "_lanes"; });

}  // namespace
}  // namespace findgf::dense
