#pragma once

#include <deque>
#include <findgf/block_solver.hpp>
#include <random>

#include "support/checks.hpp"

namespace findgf::testing {

/// Matrices at some energies, which are dense but zero outside their patterns of blocks.
struct BlockProblem {
  std::vector<Index> sizes;
  BlockPositions a_at;
  BlockPositions sigma_at;
  BlockPositions wanted;
  std::vector<ZMatrix> a;                    ///< by energy
  std::vector<std::vector<ZMatrix>> sigmas;  ///< each by energy

  [[nodiscard]] int first_row(Index block) const {
    return std::accumulate(sizes.begin(), sizes.begin() + block, 0);
  }
  [[nodiscard]] int size() const { return first_row(static_cast<Index>(sizes.size())); }
  [[nodiscard]] ZMatrix block(const ZMatrix& matrix, Index row, Index col) const {
    return matrix.block(first_row(row), first_row(col), sizes[row], sizes[col]);
  }
};

/// A problem whose blocks, graph, symmetries, diagonal, units and stack all follow from the seed.
class RandomBlocks {
 public:
  enum Kind { general, symmetric, hermitian, real_symmetric, skew_hermitian };

  RandomBlocks(unsigned seed, int most_blocks, int widest, int most_energies) : random_(seed) {
    const int count = 1 + below(most_blocks);
    const bool is_even = below(3) == 0;
    for (int k = 0; k < count; ++k)
      problem.sizes.push_back(is_even && k > 0 ? problem.sizes[0] : 1 + below(widest));
    const int graph = below(4);
    const int across = graph == 1 ? 2 + below(2) : 1;
    for (int i = 0; i < count; ++i) {
      for (int j = 0; j <= i; ++j) {
        const bool is_joined =
            i == j || (graph < 3 && (i - j == 1 || i - j == across)) || (graph > 1 && below(count) == 0);
        if (is_joined) join(problem.a_at, i, j);
        if (is_joined ? below(3) > 0 : below(4 * count) == 0) join(problem.sigma_at, i, j);
        if (is_joined ? below(5) > 0 : below(4 * count) == 0) join(problem.wanted, i, j, below(4) > 0);
      }
    }
    const int energies = 1 + below(most_energies);
    problem.a = stack(problem.a_at, static_cast<Kind>(below(4)), energies, below(3) == 0 ? 0.02 : 1);
    for (int m = below(3); m > 0; --m)
      problem.sigmas.push_back(stack(problem.sigma_at, static_cast<Kind>(below(5)), energies, 1));
    const double unit = std::pow(10.0, below(3) == 0 ? below(61) - 30 : 0);
    for (ZMatrix& a : problem.a) a.scale(unit);
  }

  /// A block tridiagonal problem with two skew-Hermitian Σ, which is well away from any singularity.
  RandomBlocks(std::vector<Index> sizes, Kind kind, int energies) : random_(sizes.size()) {
    const auto count = static_cast<Index>(sizes.size());
    problem.sizes = std::move(sizes);
    problem.a_at = problem.sigma_at = problem.wanted = tridiagonal_blocks(count, 0, count);
    problem.a = stack(problem.a_at, kind, energies, 1);
    const Complex shift(0, 4 * std::sqrt(std::ranges::max(problem.sizes)));
    for (ZMatrix& a : problem.a) a.add(shift, ZMatrix::identity(problem.size()));
    for (int m = 0; m < 2; ++m)
      problem.sigmas.push_back(stack(problem.sigma_at, skew_hermitian, energies, 1));
  }

  BlockProblem problem;

 private:
  int below(int bound) { return static_cast<int>(random_() % bound); }
  double number() { return (below(2) == 0 ? -1 : 1) * (0.1 + below(1 << 20) * 0x1p-20); }

  static void join(BlockPositions& at, Index i, Index j, bool both_ways = true) {
    at.rows.push_back(i);
    at.cols.push_back(j);
    if (both_ways && i != j) join(at, j, i, false);
  }

