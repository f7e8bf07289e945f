#include <fmt/format.h>

#include <algorithm>

#include "cli/problem.hpp"
#include "io/matrix_writer.hpp"
#include "io/output.hpp"
#include "io/report.hpp"
#include "parallel/cores.hpp"
#include "parallel/memory.hpp"
#include "threads/team.hpp"

#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace findgf::cli {
namespace {

using parallel::Communicator;

constexpr int report_format = 1;

struct Run {
  Index size = 0;
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> gr;
  std::vector<Complex> gless;
  Statistics statistics;
  double read = 0;
  double analyse = 0;
  std::vector<double> solves;
  double write = 0;
};

/// Wall time between moments that all ranks have reached.
class Stopwatch {
 public:
  explicit Stopwatch(const Communicator& comm) : comm_(comm) { lap(); }
  double lap() {
    comm_.agree();
    const double before = std::exchange(last_, MPI_Wtime());
    return last_ - before;
  }

 private:
  const Communicator& comm_;
  double last_ = 0;
};

void return_free_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

Run compute(const Communicator& comm, const ProblemFiles& files, const Options& options, int repeat) {
  Run run;
  Stopwatch watch(comm);
  std::optional<Problem> read;
  threads::with_team(options.threads, [&] { read.emplace(comm, files, /*needs_values=*/true); });
  Problem& problem = *read;  // NOLINT(bugprone-unchecked-optional-access)
  run.size = problem.a.row_count;
  run.read = watch.lap();
  {
    Solver solver(comm.get(), problem.structure(), options);
    for (io::MatrixShare* share : {&problem.a, &problem.sigma, &problem.listed}) {
      share->rows = std::vector<Index>();
      share->cols = std::vector<Index>();
    }
    return_free_memory();
    const Coordinates at = solver.entries();
    comm.together([&] {
      run.gr.resize(at.rows.size());
      run.gless.resize(files.sigma ? at.rows.size() : 0);
    });
    run.analyse = watch.lap();
    for (int k = 0; k < repeat; ++k) {
      solver.factor(problem.a.values);
      if (k + 1 == repeat) problem.a = {};
      files.sigma ? solver.retarded_and_lesser(problem.sigma.values, run.gr, run.gless)
                  : solver.retarded(run.gr);
      run.solves.push_back(watch.lap());
    }
    run.statistics = solver.statistics();
    problem.sigma = {};
    comm.together([&] {
      run.rows.assign(at.rows.begin(), at.rows.end());
      run.cols.assign(at.cols.begin(), at.cols.end());
    });
  }
  return run;
}

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

io::Json report_of(const Communicator& comm, const Run& run) {
  const Statistics& statistics = run.statistics;
  io::Json per_rank = io::Json::array();
  struct Rank {
    std::int64_t multiply_adds, peak_bytes, bytes_sent;
    double computing, waiting;
  };
  for (const Rank& rank :
       comm.all_gather(Rank{statistics.multiply_adds, parallel::peak_bytes(), statistics.bytes_sent,
                            statistics.seconds_computing, statistics.seconds_waiting})) {
    per_rank.push_back({{"multiply_adds", rank.multiply_adds},
                        {"peak_bytes", rank.peak_bytes},
                        {"bytes_sent", rank.bytes_sent},
                        {"seconds_computing", rank.computing},
                        {"seconds_waiting", rank.waiting}});
  }
  return {
      {"format", report_format},
      {"version", version()},
      {"size", run.size},
      {"entries", comm.reduced<std::int64_t>(std::ssize(run.gr), MPI_SUM)},
      {"ranks", comm.size()},
      {"threads", statistics.threads},
      {"notes", statistics.note.empty() ? io::Json::array() : io::Json::array({statistics.note})},
      {"seconds",
       {{"read", run.read}, {"analyse", run.analyse}, {"solve", median(run.solves)}, {"write", run.write}}},
      {"multiply_adds", comm.reduced(statistics.multiply_adds, MPI_SUM)},
      {"delayed_pivots", statistics.delayed_pivots},
      {"residual", statistics.residual ? io::Json(*statistics.residual) : io::Json()},
      {"factorisation", statistics.factorisation},
      {"pivot_threshold", statistics.pivot_threshold},
      {"kernels", statistics.kernels},
      {"shared_fronts", statistics.shared_fronts},
      {"merge_fallbacks", statistics.merge_fallbacks},
      {"leaves", statistics.leaves},
      {"last_steps", statistics.last_steps},
      {"warnings", statistics.warnings},
      {"per_rank", per_rank}};
}

void summarise(const io::Json& report, const Run& run, const std::string& output, bool lesser) {
  const Statistics& statistics = run.statistics;
  double peak = 0;
  double computing = 0;
  double waiting = 0;
  for (const io::Json& rank : report["per_rank"]) {
    peak = std::max(peak, rank["peak_bytes"].get<double>());
    computing += rank["seconds_computing"].get<double>();
    waiting += rank["seconds_waiting"].get<double>();
  }
  fmt::print("{} entries of {} for {} rows, on {} rank{}{}, are in {}\n",
             report["entries"].get<std::int64_t>(), lesser ? "Gr and G<" : "Gr", run.size,
             report["ranks"].get<int>(), report["ranks"] == 1 ? "" : "s",
             statistics.threads > 1 ? fmt::format(" of {} threads", statistics.threads) : "", output);
  fmt::print("  seconds   read {:.3f}, analyse {:.3f}, solve {:.3f}, write {:.3f}\n", run.read, run.analyse,
             median(run.solves), run.write);
  fmt::print("  work      {:.3g} multiply-adds ({}, {} kernels), {} delayed pivots\n",
             report["multiply_adds"].get<double>(), statistics.factorisation, statistics.kernels,
             statistics.delayed_pivots);
  if (report["ranks"] != 1)
    fmt::print("  waiting   {:.0f} % of the ranks' time in a solve\n", 100 * waiting / (waiting + computing));
  fmt::print("  memory    {} on the fullest rank\n", parallel::bytes_text(peak));
  if (statistics.residual) fmt::print("  residual  {:.1e}\n", *statistics.residual);
  for (const std::string& warning : statistics.warnings) fmt::print(stderr, "findgf: warning: {}\n", warning);
}

}  // namespace

