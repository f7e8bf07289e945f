#include "dense/kernels.hpp"

#include <gtest/gtest.h>

#include <random>

namespace findgf::dense {
namespace {

constexpr std::array edge_sizes{1, 2, 3, 5, 6, 7, 8, 9, 12, 13, 15, 16, 17, 23, 24, 25, 31, 32, 33, 47, 49};

/// Runs an operation with each instruction set and with the reference, on the same random numbers.
class KernelTest : public ::testing::Test {
 protected:
  /// Inside a larger matrix, so that it is unaligned and a stray store shows.
  Matrix random(int rows, int cols, bool real = false) {
    const Buffer& whole = held_.emplace_back(arena_, rows + 3, cols + 2, real);
    for (int j = 0; j < whole.cols; ++j) {
      for (int i = 0; i < whole.ld; ++i) whole.set(i, j, {number(), number()});
    }
    return whole.block(1, 1, rows, cols);
  }
  /// On whole vectors, as a panel's columns are.
  Matrix aligned(int rows, int cols, bool real = false) {
    random(rows, cols, real);
    return held_.back().block(0, 0, rows, cols);
  }

  /// The first matrix that `operation` makes is its result, of which only `lower` may be defined.
  template <class Operation>
  void compare(bool lower, Operation operation) {
    const std::vector<Complex> expected = outcome(reference_, lower, operation);
    for (const auto& kernels : vector_) {
      const std::vector<Complex> got = outcome(*kernels, lower, operation);
      double worst = 0;
      for (std::size_t k = 0; k < got.size(); ++k) worst += std::norm(got[k] - expected[k]);
      ASSERT_LT(worst, 1e-20) << kernels->table().name << ", " << held_[0].rows - 3 << " x "
                              << held_[0].cols - 2;
    }
  }

  void SetUp() override {
    for (const KernelTable* table : vector_kernels()) vector_.push_back(std::make_unique<Kernels>(*table));
    ASSERT_FALSE(vector_.empty());
  }

 private:
  double number() { return static_cast<double>(generator_() % 2001) / 1000 - 1; }

  template <class Operation>
  std::vector<Complex> outcome(Kernels& kernels, bool lower, Operation operation) {
    held_.clear();
    generator_.seed(7);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
    operation(kernels);
    const Buffer& whole = held_[0];
    std::vector<Complex> values;
    for (int j = 0; j < whole.cols; ++j) {
      for (int i = lower ? j : 0; i < whole.rows; ++i) values.push_back(whole(i, j));
    }
    return values;
  }

