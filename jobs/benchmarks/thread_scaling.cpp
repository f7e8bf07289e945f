// Gr and G< on one thread and on more: timed where there are the cores, and replayed. It prints one JSON
// object.

#include <fmt/format.h>

#include <atomic>

#include "io/report.hpp"
#include "parallel/cores.hpp"
#include "thread_replay.hpp"
#include "threads/blas_threads.hpp"
#include "threads/loops.hpp"
#include "wires.hpp"

namespace findgf::benchmark {
namespace {

/// A quarter of the time in which two threads are both given a piece, and the first learns that both have
/// ended.
double measure_handover() {
  const auto meet = [] {
    std::atomic<int> present = 0;
    threads::each(2, [&](int) {
      for (++present; present < 2;) continue;
    });
  };
  // The median, since a thread may lose its core for a while.
  std::vector<double> times;
  threads::with_team(2, [&] {
    for (double spent = 0; spent < 0.2; spent += times.back()) times.push_back(seconds(meet));
  });
  std::ranges::sort(times);
  return times[times.size() / 2] / 4;
}

io::Json run(const std::vector<std::string>& words) {
  unsetenv("OMP_NUM_THREADS");
  const int cores = parallel::threads_for(parallel::Communicator::duplicate(MPI_COMM_SELF), 0).count;
  if (words.size() < 4 || cores < 2)
    throw Error(Failure::input,
                "findgf_thread_scaling SHAPE KIND REPEATS THREADS...; it needs two cores, and OpenMP");
  const testing::Problem problem = wire_of(words[0], words[1]).problem();
  Solver alone(MPI_COMM_SELF, problem.structure());
  std::array<std::vector<Complex>, 2> expected;
  for (std::vector<Complex>& values : expected) values.resize(alone.entries().rows.size());
  std::array got = expected;
  const auto solve = [&](Solver& solver, std::array<std::vector<Complex>, 2>& results) {
    solver.factor(problem.a.values);
    solver.retarded_and_lesser(problem.sigma.values, results[0], results[1]);
  };
  solve(alone, expected);
  const double handover = measure_handover();
  io::Json report{{"handover", handover}};
  for (const std::string& word : std::span(words).subspan(3)) {
    const int count = std::stoi(word);
    Solver solver = alone.twin(count);
    const auto solve_with_threads = [&] { solve(solver, got); };
    count <= cores ? solve_with_threads() : void(Stopwatch::of(solve_with_threads));
    io::Json& row = report["threads"][word];
    // In turns, so that a change in the machine's load meets all alike.
    for (int k = 0; k < std::stoi(words[2]); ++k) {
      row["alone"].push_back(seconds([&] { solve(alone, expected); }));
      if (count <= cores) row["timed"].push_back(seconds(solve_with_threads));
      if (count <= cores && k > 0) continue;
      const Strand recorded = Stopwatch::of(solve_with_threads);
      row["replayed"].push_back(Replay(count, handover).seconds(recorded));
      row["work"].push_back(Replay(1, 0).seconds(recorded));
    }
    if (got != expected) throw Error(Failure::numerical, "the threads have changed a result");
  }
  return report;
}

}  // namespace
}  // namespace findgf::benchmark

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  findgf::threads::use_one_blas_thread();
  int provided = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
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
