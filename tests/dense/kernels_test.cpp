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
  // Those that are packed: every remainder of a tile, and then several blocks and slabs.
  for (int k = 0; k < 24; ++k) {
    for (int j = 0; j < 8; ++j) check(96 + k, 48 + j, 45 + (j + k) % 8, (bits += 397) & 127U);
    check(250 + 7 * k, 290 - 11 * k, 60 + 17 * k, bits += 397);
  }
  for (const unsigned real : {0U, 896U}) {
    for (const unsigned lower : {0U, 64U}) check(640, 590, 70, ((bits += 397) & 63U) | real | lower);
    for (const int m : {1, 5}) check(m, 3, 9000, ((bits += 397) & 63U) | real);
  }
}

TEST_F(KernelTest, ProductsOntoARanksPartOfATriangle) {
  for (const auto& [rise, run] : {std::pair<std::uint16_t, std::uint16_t>(2, 1), {1, 2}, {3, 2}, {2, 7}}) {
    for (const int size : {5, 23, 70, 150}) {
      const Update update{-1, true, true, rise, run};
      compare(false, [&](Kernels& kernels) {
        const Matrix c = random(size * update.rise, size * update.run);
        const Matrix a = random(c.rows, size);
        kernels.multiply(c, update, a, plain, random(c.cols, size), transposed);
        for (int j = 0; j < c.cols; ++j) {
          for (int i = 0; i < update.first_row(j); ++i) c.set(i, j, 0);
        }
      });
    }
  }
}

TEST_F(KernelTest, ProductsWithOneTriangleGiven) {
  unsigned variant = 0;
  for (const int m : {1, 2, 5, 8, 13, 31, 49, 97, 130, 199, 290, 435}) {
    for (const Form form : {Form::symmetric, Form::hermitian}) {
      const bool real_b = ++variant % 3 == 0;
      for (const bool real_a : {false, true}) {
        compare(false, [&](Kernels& kernels) {
          const Matrix c = random(m, 25);
          const Matrix a = random(m, m, real_a);
          const Matrix whole = random(m, m, real_a);
          const Matrix b = random(m, 25, real_b);
          for (int i = 0; i < m && form == Form::hermitian; ++i) a.set(i, i, a(i, i).real());
          for (int k = 0; k < m * m; ++k) whole.set(k % m, k / m, a.entry(k % m, k / m, form));
          kernels.multiply(c, assign, a, stored_as(form), b, plain);
          kernels.multiply(c, subtract_from, whole, b);
          EXPECT_LT(std::abs(c(0, 0)), 1e-12);
        });
      }
    }
  }
}

TEST_F(KernelTest, ATinyImaginaryPartKeepsItsDigits) {
  compare(false, [&](Kernels& kernels) {
    const Matrix c = random(100, 100);
    const Matrix a = random(100, 200);
    kernels.copy(a.imaginary_part(), a.imaginary_part(), 1e-30);
    kernels.multiply(c, assign, a.block(0, 0, 100, 100), a.block(0, 100, 100, 100));
    kernels.copy(c.imaginary_part(), c.imaginary_part(), 1e30);
  });
}

TEST_F(KernelTest, ThreeProductsRoundAboutAsLittleAsFour) {
  constexpr int n = 96;
  const Matrix a = random(n, n);
  const Matrix b = random(n, n);
  const Matrix c = random(n, n);
  using Wide = std::complex<long double>;
  for (const KernelTable* table : vector_kernels()) {
    Kernels(*table).multiply(c, assign, a, b);
    long double error = 0;
    long double error_of_four = 0;
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < n; ++i) {
        Wide exact = 0;
        Complex sum = 0;
        for (int k = 0; k < n; ++k) {
          const Complex x = a(i, k);
          const Complex y = b(k, j);
          exact += Wide(x) * Wide(y);
          sum = {std::fma(-x.imag(), y.imag(), std::fma(x.real(), y.real(), sum.real())),
                 std::fma(x.imag(), y.real(), std::fma(x.real(), y.imag(), sum.imag()))};
        }
        error += std::norm(Wide(c(i, j)) - exact);
        error_of_four += std::norm(Wide(sum) - exact);
      }
    }
    // For random terms the variances are equal, but 3 to 2 if bc is summed on top of ad.
    EXPECT_LT(error / error_of_four, 1.25) << table->name;
  }
}