  Arena arena_;
  std::vector<Buffer> held_;
  std::minstd_rand generator_;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  Kernels reference_{reference_kernels()};
  std::vector<std::unique_ptr<Kernels>> vector_;
};

TEST_F(KernelTest, ReferenceProductFollowsTheDefinition) {
  Kernels kernels(reference_kernels());
  const Matrix c = random(3, 4);
  const Matrix a = random(5, 3);
  const Matrix b = random(5, 4);
  Complex expected = c(2, 1);
  for (int k = 0; k < 5; ++k) expected -= std::conj(a(k, 2)) * b(k, 1);
  kernels.multiply(c, subtract_from, a, adjoint, b, plain);
  EXPECT_LT(std::abs(c(2, 1) - expected), 1e-14);
  EXPECT_EQ(kernels.multiply_adds(), 60);
}

TEST_F(KernelTest, Products) {
  const auto check = [&](int m, int n, int depth, unsigned bits) {
    const auto bit = [&](unsigned k) { return (bits >> k & 1U) != 0; };
    const Op op_a{bit(0), bit(1)};
    const Op op_b{bit(2), bit(3)};
    const Update update{bit(4) ? 1.0 : -1.0, bit(5), bit(6)};
    compare(update.lower, [&](Kernels& kernels) {
      const Matrix c = random(m, n, bit(7) && bit(8) && bit(9));
      const Matrix a = op_a.transpose ? random(depth, m, bit(7)) : random(m, depth, bit(7));
      const Matrix b = op_b.transpose ? random(n, depth, bit(8)) : random(depth, n, bit(8));
      kernels.multiply(c, update, a, op_a, b, op_b);
    });
  };
  unsigned bits = 0;
  for (const int m : edge_sizes) {
    for (const int n : edge_sizes) {
      for (const int depth : {0, 1, 2, 7, 33}) check(m, n, depth, bits += 397);
    }
  }
  for (int k = 0; k < 24; ++k) check(250 + 7 * k, 290 - 11 * k, 60 + 9 * k, bits += 397);
}

TEST_F(KernelTest, Moves) {
  for (const int m : edge_sizes) {
    for (const int n : edge_sizes) {
      const bool odd = (m + n) % 2 == 1;
      compare(odd, [&](Kernels& kernels) { kernels.fill_zero(random(m, n), odd); });
      compare(odd, [&](Kernels& kernels) {
        const Matrix target = random(m, n);
        kernels.copy(target, random(m, n, n % 3 == 0), -1, odd);
      });
      compare(false, [&](Kernels& kernels) {
        const Matrix target = random(m, n);
        kernels.transpose(target, random(n, m), odd ? adjoint : transposed);
      });
    }
    for (const Form form : {Form::symmetric, Form::hermitian}) {
      compare(false,
              [&](Kernels& kernels) { kernels.mirror(random(m + 20 * (m % 3), m + 20 * (m % 3)), form); });
    }
  }
}

TEST_F(KernelTest, ExtendAddAndGather) {
  for (const int m : edge_sizes) {
    for (const int n : edge_sizes) {
      const std::vector<dense::Run> runs{{0, n + 4, m}, {m, 1, n}, {m + n, m + n + 6, 2}};
      const int size = m + n + 2;
      const Form form = static_cast<Form>((m + n) % 3);
      compare(form != Form::general, [&](Kernels& kernels) {
        const Matrix front = random(size + 7, size + 7);
        kernels.table().extend_add(front, random(size, size, m % 2 == 0), runs, form);
      });
      compare(false, [&](Kernels& kernels) {
        const Matrix block = random(size, size);
        kernels.table().gather(block, random(size + 7, size + 7), runs);
      });
    }
  }
}

TEST_F(KernelTest, PackedTriangles) {
  for (const int m : edge_sizes) {
    compare(false, [&](Kernels& kernels) {
      const Matrix result = random(m * m, m + 1, true);
      kernels.table().pack(result.re, random(m, m), -1);
      kernels.table().unpack(result.block(0, 1, m, m), result.re);
    });
  }
}

TEST_F(KernelTest, FusedSweep) {
  for (const int n : edge_sizes) {
    for (const int s : edge_sizes) {
      if (s > n) continue;
      compare(false, [&](Kernels& kernels) {
        const bool real = (n + s) % 3 == 0;
        const Matrix result = random(n + 1, 3 * s);
        const Matrix all = aligned(n, 3 * s, real);
        const int passing = n % 2 == 0 ? s : s / 2;
        for (int k = 0; k < s; ++k) all.add(k, k, 4 * n);
        if (passing < s) all.set(passing, passing, 0);
        if (passing < s) all.set(n - 1, passing, passing == n - 1 ? 0 : 1000);
        kernels.mirror(all.block(0, 0, s, s), Form::symmetric);
        const int swept = kernels.table().sweep_columns(
            {all.block(0, 0, n, s), all.block(0, s, n, s), all.block(0, 2 * s, n, s), 0.1, 1e-15});
        EXPECT_EQ(swept, passing);
        kernels.copy(result.block(0, 0, n, 2 * s + swept), all.block(0, 0, n, 2 * s + swept), 1e-3);
      });
    }
  }
}

TEST_F(KernelTest, Columns) {
  for (const int m : edge_sizes) {
    for (const bool real : {false, true}) {
      compare(false, [&](Kernels& kernels) {
        const Matrix result = random(m + 1, 2);
        const Matrix target = aligned(m, 1, real);
        const Matrix panel = aligned(m, m % 7, real);
        const Matrix coefficients = random(1, m % 7, real);
        const Matrix weights = aligned(m, 1, true);
        for (int i = 0; i < m; ++i) weights.re[i] = i % 3 == 1 ? 0 : 1;
        result.set(m, 0, kernels.table().update_column({target, panel, coefficients, weights.re}));
        kernels.table().scale_column(target, aligned(m, 1, real), real ? 0.3 : Complex(0.3, -2), m % 2 == 0);
        kernels.copy(result.block(0, 0, m, 1), target);
        const Matrix x = random(m, 2);
        result.set(m, 1, kernels.table().dot(x.block(0, 0, m, 1), x.block(0, 1, m, 1)));
      });
    }
  }
}

}  // namespace
}  // namespace findgf::dense
