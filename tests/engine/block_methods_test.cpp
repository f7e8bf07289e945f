#include "engine/block_methods.hpp"

#include <gtest/gtest.h>

#include "support/merge_front.hpp"

namespace findgf::engine {
namespace {

using dense::Form;
using dense::Keep;
using dense::ZMatrix;

using testing::MergeFront;

/// Checks 𝒰, and 𝓛 if it is kept, against their definitions. Returns the multiply-adds.
double checked_work(const MergeFront& front, Merge merge, Keep keep) {
  const int s = front.step.eliminated;
  const int b = front.step.kept;
  const ZMatrix& f = front.values;
  const auto [after, work] = front.eliminate(merge, keep);
  const ZMatrix l = dense::Lu(f.block(0, 0, s, s)).solve_right(f.block(s, 0, b, s));
  EXPECT_LT((f.block(s, s, b, b) - l * f.block(0, s, s, b) - after.block(s, s, b, b)).largest(), 1e-12);
  EXPECT_TRUE(keep == Keep::schur || (l - after.block(s, 0, b, s)).largest() < 1e-12);
  return work;
}

constexpr std::array block_merges{Merge::parallel_inverse, Merge::sequential_inverse, Merge::block_lu,
                                  Merge::naive_lu};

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
      EXPECT_NEAR(checked_work(MergeFront(m, n, 0, cost.form), cost.merge, Keep::schur) / formula, 1,
                  cost.lower_order)
          << "method " << static_cast<int>(cost.merge) << ", m = " << m;
    }
  }
}

TEST(BlockMethods, AreExactWithCorners) {
  for (const Form form : {Form::general, Form::symmetric, Form::hermitian}) {
    const MergeFront front(9, 7, 3, form);
    EXPECT_GT(checked_work(front, Merge::cheapest, Keep::multipliers), 0);
    for (const Merge merge : block_merges) EXPECT_GT(checked_work(front, merge, Keep::multipliers), 0);
  }
}

TEST(BlockMethods, FallBackOnASingularHalf) {
  MergeFront front(9, 7, 0, Form::general);
  for (int k = 0; k < 9; ++k) front.values(0, k) = front.values(1, k);
  for (const Merge merge : {Merge::parallel_inverse, Merge::sequential_inverse, Merge::block_lu}) {
    const auto [after, work] = front.eliminate(merge, Keep::schur);
    EXPECT_EQ(work, 0);
    EXPECT_EQ((after - front.values).largest(), 0);
  }
}

}  // namespace
}  // namespace findgf::engine
