#include <findgf/findgf.h>

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

/// Three rows on each rank of the second difference, whose inverse is min(i, j)·(n + 1 − max(i, j)) / (n +
/// 1).
class CApi : public ::testing::Test {
 protected:
  void SetUp() override {
    for (int row = 3 * rank_in() + 1; row <= 3 * rank_in() + 3; ++row) {
      for (int col = std::max(1, row - 1); col <= std::min(n_, row + 1); ++col)
        a_.add(row, col, row == col ? 2 : -1);
      starts_.push_back(static_cast<Index>(a_.cols.size()) + 1);
    }
    ASSERT_EQ(findgf_create(MPI_COMM_WORLD, n_, 1, &solver_), FINDGF_OK);
  }
  void TearDown() override { findgf_destroy(solver_); }

  int set_rows() {
    return findgf_set_csr(solver_, FINDGF_A, 3, nullptr, starts_.data(), std::ssize(a_.cols), a_.cols.data());
  }
  int factor() { return findgf_factor(solver_, std::ssize(a_.values), a_.values.data(), FINDGF_DETECT); }
  [[nodiscard]] double inverse(int i, int j) const {
    return std::min(i, j) * (n_ + 1.0 - std::max(i, j)) / (n_ + 1);
  }

  void expect_refused(int status, const std::string& words) {
    EXPECT_EQ(status, FINDGF_ERROR_INPUT);
    EXPECT_NE(std::string(findgf_last_error(solver_)).find(words), std::string::npos)
        << findgf_last_error(solver_);
  }

  int n_ = 3 * size_of();
  Sparse a_;
  std::vector<Index> starts_{1};
  findgf_solver* solver_ = nullptr;
};

TEST_F(CApi, SolvesAStackOfBlocks) {
  // A rank's three rows are one block, and the second energy has twice the matrix.
  const int count = rank_in() + 1 < size_of() ? 3 : 1;
  const std::vector<Index> sizes(size_of(), 3);
  std::array<std::array<Complex, 18>, 3> values{};
  std::array<std::array<Complex, 18>, 6> results{};
  for (int e = 0; e < 2; ++e) {
    for (int k = 0; k < 9; ++k) values[0][9 * e + k] = (e + 1) * (k % 4 == 0 ? 2 : k % 2 == 1 ? -1 : 0);
    values[1][9 * e + 2] = values[2][9 * e + 6] = -(e + 1);
  }
  std::vector<findgf_block> a;
  std::vector<findgf_block> out;
  for (int k = 0; k < count; ++k) a.push_back({values[k].data(), 3, 3, 3, 1, 2, 9});
  for (int k = 0; k < 2 * count; ++k) out.push_back({results[k].data(), 3, 3, 1, 3, 2, 9});
  findgf_solver* blocks = nullptr;
  const auto solve = [&] {
    return findgf_solve_blocks(blocks, count, a.data(), FINDGF_SYMMETRIC, 1, count, a.data(), FINDGF_DETECT,
                               count, out.data(), out.data() + count);
  };
  ASSERT_EQ(findgf_create(MPI_COMM_WORLD, size_of(), 1, &blocks), FINDGF_OK);
  EXPECT_EQ(solve(), FINDGF_ERROR_INPUT);
  EXPECT_EQ(findgf_set_tridiagonal(blocks, rank_in() + 2, 1), FINDGF_ERROR_INPUT);
  EXPECT_EQ(findgf_set_tridiagonal(blocks, rank_in() + 1, 1), FINDGF_OK);
  EXPECT_EQ(findgf_analyse_blocks(blocks, size_of(), sizes.data()), FINDGF_OK);
  EXPECT_EQ(findgf_retarded(blocks, 0, nullptr), FINDGF_ERROR_INPUT);
  ASSERT_EQ(solve(), FINDGF_OK) << findgf_last_error(blocks);
  for (int k = 0; k < 2 * count; ++k) {
    for (int n = 0; n < 18; ++n) {
      const int row = 3 * (rank_in() + (k % count == 1 ? 1 : 0)) + n % 3 + 1;
      const int col = 3 * (rank_in() + (k % count == 2 ? 1 : 0)) + n / 3 % 3 + 1;
      EXPECT_LT(std::abs(results[k][n] - inverse(row, col) / (n < 9 ? 1 : 2)), 1e-11);
    }
  }
  double residual = -1;
  EXPECT_EQ(findgf_statistic(blocks, "residual", &residual), FINDGF_OK);
  EXPECT_TRUE(residual >= 0 && residual < 1e-12);
  findgf_destroy(blocks);
}

