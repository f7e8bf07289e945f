#include "job_binding.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::python {
namespace {

using namespace pybind11::literals;
using transport::Job;
using transport::Results;
using transport::RunOptions;

py::object dict_of(const std::optional<transport::IntegrationReport>& report) {
  if (!report) return py::none();
  return py::dict("points"_a = report->points, "error"_a = report->error,
                  "contour"_a = array_of<Complex>(report->contour),
                  "energy"_a = array_of<double>(report->energy),
                  "current_spectrum"_a = array_of<double>(report->current_spectrum));
}

py::object dict_of(const std::optional<transport::Convergence>& loop) {
  if (!loop) return py::none();
  return py::dict("iterations"_a = loop->iterations, "resumed"_a = loop->resumed, "error"_a = loop->error,
                  "converged"_a = loop->is_reached);
}

py::dict dict_of(const Results& results) {
  py::list points;
  for (const Results& point : results.bias_points) points.append(dict_of(point));
  py::list curves;
  for (const auto& [members, on, off, swing, threshold, dibl] : results.transfer_curves)
    curves.append(py::dict("points"_a = members, "on_current"_a = on, "off_current"_a = off,
                           "swing"_a = swing, "threshold"_a = threshold, "dibl"_a = dibl));
  py::list codes;
  for (const transport::Concern concern : results.warning_codes) codes.append(name_of(concern));
  py::dict found(
      "energy"_a = array_of<double>(results.energy), "planes"_a = array_of<double>(results.planes),
      "bond_from"_a = array_of<Index>(results.bond_from), "bond_to"_a = array_of<Index>(results.bond_to),
      "energies_resumed"_a = results.energies_resumed, "warnings"_a = results.warnings,
      "warning_codes"_a = codes, "notes"_a = results.notes, "first_orbital"_a = results.first_orbital,
      "integration"_a = dict_of(results.integration), "born"_a = dict_of(results.born),
      "poisson"_a = dict_of(results.poisson), "gate_voltage"_a = array_of<double>(results.bias.voltages),
      "mu"_a = array_of<double>(results.bias.mu), "bias_points"_a = points, "transfer_curves"_a = curves);
  for (std::size_t axis = 0; const char* name : {"mesh_x", "mesh_y", "mesh_z"})
    found[name] = array_of<double>(results.mesh_axes[axis++]);
  found["link_from"] = array_of<Index>(results.link_from);
  found["link_to"] = array_of<Index>(results.link_to);
  found["link_cell"] = array_of<Index>(results.link_cell);
  found["entry_row"] = array_of<Index>(results.entry_row);
  found["entry_col"] = array_of<Index>(results.entry_col);
  found["entry_cell"] = array_of<Index>(results.entry_cell);
  for (const transport::Dataset& dataset : transport::all_datasets())
    found[dataset.name] = array_of<double>(results.*dataset.member);
  for (const transport::Figure& figure : transport::all_figures())
    found[figure.name] = results.*figure.member;
  return found;
}

/// Lets Python report progress and stop a run, while the GIL is released for the work.
class Runner {
 public:
  Runner(const Job& job, RunOptions given, py::object progress)
      : options(std::move(given)), notes_(job.notes), progress_(std::move(progress)) {
    for (const transport::Lead& lead : job.device.leads) names_.push_back(lead.name);
    options.progress = [this](const transport::Progress& state) { return report(state); };
  }
  Runner(const Runner&) = delete;
  Runner& operator=(const Runner&) = delete;
  ~Runner() = default;

  template <class Work>
  py::dict results_of(Work work) {
    raised_ = nullptr;
    reported_ = -1;
    transport::Results results;
    try {
      const py::gil_scoped_release release;
      results = work();
    } catch (const Error&) {
      if (raised_) std::rethrow_exception(raised_);
      throw;
    }
    results.notes.insert(results.notes.begin(), notes_.begin(), notes_.end());
    py::dict found = dict_of(results);
    found["lead_names"] = names_;
    return found;
  }

