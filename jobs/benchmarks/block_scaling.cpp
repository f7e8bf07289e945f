// findgf_block_scaling BLOCKS ROWS REPEATS solves random dense blocks for Gr, G< and G> on all ranks, each of
// which has a stretch of them. It reads the clock around each solve, for a replay, and prints the residual.

#include <findgf/block_solver.hpp>
#include <iostream>
#include <random>

#include "threads/blas_threads.hpp"

namespace findgf::benchmark {
namespace {

class Blocks {
 public:
  Blocks(const BlockPositions& at, int rows) : values_(at.rows.size() * rows * rows) {
    for (std::size_t k = 0; k < at.rows.size(); ++k) {
      out.push_back(OutputBlock::row_major(values_.data() + k * rows * rows, rows, rows));
      in.push_back(InputBlock::row_major(out.back().data, rows, rows));
    }
  }

  /// With i·(a Hermitian matrix + `shift`), of which each rank makes the same.
  void fill(const BlockPositions& at, unsigned seed, double shift) const {
    for (std::size_t k = 0; k < out.size(); ++k) {
      const int rows = out[k].rows;
      std::mt19937 random(seed + 3 * (at.rows[k] + at.cols[k]));
      std::normal_distribution<double> number(0, 0.3 / std::sqrt(rows));
      for (int i = 0; i < rows; ++i) {
        for (int j = 0; j < rows; ++j) {
          const Complex z(number(random), number(random));
          if (at.rows[k] >= at.cols[k]) out[k].data[i * rows + j] += z;
          if (at.rows[k] <= at.cols[k]) out[k].data[j * rows + i] -= std::conj(z);
        }
        if (at.rows[k] == at.cols[k]) out[k].data[i * rows + i] += Complex(0, shift);
      }
    }
  }

  std::vector<InputBlock> in;
  std::vector<OutputBlock> out;

 private:
  std::vector<Complex> values_;
};

void run(int count, int rows, int repeats) {
  int rank = 0;
  int ranks = 1;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const BlockPositions at = tridiagonal_blocks(count, count * rank / ranks, count * (rank + 1) / ranks);
  const std::vector<Index> sizes(count, rows);
  BlockSolver solver(MPI_COMM_WORLD, {sizes, 0, at.at(), at.at(), at.at()});
  const auto blocks = [&] { return Blocks(at, rows); };
  const std::array given{blocks(), blocks(), blocks()};
  const std::array found{blocks(), blocks(), blocks()};
  for (unsigned m = 0; m < given.size(); ++m) given[m].fill(at, m, 1);
  for (const OutputBlock& block : given[0].out) block.data[0] += 0.1;  // so that A has no symmetry
  const std::array<std::span<const InputBlock>, 2> sigmas{given[1].in, given[2].in};
  const std::array<std::span<const OutputBlock>, 2> gless{found[1].out, found[2].out};
  for (int k = 0; k <= repeats; ++k) {
    solver.solve(given[0].in, sigmas, found[0].out, gless);
    MPI_Barrier(MPI_COMM_WORLD);
    MPI_Wtime();
  }
  if (rank == 0) std::cout << solver.statistics().residual.value_or(1) << '\n';
}

}  // namespace
}  // namespace findgf::benchmark

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  if (argc != 4) return 2;
  findgf::threads::use_one_blas_thread();
  MPI_Init(&argc, &argv);
  findgf::benchmark::run(std::stoi(argv[1]), std::stoi(argv[2]), std::stoi(argv[3]));
  MPI_Finalize();
}
