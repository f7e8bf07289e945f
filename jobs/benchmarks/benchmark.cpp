// The compiled half of the benchmarks, which the scripts in jobs/ drive. Each command prints one JSON object.

#include <findgf/findgf.h>
#include <fmt/format.h>

#include <numeric>

#include "io/matrix_market.hpp"
#include "io/matrix_writer.hpp"
#include "io/report.hpp"
#include "mumps.hpp"
#include "support/merge_front.hpp"
#include "threads/blas_threads.hpp"
#include "wires.hpp"

namespace findgf::benchmark {
namespace {

using testing::Problem;

constexpr const char* usage = R"(findgf_benchmark write SHAPE KIND DIR      A.mtx and sigma.mtx
findgf_benchmark peer SHAPE KIND REPEATS   findgf beside MUMPS; SHAPE may be a folder with those two files
findgf_benchmark api SHAPE KIND REPEATS    the C API beside the C++ one
findgf_benchmark merges                    the multiply-adds of each method on the paper's four merges
findgf_benchmark predict SHAPE KIND P...   from the pattern alone
SHAPE is like 512x512 or 24x24x64, with the length last.
KIND is damped, ballistic, magnetic, centre (clean, at the band centre), orbitals (damped, with ten on each atom),
or, with no contacts, mesh or definite.)";

/// Each node becomes an atom, whose orbitals are all coupled to each other and to those of its neighbours.
Problem with_orbitals(const Problem& atoms, int orbitals) {
  Problem result{atoms.size * orbitals};
  for (const auto& [from, to] : {std::pair(&atoms.a, &result.a), std::pair(&atoms.sigma, &result.sigma)}) {
    for (std::size_t k = 0; k < from->values.size(); ++k) {
      const bool is_onsite = from->rows[k] == from->cols[k];
      for (int i = 0; i < orbitals; ++i) {
        for (int j = 0; j < orbitals; ++j) {
          // A definite block keeps the damping and Σ< definite. The levels make the orbitals differ.
          const double level = to == &result.a && is_onsite && i == j ? 0.1 * i : 0;
          to->add(from->rows[k] * orbitals + i, from->cols[k] * orbitals + j,
                  from->values[k] * std::pow(0.3, std::abs(i - j)) - level);
        }
      }
    }
  }
  return result;
}

Problem problem_of(const parallel::Communicator& self, const std::string& shape, const std::string& kind) {
  if (kind == "orbitals") return with_orbitals(wire_of(shape, kind).problem(), 10);
  if (!std::filesystem::is_directory(shape)) return wire_of(shape, kind).problem();
  io::MatrixShare a = io::read_matrix_market(self, shape + "/A.mtx");
  io::MatrixShare sigma = io::read_matrix_market(self, shape + "/sigma.mtx");
  return {a.row_count, {a.rows, a.cols, a.values}, {sigma.rows, sigma.cols, sigma.values}};
}

io::Json write(const parallel::Communicator& self, Problem problem, const std::filesystem::path& folder) {
  std::filesystem::create_directories(folder);
  for (const auto& [name, matrix] :
       {std::pair("A.mtx", &problem.a), std::pair("sigma.mtx", &problem.sigma)}) {
    for (Index& row : matrix->rows) ++row;
    for (Index& col : matrix->cols) ++col;
    io::write_matrix_market(self, folder / name, problem.size, matrix->at(), matrix->values);
  }
  return {{"size", problem.size}};
}

/// The best that the core does on a product that stays in its first-level cache. A product so small takes
/// four real multiply-adds for a complex one; the peak is what that pace gives with three, as in large
/// products.
double peak_rate() {
  dense::Kernels kernels;
  const dense::Buffer c(kernels.workspace(), 16, 6);
  const dense::Buffer a(kernels.workspace(), 16, 64);
  const dense::Buffer b(kernels.workspace(), 64, 6);
  for (const dense::Matrix& matrix : {dense::Matrix(c), dense::Matrix(a), dense::Matrix(b)})
    kernels.fill_zero(matrix);
  constexpr int calls = 2000;
  double best = 1;
  for (int trial = 0; trial < 30; ++trial) {
    best = std::min(best, seconds([&] {
                      for (int k = 0; k < calls; ++k) kernels.multiply(c, dense::add_to, a, b);
                    }));
  }
  return calls * 16 * 6 * 64 / best * 4 / 3;
}

io::Json api(const Problem& problem, int repeats) {
  Solver solver(MPI_COMM_SELF, problem.structure());
  findgf_solver* handle = nullptr;
  findgf_create(MPI_COMM_SELF, problem.size, 0, &handle);
  const testing::Sparse& a = problem.a;
  const testing::Sparse& sigma = problem.sigma;
  findgf_set_coordinates(handle, FINDGF_A, std::ssize(a.rows), a.rows.data(), a.cols.data());
  findgf_set_coordinates(handle, FINDGF_SIGMA, std::ssize(sigma.rows), sigma.rows.data(), sigma.cols.data());
  findgf_analyse(handle, FINDGF_PATTERN);
  std::vector<Complex> gr(solver.entries().rows.size());
  std::array gless{gr, gr};
  io::Json report;
  for (int k = 0; k < repeats; ++k) {
    report["cpp"].push_back(seconds([&] {
      solver.factor(a.values);
      solver.retarded_and_lesser(sigma.values, gr, gless[0]);
    }));
    report["c"].push_back(seconds([&] {
      findgf_factor(handle, std::ssize(a.values), a.values.data(), FINDGF_DETECT);
      findgf_retarded_and_lesser(handle, std::ssize(sigma.values), sigma.values.data(), FINDGF_DETECT,
                                 std::ssize(gr), gr.data(), gless[1].data());
    }));
  }
  findgf_destroy(handle);
  if (gless[0] != gless[1]) throw Error(Failure::numerical, "C and C++ differ");
  return report;
}

io::Json merges() {
  constexpr int a = 150;
  io::Json report;
  for (const auto& [m, n] : {std::pair(1, 3), std::pair(2, 4), std::pair(3, 2), std::pair(4, 3)}) {
    const testing::MergeFront front(m * a, n * a, 0, dense::Form::general);
    for (const auto& [name, merge] : {std::pair("dense", Merge::dense),
                                      {"parallel-inverse", Merge::parallel_inverse},
                                      {"sequential-inverse", Merge::sequential_inverse},
                                      {"block-lu", Merge::block_lu},
                                      {"naive-lu", Merge::naive_lu}}) {
      report[name].push_back(front.eliminate(merge, dense::Keep::schur).second);
    }
  }
  return report;
}

io::Json peer(const Problem& problem, int repeats) {
  io::Json report;
  std::optional<Solver> retarded;
  report["analyse"] = seconds([&] { retarded.emplace(MPI_COMM_SELF, problem.structure(false)); });
  Solver both(MPI_COMM_SELF, problem.structure());
  std::vector<Complex> gr(retarded->entries().rows.size());
  std::vector<Complex> gr_too(both.entries().rows.size());
  std::vector<Complex> gless(gr_too.size());
  const auto solve_retarded = [&] {
    retarded->factor(problem.a.values);
    retarded->retarded(gr);
  };
  const auto solve_both = [&] {
    both.factor(problem.a.values);
    both.retarded_and_lesser(problem.sigma.values, gr_too, gless);
  };
  solve_retarded();
  solve_both();
  // The peer gets Aᵀ, so that its columns are rows of Gr.
  Problem transposed{problem.size, {problem.a.cols, problem.a.rows, problem.a.values}};
  Mumps mumps(transposed, retarded->statistics().factorisation == "ldlt");
  report["mumps_analyse"] = seconds([&] { mumps.analyse(); });
  mumps.factor();
  double peak = 0;
  // In turns, so that a change in the machine's load meets all alike.
  for (int k = 0; k < repeats; ++k) {
    report["mumps_factor"].push_back(seconds([&] { mumps.factor(); }));
    report["gr"].push_back(seconds(solve_retarded));
    report["gr_and_gless"].push_back(seconds(solve_both));
    peak = std::max(peak, peak_rate());
  }

  const Index node = problem.size / 2 + problem.size / 1000;
  const std::vector<Complex> row = mumps.column(node);
  Complex lesser = 0;
  for (std::size_t k = 0; k < problem.sigma.values.size(); ++k) {
    lesser += row[problem.sigma.rows[k]] * problem.sigma.values[k] * std::conj(row[problem.sigma.cols[k]]);
  }
  const auto diagonal = [&](const Solver& solver, const std::vector<Complex>& values) {
    const Coordinates at = solver.entries();
    std::size_t k = 0;
    while (at.rows[k] != node || at.cols[k] != node) ++k;
    return values[k];
  };
  report["off_mumps"] = std::max({std::abs(diagonal(*retarded, gr) / row[node] - 1.0),
                                  std::abs(diagonal(both, gr_too) / row[node] - 1.0),
                                  std::abs(diagonal(both, gless) / lesser - 1.0)});
  report["residual"] =
      std::max(retarded->statistics().residual.value_or(1), both.statistics().residual.value_or(1));
  report["gr_multiply_adds"] = retarded->statistics().multiply_adds;
  report["gr_and_gless_multiply_adds"] = both.statistics().multiply_adds;
  report["delayed_pivots"] = both.statistics().delayed_pivots;
  report["pivot_threshold"] = both.statistics().pivot_threshold;
  report["peak_multiply_adds_per_second"] = peak;
  report["kernels"] = both.statistics().kernels;
  return report;
}

/// The pattern is one triangle of a damped wire's, with no values, so that very large ones fit.
io::Json predict_wire(const testing::Wire& wire, const std::vector<int>& ranks) {
  const int layer = wire.layer();
  const Index size = layer * wire.length;
  std::vector<Index> rows(size);
  std::iota(rows.begin(), rows.end(), 0);
  std::vector<Index> cols = rows;
  const auto add = [&](Index row, Index col) {
    rows.push_back(row);
    cols.push_back(col);
  };
  for (Index i = 0; i < size; ++i) {
    if (i % wire.width + 1 < wire.width) add(i, i + 1);
    if (i % layer + wire.width < layer) add(i, i + wire.width);
    if (i + layer < size) add(i, i + layer);
    for (Index j = i / layer * layer; j < i && wire.contacts && (i < layer || i >= size - layer); ++j)
      add(i, j);
  }
  const Coordinates diagonal{std::span(rows).first(size), std::span(cols).first(size)};
  io::Json report = io::Json::array();
  for (const Prediction& prediction :
       predict({size, 0, {rows, cols}, diagonal, Entries::diagonal}, ranks, true)) {
    const double peak = std::ranges::max(prediction.ranks, {}, &Prediction::Rank::peak_bytes).peak_bytes;
    report.push_back(
        {{"ranks", prediction.ranks.size()}, {"seconds", prediction.seconds}, {"peak_bytes", peak}});
  }
  return report;
}

io::Json run(const std::vector<std::string>& words) {
  const parallel::Communicator self = parallel::Communicator::duplicate(MPI_COMM_SELF);
  if (words.size() == 4 && words[0] == "write")
    return write(self, problem_of(self, words[1], words[2]), words[3]);
  if (words.size() == 4 && words[0] == "peer")
    return peer(problem_of(self, words[1], words[2]), std::stoi(words[3]));
  if (words.size() == 4 && words[0] == "api")
    return api(problem_of(self, words[1], words[2]), std::stoi(words[3]));
  if (words.size() == 1 && words[0] == "merges") return merges();
  if (words.size() < 4 || words[0] != "predict") throw Error(Failure::input, usage);
  std::vector<int> ranks;
  for (std::size_t k = 3; k < words.size(); ++k) ranks.push_back(std::stoi(words[k]));
  return predict_wire(wire_of(words[1], words[2]), ranks);
}

}  // namespace
}  // namespace findgf::benchmark

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  findgf::threads::use_one_blas_thread();
  MPI_Init(&argc, &argv);
  int status = 0;
  try {
    fmt::print("{}\n", findgf::benchmark::run({argv + 1, argv + argc}).dump());
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n", error.what());
    status = 1;
  }
  MPI_Finalize();
  return status;
}