void solve(const Communicator& comm, const Arguments& arguments) {
  ProblemFiles files;
  Options options;
  std::string output;
  int repeat = 1;
  po::options_description group("Options", help_width);
  group.add_options()("output,o", po::value(&output)->value_name("DIR")->required(),
                      "the folder for gr.mtx, gless.mtx and report.json");
  files.add_options(group);
  group.add_options()("repeat", positive("repeat", repeat),
                      "analyse once and solve N times, to time a solve");
  add_threads_option(group, options);
  add_tuning_options(group, options);
  group.add(research_options(options));
  if (!parse(comm.is_root(), arguments,
             "findgf solve A.mtx [--sigma-lesser S.mtx] --output DIR\n\n"
             "Computes entries of Gr = A^-1 and G< = Gr Sigma< Gr^H from Matrix Market files.\n",
             group, "matrix file", files.a)) {
    return;
  }

  std::optional<io::OutputFolder> folder;
  comm.together([&] {
    if (comm.is_root()) folder.emplace(output);
  });
  const parallel::Threads threads = parallel::threads_for(comm, options.threads);
  options.threads = threads.count;
  if (comm.is_root() && !threads.note.empty()) fmt::print("note: {}\n", threads.note);
  Run run = compute(comm, files, options, repeat);
  Stopwatch watch(comm);
  const auto write = [&](const char* name, std::span<const Complex> values) {
    const std::filesystem::path path = folder ? folder->stage(name) : "";
    threads::with_team(threads.count, [&] {
      io::write_matrix_market(comm, path, run.size, {run.rows, run.cols}, values);
    });
  };
  write("gr.mtx", run.gr);
  if (files.sigma) write("gless.mtx", run.gless);
  comm.together([&] {
    if (folder) folder->sync();
  });
  run.write = watch.lap();
  const io::Json report = report_of(comm, run);
  comm.together([&] {
    if (!folder) return;
    folder->stage_text("report.json", io::json_text(report));
    folder->commit({"gless.mtx"});
    summarise(report, run, output, files.sigma.has_value());
  });
}

}  // namespace findgf::cli
