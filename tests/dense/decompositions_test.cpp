#include "dense/decompositions.hpp"

#include <gtest/gtest.h>

#include <random>

namespace findgf::dense {
namespace {

/// A pencil with the eigenvalues above / below.
void expect_sorted_subspaces(const std::vector<Complex>& above, const std::vector<Complex>& below,
                             bool real) {
  const auto n = static_cast<int>(above.size());
  std::mt19937 random(n);
  std::normal_distribution<double> normal;
  std::array<ZMatrix, 2> mix{ZMatrix(n, n), ZMatrix(n, n)};
  for (ZMatrix& matrix : mix) {
    for (int k = 0; k < n * n; ++k) matrix.data()[k] = {normal(random), real ? 0 : normal(random)};
  }
  ZMatrix a(n, n);
  ZMatrix b(n, n);
  for (int k = 0; k < n; ++k) {
    a(k, k) = above[k];
    b(k, k) = below[k];
  }
  a(0, 1) = -(a(1, 0) = 0.25);  // a complex pair, in a real pencil too
  a = mix[0] * a * mix[1];
  b = mix[0] * b * mix[1];
  SchurForm schur(a, b);
  std::vector<int> keys;
  for (int k = 0; k < n; ++k) {
    const bool is_one =
        std::abs(schur.numerator(k) - schur.denominator(k)) < 1e-6 * std::abs(schur.numerator(k));
    keys.push_back(is_one ? 1 : (std::abs(schur.numerator(k)) < std::abs(schur.denominator(k)) ? 0 : 2));
  }
  ASSERT_TRUE(schur.sort(keys));
  ASSERT_EQ(std::count(keys.begin(), keys.end(), 1), 2);
  const SchurForm::Subspace space =
      schur.subspace(static_cast<int>(std::count(keys.begin(), keys.end(), 0)), 2);
  EXPECT_LT((space.action - ZMatrix::identity(2)).largest(), 1e-9);
  EXPECT_LT((a * space.basis - b * space.basis).largest(), 1e-10 * space.basis.largest());
}

TEST(SchurForm, FindsADegenerateSubspaceBesideZeroAndInfinity) {
  for (const bool real : {false, true})
    expect_sorted_subspaces({0.3, 0.3, 1, 4, 0, 1, 1}, {1, 1, 1, 1, 1, 0, 1}, real);
}

TEST(SchurForm, TakesQzWhenEveryShiftIsAnEigenvalue) {
  expect_sorted_subspaces({0.3, 0.3, 1, -0.61, 0.53, -1.87, 2.3, -0.27, 1, 1}, {1, 1, 1, 1, 1, 1, 1, 1, 0, 1},
                          false);
}

}  // namespace
}  // namespace findgf::dense
