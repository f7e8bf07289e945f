#include <findgf/transport.hpp>

#include "binding.hpp"

namespace findgf::python {
namespace {

using namespace pybind11::literals;
using transport::Job;
using transport::Results;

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
  for (const auto& [members, on, off, swing] : results.transfer_curves)
    curves.append(
        py::dict("points"_a = members, "on_current"_a = on, "off_current"_a = off, "swing"_a = swing));
  py::dict found(
      "bond_from"_a = array_of<Index>(results.bond_from), "bond_to"_a = array_of<Index>(results.bond_to),
      "conductance"_a = results.conductance, "conservation_error"_a = results.conservation_error,
      "energies_resumed"_a = results.energies_resumed, "warnings"_a = results.warnings,
      "notes"_a = results.notes, "first_orbital"_a = results.first_orbital,
      "linear_conductance"_a = results.linear_conductance, "integration"_a = dict_of(results.integration),
      "born"_a = dict_of(results.born), "poisson"_a = dict_of(results.poisson),
      "gate_voltage"_a = array_of<double>(results.bias.voltages), "mu"_a = array_of<double>(results.bias.mu),
      "bias_points"_a = points, "transfer_curves"_a = curves);
  for (const auto& [name, member] : {std::pair("energy", &Results::energy),
                                     {"transmission", &Results::transmission},
                                     {"dos", &Results::dos},
                                     {"density", &Results::density},
                                     {"current", &Results::current},
                                     {"bond_current", &Results::bond_current},
                                     {"ldos", &Results::ldos},
                                     {"spectral_density", &Results::spectral_density},
                                     {"transmission_spin", &Results::transmission_spin},
                                     {"dos_spin", &Results::dos_spin},
                                     {"transmission_k", &Results::transmission_k},
                                     {"transmission_eigenvalues", &Results::transmission_eigenvalues},
                                     {"shot_noise", &Results::shot_noise},
                                     {"reflection", &Results::reflection},
                                     {"bulk_transmission", &Results::bulk_transmission},
                                     {"lead_dos", &Results::lead_dos},
                                     {"heat_current", &Results::heat_current},
                                     {"lattice_power", &Results::lattice_power},
                                     {"planes", &Results::planes},
                                     {"current_profile", &Results::current_profile},
                                     {"potential", &Results::potential}})
    found[name] = array_of<double>(results.*member);
  return found;
}

/// Lets Python report progress and stop a run, while the GIL is released for the work.
class Runner {
 public:
  Runner(const Job& job, const std::string& output, bool resume, int energy_groups, py::object progress)
      : options{output, resume, energy_groups}, notes_(job.notes), progress_(std::move(progress)) {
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

py::dict run(const Job& job, std::optional<int> comm, const std::string& output, bool resume,
             int energy_groups, const py::object& progress) {
  MPI_Comm ranks = communicator(comm);
  Runner runner(job, output, resume, energy_groups, progress);
  return runner.results_of([&] { return transport::run(ranks, job, runner.options); });
}

class Calculator {
 public:
  Calculator(const Job& job, std::optional<int> comm, const std::string& output, bool resume,
             int energy_groups, const py::object& progress)
      : runner_(job, output, resume, energy_groups, progress), calculator_(set_up(communicator(comm), job)) {}

  void set_potential(const Array<double>& on_orbitals, const std::vector<std::vector<double>>& on_leads) {
    const py::gil_scoped_release release;
    calculator_.set_potential(span_of(on_orbitals), on_leads);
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
  module.def("run", run);
  py::class_<Calculator>(module, "Calculator")
      .def(py::init<const Job&, std::optional<int>, const std::string&, bool, int, const py::object&>())
      .def("set_potential", &Calculator::set_potential)
      .def("set_chemical_potentials", &Calculator::set_chemical_potentials)
      .def("evaluate", &Calculator::evaluate);
  module.def("read_job", [](std::optional<int> comm, const std::string& file) {
    MPI_Comm ranks = communicator(comm);
    const py::gil_scoped_release release;
    return transport::read_job(ranks, file);
  });
}

}  // namespace findgf::python
