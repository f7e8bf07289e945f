#include <fmt/format.h>
#include <unistd.h>

#include <cmath>
#include <findgf/transport.hpp>

#include "cli/options.hpp"
#include "io/fields.hpp"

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
    std::string text = fmt::format("{} of {} points", progress.done, progress.total);
    if (progress.done > progress.resumed) {
      const double each = (now - start_) / (progress.done - progress.resumed);
      text += ", " + duration_text(each * (progress.total - progress.done)) + " left";
    }
    constexpr std::int64_t width = 30;
    const std::string bar(width * progress.done / progress.total, '#');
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

void summarise(const transport::Job& job, const transport::Results& results, const std::string& output,
               double seconds) {
  for (const std::string& note : results.notes) fmt::print("note: {}\n", note);
  const std::size_t points = results.energy.size() + (results.integration ? results.integration->points : 0);
  fmt::print("{} {} ({} resumed) of {} orbitals took {:.1f} s in {} group{}; the results are in {}\n", points,
             results.integration ? "points" : "energies", results.energies_resumed,
             job.device.hamiltonian.row_count, seconds, results.energy_groups,
             results.energy_groups == 1 ? "" : "s", output);
  const auto show_conductance = [&](double value, const std::string& which) {
    fmt::print("  conductance   {:.6g} S = {:.6g} e^2/h from {}, at the mean chemical potential; {}\n", value,
               value / transport::conductance_unit, io::quoted(job.device.leads[0].name), which);
  };
  if (results.linear_conductance) {
    show_conductance(*results.linear_conductance,
                     fmt::format("linear, at {:g} K", job.device.leads[0].temperature));
  } else if (results.conductance) {
    show_conductance(*results.conductance,
                     job.dephasing.strength > 0 ? "the coherent part, at 0 K" : "at 0 K");
  } else if (!results.transmission.empty() && job.device.leads.size() > 1) {
    fmt::print("  conductance   unknown: the energies do not reach the mean chemical potential\n");
  }
  if (results.integration)
    fmt::print("  integrals     are within {:.1e} of their largest entries\n", results.integration->error);
  for (std::size_t k = 0; k < results.current.size(); ++k) {
    fmt::print("  current       {:+.6e} A from {}\n", results.current[k],
               io::quoted(job.device.leads[k].name));
  }
  if (results.conservation_error)
    fmt::print("  conservation  current is conserved to {:.1e}\n", *results.conservation_error);
  std::fflush(stdout);  // NOLINT(cert-err33-c)
  for (const std::string& warning : results.warnings) fmt::print(stderr, "findgf: warning: {}\n", warning);
}

}  // namespace

void run_transport(const parallel::Communicator& comm, const Arguments& arguments) {
  std::string file;
  std::string output;
  transport::RunOptions options;
  po::options_description group("Options", help_width);
  auto add = group.add_options();
  add("output,o", po::value(&output)->value_name("DIR")->required(),
      "the folder for results.h5, transmission.csv, report.json and checkpoints");
  add("resume", po::bool_switch(&options.resume), "go on from the energies that earlier runs have finished");
  add("energy-groups", positive("energy-groups", options.energy_groups),
      "groups of ranks that take one energy each (default: as many as memory allows)");
  add_tuning_options(group, options.solver);
  if (!parse(comm, arguments,
             "findgf transport device.toml --output DIR\n\n"
             "Computes a device's transmission, density of states, density and currents.\n",
             group, "device file", file)) {
    return;
  }
  if (output.empty()) throw Error(Failure::input, "the name of the output folder is empty");
  options.output = output;

  const double start = MPI_Wtime();
  const transport::Job job = transport::read_job_share(comm.get(), file, options.solver.memory_limit);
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
  if (comm.is_root()) summarise(job, results, output, MPI_Wtime() - start);
}

}  // namespace findgf::cli