TEST_F(KernelTest, Moves) {
  for (const int m : edge_sizes) {
    for (const int n : edge_sizes) {
      const bool odd = (m + n) % 2 == 1;
      compare(odd,
              [&](Kernels& kernels) { kernels.fill_zero(random(m, n), odd ? Part::lower : Part::whole); });
      compare(odd, [&](Kernels& kernels) {
        const Matrix target = random(m, n);
        kernels.copy(target, random(m, n, n % 3 == 0), -1, odd ? Part::lower : Part::whole);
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

TEST_F(KernelTest, AssembleAndGather) {
  for (const int m : edge_sizes) {
    for (const int edge : edge_sizes) {
      const int n = m == edge ? 3 * edge : edge;
      const std::vector<dense::IndexRun> runs{{0, n + 4, m}, {m, 1, n}, {m + n, m + n + 6, 2}};
      const std::vector<dense::IndexRun> other{{0, 3, m + n}};
      const int size = m + n + 2;
      const Form form = static_cast<Form>((m + n) % 3);
      compare(form != Form::general, [&](Kernels& kernels) {
        const Matrix result = random(size + 7, size + 7);
        const Matrix front = aligned(size + 7, size + 7, m % 4 == 0);
        const std::array addends{Addend{random(size, size, m % 2 == 0), runs},
                                 Addend{random(m + n, m + n, front.is_real()), other}};
        kernels.assemble(front, addends, form);
        kernels.copy(result, front);
      });
      compare(form != Form::general, [&](Kernels& kernels) {
        const Matrix block = random(size, size);
        kernels.gather(block, random(size + 7, size + 7), runs, form);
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

TEST_F(KernelTest, FusedElimination) {
  for (const int n : edge_sizes) {
    for (const int s : edge_sizes) {
      if (s > std::min(n, KernelTable::widest_panel)) continue;
      compare(false, [&](Kernels& kernels) {
        const bool real = (n + s) % 3 == 0;
        const Matrix result = random(n + 1, 3 * s);
        const Matrix all = aligned(n, 3 * s, real);
        const int passing = n % 2 == 0 ? s : s / 2;
        for (int k = 0; k < s; ++k) all.add(k, k, 4 * n);
        for (int k = 0; k < s * s && n % 3 != 1; ++k) {
          if (k % s != k / s && k % 5 < 4) all.set(k % s, k / s, 0);
        }
        if (passing < s) all.set(passing, passing, 0);
        if (passing < s) all.set(n - 1, passing, passing == n - 1 ? 0 : 1000);
        kernels.mirror(all.block(0, 0, s, s), Form::symmetric);
        const int eliminated_count = kernels.table().eliminate_columns(
            {all.block(0, 0, n, s), all.block(0, s, n, s), all.block(0, 2 * s, n, s), 0.1, 1e-15});
        EXPECT_EQ(eliminated_count, passing);
        kernels.copy(result.block(0, 0, n, 2 * s + eliminated_count),
                     all.block(0, 0, n, 2 * s + eliminated_count), 1e-3);
      });
    }
  }
}

TEST_F(KernelTest, RowElimination) {
  for (const int n : edge_sizes) {
    for (const int w : {1, 2, 7, 24, KernelTable::widest_panel}) {
      compare(false, [&](Kernels& kernels) {
        const bool real = (n + w) % 3 == 0;
        const Matrix result = random(n + w, 2 * w);
        const Matrix panels = aligned(n, 2 * w, real);
        const Matrix squares = aligned(w, 2 * w, real);
        const Matrix weights = aligned(n, 1, true);
        kernels.copy(squares, squares, 0.3);
        for (int i = 0; i < n; ++i) weights.re[i] = i % 3 == 1 ? 0 : 1;
        kernels.table().eliminate_rows({panels.block(0, 0, n, w), panels.block(0, w, n, w),
                                        squares.block(0, 0, w, w), squares.block(0, w, w, w), weights.re,
                                        result.re + n});
        kernels.copy(result.block(0, 0, n, 2 * w), panels);
      });
    }
  }
}

TEST_F(KernelTest, Columns) {
  for (const int m : edge_sizes) {
    for (const bool real : {false, true}) {
      compare(false, [&](Kernels& kernels) {
        const Matrix result = random(m + 1, 9);
        const Matrix target = aligned(m, 1, real);
        const Matrix panel = aligned(m, m % 7, real);
        const Matrix coefficients = random(1, m % 7, real);
        const Matrix weights = aligned(m, 1, true);
        for (int i = 0; i < m; ++i) weights.re[i] = i % 3 == 1 ? 0 : 1;
        result.set(m, 0, kernels.table().update_column({target, panel, coefficients, weights.re}));
        kernels.table().scale_column(target, aligned(m, 1, real), real ? 0.3 : Complex(0.3, -2), m % 2 == 0);
        kernels.copy(result.block(0, 0, m, 1), target);
        constexpr std::array others{2, 0, 4, 1, 3, 2, 4};
        std::array<Complex, others.size()> dots{};
        kernels.table().dots(random(m, 5), 2, std::span(others).first(m % 8), dots.data());
        for (int k = 0; k < std::ssize(dots); ++k) result.set(m, k + 1, dots[k]);
      });
    }
  }
}

}  // namespace
}  // namespace findgf::dense