TEST_F(CApi, SolvesFromCsrRows) {
  ASSERT_EQ(set_rows(), FINDGF_OK);
  const std::int64_t count = std::ssize(a_.cols);
  for (const int which : {FINDGF_SIGMA, FINDGF_WANTED}) {
    ASSERT_EQ(findgf_set_coordinates(solver_, which, count, a_.rows.data(), a_.cols.data()), FINDGF_OK);
  }
  ASSERT_EQ(findgf_set_option(solver_, "shared_front", 2), FINDGF_OK);
  ASSERT_EQ(findgf_analyse(solver_, FINDGF_LISTED), FINDGF_OK);
  ASSERT_EQ(factor(), FINDGF_OK);
  // With Σ< = A, G< is Gr.
  std::vector<Complex> gr(count);
  std::vector<Complex> gless(count);
  ASSERT_EQ(findgf_retarded_and_lesser(solver_, count, a_.values.data(), FINDGF_HERMITIAN, count, gr.data(),
                                       gless.data()),
            FINDGF_OK);
  for (int k = 0; k < count; ++k) {
    EXPECT_LT(std::abs(gr[k] - inverse(a_.rows[k], a_.cols[k])), 1e-12);
    EXPECT_LT(std::abs(gless[k] - gr[k]), 1e-11);
  }
  const Index first = 1;
  const Complex one = 1;
  const int given = rank_in() == 0 ? 1 : 0;
  Complex corner = 0;
  ASSERT_EQ(findgf_apply(solver_, 1, given, &first, &first, &one, 1, &n_, &corner), FINDGF_OK);
  EXPECT_LT(std::abs(corner - inverse(1, n_)), 1e-13);
  ASSERT_EQ(findgf_lesser_from_columns(solver_, 1, given, &first, &first, &one, &one, count, gless.data()),
            FINDGF_OK);
  EXPECT_LT(std::abs(gless[0] - inverse(a_.rows[0], 1) * inverse(a_.cols[0], 1)), 1e-13);
  double residual = -1;
  EXPECT_EQ(findgf_statistic(solver_, "residual", &residual), FINDGF_OK);
  EXPECT_NEAR(residual, 0, 1e-13);
  EXPECT_EQ(findgf_warning(solver_, 0), nullptr);
}

TEST_F(CApi, OneRanksMistakeIsEverybodysError) {
  const bool errs = rank_in() == size_of() - 1;
  expect_refused(factor(), "call findgf_analyse first");
  expect_refused(findgf_set_coordinates(solver_, FINDGF_A, errs ? 1 : 0, nullptr, nullptr), "NULL");
  expect_refused(findgf_set_option(solver_, errs ? "speed" : "use_blas", 1), "none of");
  starts_[1] += errs ? 100 : 0;
  expect_refused(set_rows(), "must not decrease");
  starts_[1] -= errs ? 100 : 0;
  ASSERT_EQ(set_rows(), FINDGF_OK);
  ASSERT_EQ(findgf_analyse(solver_, FINDGF_DIAGONAL), FINDGF_OK);
  expect_refused(findgf_factor(solver_, std::ssize(a_.values), a_.values.data(), errs ? 9 : 0), "symmetry");
  ASSERT_EQ(factor(), FINDGF_OK);
  std::int64_t count = 0;
  const Index* rows = nullptr;
  ASSERT_EQ(findgf_entries(solver_, &count, &rows, nullptr), FINDGF_OK);
  std::vector<Complex> gr(count);
  expect_refused(findgf_retarded(solver_, count - (errs ? 1 : 0), gr.data()), "are expected");
  ASSERT_EQ(findgf_retarded(solver_, count, gr.data()), FINDGF_OK);
  EXPECT_LT(std::abs(gr[0] - inverse(rows[0], rows[0])), 1e-12);
}

}  // namespace
}  // namespace findgf::testing