  /// Some blocks are the same at all energies.
  std::vector<ZMatrix> stack(const BlockPositions& at, Kind kind, int energies, double diagonal) {
    std::vector<ZMatrix> matrices(energies, ZMatrix(problem.size(), problem.size()));
    for (std::size_t k = 0; k < at.rows.size(); ++k) {
      ZMatrix block(problem.sizes[at.rows[k]], problem.sizes[at.cols[k]]);
      const bool varies = at.rows[k] == at.cols[k] || (at.rows[k] + at.cols[k]) % 3 == 0;
      for (int e = 0; e < energies; ++e) {
        for (int n = 0; n < block.rows() * block.cols() && (e == 0 || varies); ++n) {
          const double re = number();
          block.data()[n] =
              (at.rows[k] == at.cols[k] ? diagonal : 1) * Complex(re, kind == real_symmetric ? 0 : number());
        }
        matrices[e].set_block(problem.first_row(at.rows[k]), problem.first_row(at.cols[k]), block);
      }
    }
    for (ZMatrix& matrix : matrices) {
      for (int j = 0; j < matrix.cols() && kind != general; ++j) {
        for (int i = j; i < matrix.rows(); ++i) {
          const Complex across = kind == symmetric
                                     ? matrix(i, j)
                                     : (kind == skew_hermitian ? -1.0 : 1.0) * std::conj(matrix(i, j));
          matrix(j, i) = i == j ? 0.5 * (across + matrix(i, j)) : across;
        }
      }
    }
    return matrices;
  }

  std::mt19937 random_;
};

/// A rank's scattered share of a problem, with each block in a layout of its own and NaN around it.
class BlockHost {
 public:
  BlockHost(const BlockProblem& problem, MPI_Comm comm, unsigned seed = 0)
      : problem_(problem), random_(seed), rank_(rank_in(comm)), ranks_(size_of(comm)) {
    a = given(problem.a, a_at_ = share(problem.a_at));
    sigma_at_ = share(problem.sigma_at);
    for (const std::vector<ZMatrix>& sigma : problem.sigmas) sigmas.push_back(given(sigma, sigma_at_));
    wanted_ = share(problem.wanted);
    results.resize(1 + sigmas.size());
    for (std::vector<OutputBlock>& blocks : results) {
      for (std::size_t k = 0; k < wanted_.rows.size(); ++k)
        blocks.push_back(
            room(wanted_.rows[k], wanted_.cols[k], problem.a.size() > 1 ? std::ssize(problem.a) : 0));
    }
  }

  [[nodiscard]] BlockStructure structure() const {
    return {problem_.sizes, 0, a_at_.at(), sigma_at_.at(), wanted_.at()};
  }

  void solve(BlockSolver& solver, Symmetry of_a = Symmetry::detect,
             Symmetry of_sigmas = Symmetry::detect) const {
    // On the stack, for the test in which allocations fail.
    std::array<std::span<const InputBlock>, 2> inputs;
    std::array<std::span<const OutputBlock>, 3> outputs;
    std::ranges::copy(sigmas, inputs.begin());
    std::ranges::copy(results, outputs.begin());
    solver.solve(a, std::span(inputs).first(sigmas.size()), outputs[0],
                 std::span(outputs).subspan(1, results.size() - 1), of_a, of_sigmas);
  }

  /// Holds every energy's results to the promised accuracy, against LAPACK's dense inverse of `exact`.
  void expect_right(const BlockProblem& exact) const {
    for (std::size_t e = 0; e < exact.a.size(); ++e) {
      const ZMatrix gr = dense::Lu(exact.a[e]).inverse();
      const double tolerance = std::max(1e-9, 1e-13 * Reference::norm(exact.a[e]) * Reference::norm(gr));
      EXPECT_LE(error_of(0, e, gr), tolerance) << "Gr at energy " << e;
      for (std::size_t m = 0; m < sigmas.size(); ++m)
        EXPECT_LE(error_of(m + 1, e, gr * exact.sigmas[m][e] * gr.adjoint()), tolerance)
            << "Sigma " << m << " at energy " << e;
    }
  }

  std::vector<InputBlock> a;
  std::vector<std::vector<InputBlock>> sigmas;
  std::vector<std::vector<OutputBlock>> results;  ///< Gr, and then each G<

 private:
  template <class Value>
  static Value& entry(const DenseBlock<Value>& block, int i, int j, std::size_t e) {
    return block.data[i * block.row_stride + j * block.col_stride +
                      static_cast<std::int64_t>(e) * block.energy_stride];
  }

