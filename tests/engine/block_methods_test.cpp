#include "engine/block_methods.hpp"

#include <gtest/gtest.h>

#include <random>

#include "dense/zmatrix.hpp"

namespace findgf::engine {
namespace {

using dense::Form;
using dense::Keep;
using dense::ZMatrix;

/// The front of a merge: halves of m eliminated and n kept nodes, joined by diagonal blocks and by corners.
struct Front {
  Front(int m, int n, int corners, Form shape) : values(2 * (m + n) + corners, 2 * (m + n) + corners), form(shape) {
    step.eliminated = 2 * m;
    step.kept = 2 * n + corners;
    step.halves = {true, m, n, corners};
    const auto half = [&](int i) { return i < 2 * m ? i / m : (i < 2 * m + n ? 0 : (i < 2 * m + n + corners ? -1 : 1)); };
    std::mt19937 random(m);
    std::normal_distribution<double> normal;
    for (int j = 0; j < values.rows(); ++j) {
      for (int i = 0; i < values.rows(); ++i) {
        const bool coupled = half(i) == half(j) || std::min(half(i), half(j)) < 0 || (std::max(i, j) < 2 * m && std::abs(i - j) == m);
        if (coupled) values(i, j) = Complex(normal(random), normal(random)) / (4 * std::sqrt(m));
        if (i == j) values(i, j) = 3;
        if (i < j && form != Form::general) values(i, j) = form == Form::hermitian ? std::conj(values(j, i)) : values(j, i);
      }
    }
  }

  /// Checks 𝒰, and 𝓛 if kept, against their definitions. Returns the multiply-adds, or 0 if it falls back.
  [[nodiscard]] double eliminate(Merge merge, Keep keep) const {
    const int s = step.eliminated;
    const int b = step.kept;
    dense::Kernels kernels;
    const dense::Buffer front(kernels.workspace(), s + b, s + b);
    values.copy_to(front);
    const dense::PivotRule rule{form, 0.1, form == Form::hermitian};
    std::vector<int> position;
    if (merge == Merge::dense) {
      EXPECT_EQ(dense::sweep(kernels, front, s, rule, keep, position), s);
    } else if (!eliminate_by_blocks(kernels, front, step, merge, rule, keep)) {
      EXPECT_EQ((ZMatrix(front) - values).largest(), 0);
      return 0;
    }
    kernels.mirror(front, form);
    const ZMatrix l = dense::Lu(values.block(0, 0, s, s)).solve_right(values.block(s, 0, b, s));
    EXPECT_LT((values.block(s, s, b, b) - l * values.block(0, s, s, b) - ZMatrix(front.block(s, s, b, b))).largest(), 1e-12);
    EXPECT_TRUE(keep == Keep::schur || (l - ZMatrix(front.block(s, 0, b, s))).largest() < 1e-12);
    return static_cast<double>(kernels.multiply_adds());
  }

  analysis::Step step;
  ZMatrix values;
  Form form;
};

constexpr std::array block_merges{Merge::parallel_inverse, Merge::sequential_inverse, Merge::block_lu, Merge::naive_lu};

TEST(BlockMethods, CostWhatThePapersFormulasSay) {
  struct Cost {
    Merge merge;
    Form form;
    std::array<double, 3> terms;  // of m³, m²n and mn²
    double lower_order;           // from the panels' width
  };
  for (const auto& [m, n] : {std::pair(120, 360), std::pair(300, 200)}) {
    for (const Cost& cost : {Cost{Merge::dense, Form::general, {8.0 / 3, 8, 8}, 0.08},
                             Cost{Merge::parallel_inverse, Form::general, {8.0 / 3, 4, 4}, 0.01},
                             Cost{Merge::sequential_inverse, Form::general, {4.0 / 3, 5, 4}, 0.01},
                             Cost{Merge::block_lu, Form::general, {4.0 / 3, 4, 5}, 0.01},
                             Cost{Merge::naive_lu, Form::general, {8.0 / 3, 6.5, 4}, 0.01},
                             Cost{Merge::dense, Form::symmetric, {4.0 / 3, 4, 4}, 0.08},
                             Cost{Merge::cheapest, Form::symmetric, {2.0 / 3, 2, 2.5}, 0.08},
                             Cost{Merge::cheapest, Form::hermitian, {2.0 / 3, 2, 2.5}, 0.08}}) {
      const double formula = m * (cost.terms[0] * m * m + cost.terms[1] * m * n + cost.terms[2] * n * n);
      EXPECT_NEAR(Front(m, n, 0, cost.form).eliminate(cost.merge, Keep::schur) / formula, 1, cost.lower_order)
          << "method " << static_cast<int>(cost.merge) << ", m = " << m;
    }
  }
}

TEST(BlockMethods, AreExactWithCorners) {
  for (const Form form : {Form::general, Form::symmetric, Form::hermitian}) {
    const Front front(9, 7, 3, form);
    EXPECT_GT(front.eliminate(Merge::cheapest, Keep::multipliers), 0);
    for (const Merge merge : block_merges) EXPECT_GT(front.eliminate(merge, Keep::multipliers), 0);
  }
}

TEST(BlockMethods, FallBackOnASingularHalf) {
  Front front(9, 7, 0, Form::general);
  for (int k = 0; k < 9; ++k) front.values(0, k) = front.values(1, k);
  for (const Merge merge : {Merge::parallel_inverse, Merge::sequential_inverse, Merge::block_lu}) {
    EXPECT_EQ(front.eliminate(merge, Keep::schur), 0);
  }
}

}  // namespace
}  // namespace findgf::engine