  transport::RunOptions options;

 private:
  bool report(const transport::Progress& state) {
    const py::gil_scoped_acquire acquire;
    try {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (state.done != reported_ && !progress_.is_none()) progress_(state.done, state.total);
      reported_ = state.done;
    } catch (const py::error_already_set&) {
      raised_ = std::current_exception();
    }
    return !raised_;
  }

  std::vector<std::string> names_;
  std::vector<std::string> notes_;
  py::object progress_;
  std::exception_ptr raised_;  // Ctrl-C, or whatever the callback throws
  int reported_ = -1;
};

py::dict run(const JobAndGrid& given, std::optional<int> comm, const RunOptions& options,
             const py::object& progress) {
  const Job& job = given.job;
  MPI_Comm ranks = communicator(comm);
  Runner runner(job, options, progress);
  return runner.results_of([&] { return transport::run(ranks, job, runner.options); });
}

class Calculator {
 public:
  Calculator(const JobAndGrid& given, std::optional<int> comm, const RunOptions& options,
             const py::object& progress)
      : runner_(given.job, options, progress), calculator_(set_up(communicator(comm), given.job)) {}

  void set_potential(const Array<double>& on_orbitals, const std::vector<std::vector<double>>& on_leads) {
    const py::gil_scoped_release release;
    calculator_.set_potential(span_of(on_orbitals), on_leads);
  }
  void set_hamiltonian(const JobAndGrid& with) {
    const py::gil_scoped_release release;
    calculator_.set_hamiltonian(with.job.device.hamiltonian);
  }
  void set_chemical_potentials(const std::vector<double>& mu) {
    const py::gil_scoped_release release;
    calculator_.set_chemical_potentials(mu);
  }
  py::dict evaluate(const std::vector<double>& energies) {
    return runner_.results_of([&] { return calculator_.evaluate(energies); });
  }

 private:
  transport::Calculator set_up(MPI_Comm ranks, const Job& job) const {
    const py::gil_scoped_release release;
    return {ranks, job, runner_.options};
  }

  Runner runner_;
  transport::Calculator calculator_;
};

}  // namespace

void bind_transport(py::module_& module) {
  py::class_<RunOptions>(module, "RunOptions")
      .def(py::init([](const std::string& output, bool resume, int groups, std::int64_t memory_limit,
                       int shared_front, int backend, bool use_blas, int method, int threads) {
        return RunOptions{output,
                          resume,
                          groups,
                          {.shared_front = shared_front,
                           .memory_limit = memory_limit,
                           .use_blas = use_blas,
                           .method = static_cast<Method>(method),
                           .backend = static_cast<Backend>(backend),
                           .threads = threads}};
      }));
  module.def("datasets", [] {
    std::map<std::string, std::vector<std::string>> axes;
    for (const transport::Dataset& dataset : transport::all_datasets()) {
      for (const transport::Axis axis : dataset.axes) axes[dataset.name].emplace_back(name_of(axis));
    }
    return axes;
  });
  module.def("run", run);
  py::class_<Calculator>(module, "Calculator")
      .def(py::init<const JobAndGrid&, std::optional<int>, const RunOptions&, const py::object&>())
      .def("set_potential", &Calculator::set_potential)
      .def("set_hamiltonian", &Calculator::set_hamiltonian)
      .def("set_chemical_potentials", &Calculator::set_chemical_potentials)
      .def("evaluate", &Calculator::evaluate);
  module.def("read_job",
             [](std::optional<int> comm, const std::string& file, bool in_shares, std::int64_t memory_limit) {
               MPI_Comm ranks = communicator(comm);
               const py::gil_scoped_release release;
               return JobAndGrid{in_shares ? transport::read_job_share(ranks, file, memory_limit)
                                           : transport::read_job(ranks, file)};
             });
}

}  // namespace findgf::python