  /// Whether two ranks, or one twice, give a half each.
  static bool is_split(Index row, Index col) { return (3 * row + col) % 7 == 2; }

  [[nodiscard]] BlockPositions share(const BlockPositions& at) const {
    BlockPositions mine;
    for (std::size_t k = 0; k < at.rows.size(); ++k) {
      for (unsigned half = 0; half < (is_split(at.rows[k], at.cols[k]) ? 2U : 1U); ++half) {
        auto owner = static_cast<int>(((k + half) * 2654435761U >> 8U) % ranks_);
        if (ranks_ > 2 && owner == 1) owner = 0;
        if (owner != rank_) continue;
        mine.rows.push_back(at.rows[k]);
        mine.cols.push_back(at.cols[k]);
      }
    }
    return mine;
  }

  OutputBlock room(Index row, Index col, std::int64_t energies) {
    OutputBlock block{nullptr, problem_.sizes[row], problem_.sizes[col], 0, 0, energies};
    std::array<std::pair<std::int64_t*, std::int64_t>, 3> axes{
        {{&block.row_stride, block.rows},
         {&block.col_stride, block.cols},
         {&block.energy_stride, std::max<std::int64_t>(energies, 1)}}};
    std::shuffle(axes.begin(), axes.end() - random_() % 2, random_);
    std::int64_t extent = 1;
    std::int64_t start = 0;
    for (const auto& [stride, length] : axes) {
      extent += random_() % 6 == 0 ? 1 : 0;
      *stride = random_() % 12 == 0 ? -extent : extent;
      start += *stride < 0 ? extent * (length - 1) : 0;
      extent *= length;
    }
    block.data = memory_.emplace_back(extent, std::nan("")).data() + start;
    return block;
  }

  std::vector<InputBlock> given(const std::vector<ZMatrix>& stack, const BlockPositions& at) {
    std::vector<InputBlock> blocks;
    for (std::size_t k = 0; k < at.rows.size(); ++k) {
      const auto at_energy = [&](std::size_t e) { return problem_.block(stack[e], at.rows[k], at.cols[k]); };
      bool varies = false;
      for (std::size_t e = 1; e < stack.size(); ++e)
        varies = varies || (at_energy(e) - at_energy(0)).largest() != 0;
      const OutputBlock block = room(at.rows[k], at.cols[k], varies ? std::ssize(stack) : 0);
      for (std::size_t e = 0; e < (varies ? stack.size() : 1); ++e) {
        const ZMatrix values = at_energy(e);
        for (int j = 0; j < block.cols; ++j) {
          for (int i = 0; i < block.rows; ++i)
            entry(block, i, j, e) = values(i, j) * (is_split(at.rows[k], at.cols[k]) ? 0.5 : 1);
        }
      }
      blocks.push_back({block.data, block.rows, block.cols, block.row_stride, block.col_stride,
                        block.energies, block.energy_stride});
    }
    return blocks;
  }

  [[nodiscard]] double error_of(std::size_t result, std::size_t e, const ZMatrix& expected) const {
    double worst = 0;
    for (std::size_t k = 0; k < wanted_.rows.size(); ++k) {
      const ZMatrix exact = problem_.block(expected, wanted_.rows[k], wanted_.cols[k]);
      for (int j = 0; j < exact.cols(); ++j) {
        for (int i = 0; i < exact.rows(); ++i) {
          const double off = std::abs(entry(results[result][k], i, j, e) - exact(i, j));
          worst = std::isnan(off) ? std::numeric_limits<double>::infinity() : std::max(worst, off);
        }
      }
    }
    return worst > 0 ? worst / expected.largest() : 0;
  }

  const BlockProblem& problem_;
  std::mt19937 random_;
  int rank_;
  int ranks_;
  std::deque<std::vector<Complex>> memory_;
  BlockPositions a_at_;
  BlockPositions sigma_at_;
  BlockPositions wanted_;
};

inline Statistics expect_solved(const BlockProblem& problem, const Options& options = {},
                                MPI_Comm comm = MPI_COMM_WORLD, unsigned seed = 0) {
  const BlockHost host(problem, comm, seed);
  BlockSolver solver(comm, host.structure(), options);
  host.solve(solver);
  host.expect_right(problem);
  return solver.statistics();
}

}  // namespace findgf::testing
