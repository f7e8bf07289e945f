#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <findgf/transport.hpp>

#include "cli/options.hpp"
#include "cli/transport_summary.hpp"
#include "parallel/cores.hpp"
#include "threads/team.hpp"

namespace findgf::cli {
namespace {

using transport::Progress;

std::string duration_text(double seconds) {
  const auto whole = std::llround(seconds);
  if (whole < 60) return fmt::format("{} s", whole);
  if (whole < 3600) return fmt::format("{} min {} s", whole / 60, whole % 60);
  return fmt::format("{} h {} min", whole / 3600, whole / 60 % 60);
}

/// A bar on a terminal; in a log, a line at growing intervals.
class ProgressDisplay {
 public:
  void show(const Progress& progress) {
    const double now = MPI_Wtime();
    if (start_ < 0) start_ = shown_ = now;
    const double interval = is_terminal_ ? 0.1 : std::clamp((now - start_) / 3, 5.0, 300.0);
    if (now - shown_ < interval) return;
    shown_ = now;
    std::string text;
    if (progress.bias_points > 1)
      text += fmt::format("bias {} of {}, ", progress.bias_point, progress.bias_points);
    if (progress.poisson_iteration > 0)
      text += fmt::format("Poisson iteration {}, ", progress.poisson_iteration);
    if (progress.born_iteration > 0) text += fmt::format("Born iteration {}, ", progress.born_iteration);
    const bool is_in_loop = !text.empty();
    text += fmt::format("{} of {} points", progress.done, progress.total);
    if (!is_in_loop && progress.done > progress.resumed) {
      const double each = (now - start_) / (progress.done - progress.resumed);
      text += ", " + duration_text(each * (progress.total - progress.done)) + " left";
    }
    constexpr std::int64_t width = 30;
    const std::string bar(width * progress.done / std::max(1, progress.total), '#');
    is_terminal_ ? fmt::print("\r[{:<{}}] {}\033[K", bar, width, text) : fmt::print("{}\n", text);
    has_bar_ = is_terminal_;
    std::fflush(stdout);  // NOLINT(cert-err33-c)
  }

  ~ProgressDisplay() {
    if (has_bar_) std::fputs("\r\033[K", stdout);  // NOLINT(cert-err33-c)
    std::fflush(stdout);                           // NOLINT(cert-err33-c)
  }

 private:
  /// mpirun gives every rank a terminal, so the question is where its own output goes.
  static bool writes_to_terminal() {
    if (isatty(STDOUT_FILENO) == 0) return false;
    if (std::getenv("OMPI_COMM_WORLD_SIZE") == nullptr) return true;
    std::error_code unknown;
    const std::string target =
        std::filesystem::read_symlink(fmt::format("/proc/{}/fd/1", getppid()), unknown).string();
    return target.starts_with("/dev/pts") || target.starts_with("/dev/tty");
  }

  bool is_terminal_ = writes_to_terminal();
  bool has_bar_ = false;
  double start_ = -1;
  double shown_ = 0;
};

}  // namespace

void run_transport(const parallel::Communicator& comm, const Arguments& arguments) {
  std::string file;
  std::string output;
  transport::RunOptions options;
  po::options_description group("Options", help_width);
  auto add = group.add_options();
  add("output,o", po::value(&output)->value_name("DIR")->required(),
      "the folder for results.h5, the CSV files, report.json and checkpoints");
  add("resume", po::bool_switch(&options.resume), "go on from the work that earlier runs have finished");
  add("energy-groups", positive("energy-groups", options.energy_groups),
      "groups of ranks that take one energy each (default: as many as memory allows)");
  add_threads_option(group, options.solver);
  add_tuning_options(group, options.solver);
  add_method_option(group, options.solver);
  if (!parse(comm.is_root(), arguments,
             "findgf transport device.toml --output DIR\n\n"
             "Computes a device's transmission, density of states, density and currents, or its I-V curve.\n",
             group, "device file", file)) {
    return;
  }
  if (output.empty()) throw Error(Failure::input, "the name of the output folder is empty");
  options.output = output;

  const double start = MPI_Wtime();
  const parallel::Threads threads = parallel::threads_for(comm, options.solver.threads);
  transport::Job job;
  threads::with_team(threads.count,
                     [&] { job = transport::read_job_share(comm.get(), file, options.solver.memory_limit); });
  // Now, while the run can still be launched otherwise.
  if (comm.is_root() && !threads.note.empty()) fmt::print("note: {}\n", threads.note);
  comm.together([&] {
    for (const std::string& note : job.notes) {
      if (comm.is_root()) fmt::print("note: {}\n", note);
    }
  });
  transport::Results results;
  {
    ProgressDisplay display;
    options.progress = [&](const Progress& progress) {
      display.show(progress);
      return true;
    };
    results = transport::run(comm.get(), job, options);
  }
  std::erase(results.notes, threads.note);
  if (comm.is_root()) summarise(job, results, output, MPI_Wtime() - start);
  require_convergence(results);
}

}  // namespace findgf::cli
