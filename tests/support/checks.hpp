#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>

#include "dense/zmatrix.hpp"
#include "parallel/communicator.hpp"
#include "support/sparse.hpp"

namespace findgf::testing {

using dense::ZMatrix;

inline int rank_in(MPI_Comm comm = MPI_COMM_WORLD) {
  int rank = 0;
  MPI_Comm_rank(comm, &rank);
  return rank;
}

inline int size_of(MPI_Comm comm = MPI_COMM_WORLD) {
  int size = 0;
  MPI_Comm_size(comm, &size);
  return size;
}

/// More seeds with FINDGF_SEEDS, for a longer hunt.
inline unsigned seeds(unsigned usual) {
  const char* more = std::getenv("FINDGF_SEEDS");
  return more != nullptr ? std::stoul(more) : usual;
}

inline ZMatrix dense_of(const Sparse& matrix, int rows, int cols) {
  ZMatrix result(rows, cols);
  for (std::size_t k = 0; k < matrix.values.size(); ++k)
    result(matrix.rows[k], matrix.cols[k]) += matrix.values[k];
  return result;
}

/// A scattered share for each rank, which leaves the second of three or more with nothing.
inline Sparse share_of(const Sparse& matrix, MPI_Comm comm = MPI_COMM_WORLD) {
  const int ranks = size_of(comm);
  const int rank = rank_in(comm);
  Sparse share;
  for (std::size_t k = matrix.values.size(); k-- > 0;) {
    auto owner = static_cast<int>((k * 2654435761U >> 8U) % ranks);
    if (ranks > 2 && owner == 1) owner = 0;
    if (owner == rank) share.add(matrix.rows[k], matrix.cols[k], matrix.values[k]);
  }
  return share;
}

inline Problem share_of(const Problem& problem, MPI_Comm comm = MPI_COMM_WORLD) {
  return {problem.size, share_of(problem.a, comm), share_of(problem.sigma, comm)};
}

/// By LAPACK's dense inverse.
struct Reference {
  explicit Reference(const Problem& problem) {
    const ZMatrix a = dense_of(problem.a, problem.size, problem.size);
    gr = dense::Lu(a).inverse();
    gless = gr * dense_of(problem.sigma, problem.size, problem.size) * gr.adjoint();
    tolerance = std::max(1e-9, 1e-13 * norm(a) * norm(gr));
  }
  static double norm(const ZMatrix& matrix) {
    double largest = 0;
    for (int j = 0; j < matrix.cols(); ++j) {
      double sum = 0;
      for (int i = 0; i < matrix.rows(); ++i) sum += std::abs(matrix(i, j));
      largest = std::max(largest, sum);
    }
    return largest;
  }
  ZMatrix gr;
  ZMatrix gless;
  double tolerance;
};

/// The largest error, over the largest entry.
inline double error_of(std::span<const Complex> values, const Coordinates& at, const ZMatrix& expected,
                       int base = 0) {
  double worst = 0;
  for (std::size_t k = 0; k < values.size(); ++k) {
    const double off = std::abs(values[k] - expected(at.rows[k] - base, at.cols[k] - base));
    worst = std::isnan(off) ? std::numeric_limits<double>::infinity() : std::max(worst, off);
  }
  return worst > 0 ? worst / expected.largest() : 0;
}

/// Solves for Gr and G< on the pattern, and holds them to the promised accuracy.
inline Statistics expect_solved(const Problem& problem, const Reference& reference,
                                const Options& options = {}, MPI_Comm comm = MPI_COMM_WORLD) {
  const Problem mine = share_of(problem, comm);
  Solver solver(comm, mine.structure(), options);
  std::vector<Complex> gr(solver.entries().rows.size());
  std::vector<Complex> gless(gr.size());
  solver.factor(mine.a.values);
  solver.retarded_and_lesser(mine.sigma.values, gr, gless);
  EXPECT_LE(error_of(gr, solver.entries(), reference.gr), reference.tolerance);
  EXPECT_LE(error_of(gless, solver.entries(), reference.gless), reference.tolerance);
  return solver.statistics();
}

template <class Work>
void expect_error(Failure failure, const std::string& words, Work work) {
  try {
    work();
    ADD_FAILURE() << "there was no error about " << words;
  } catch (const Error& error) {
    EXPECT_EQ(error.failure(), failure) << error.what();
    EXPECT_NE(std::string(error.what()).find(words), std::string::npos) << error.what();
  }
}

/// A temporary folder that all ranks share.
class Scratch {
 public:
  Scratch() {
    std::string name = (std::filesystem::temp_directory_path() / "findgf-XXXXXX").string();
    if (comm_.is_root() && mkdtemp(name.data()) == nullptr) throw std::runtime_error("no temporary folder");
    comm_.broadcast(name);
    path_ = name;
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    MPI_Barrier(comm_.get());
    std::error_code ignored;
    if (comm_.is_root()) std::filesystem::remove_all(path_, ignored);
  }

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] const parallel::Communicator& comm() const { return comm_; }

  std::filesystem::path write(const std::string& name, const std::string& content) {
    std::filesystem::path file = path_ / name;
    MPI_Barrier(comm_.get());
    if (comm_.is_root()) {
      std::filesystem::create_directories(file.parent_path());
      std::ofstream(file, std::ios::binary) << content;
    }
    MPI_Barrier(comm_.get());
    return file;
  }

 private:
  parallel::Communicator comm_ = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  std::filesystem::path path_;
};

}  // namespace findgf::testing
