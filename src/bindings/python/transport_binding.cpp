#include <findgf/transport.hpp>

#include "binding.hpp"

namespace findgf::python {
namespace {

using namespace pybind11::literals;
using transport::Job;

template <class T>
std::vector<T> vector_of(const py::handle& object) {
  const auto array = object.cast<Array<T>>();
  return {array.data(), array.data() + array.size()};
}

/// From None, or (rows, columns, row indices, column indices, values).
transport::SparseMatrix matrix_of(const py::handle& object) {
  if (object.is_none()) return {};
  const auto parts = object.cast<py::tuple>();
  return {parts[0].cast<Index>(), parts[1].cast<Index>(), vector_of<Index>(parts[2]),
          vector_of<Index>(parts[3]), vector_of<Complex>(parts[4])};
}

Job make_job(const py::object& hamiltonian, const py::object& overlap, const py::list& leads,
             const Array<double>& positions) {
  Job job{{matrix_of(hamiltonian), matrix_of(overlap)}};
  for (const py::handle& item : leads) {
    const auto lead = item.cast<py::tuple>();
    job.device.leads.push_back({lead[0].cast<std::string>(), matrix_of(lead[1]), matrix_of(lead[2]),
                                matrix_of(lead[3]), matrix_of(lead[4]), matrix_of(lead[5]),
                                matrix_of(lead[6]), lead[7].cast<double>(), lead[8].cast<double>()});
  }
  job.device.positions.resize(positions.size() / 3);
  for (py::ssize_t k = 0; k < positions.size(); ++k)
    job.device.positions.at(k / 3)[k % 3] = positions.data()[k];
  return job;
}

py::object dict_of(const std::optional<transport::IntegrationReport>& report) {
  if (!report) return py::none();
  return py::dict("points"_a = report->points, "error"_a = report->error,
                  "contour"_a = array_of<Complex>(report->contour),
                  "energy"_a = array_of<double>(report->energy),
                  "current_spectrum"_a = array_of<double>(report->current_spectrum));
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
    const auto numbers = array_of<double>;
    return py::dict(
        "lead_names"_a = names_, "energy"_a = numbers(results.energy),
        "transmission"_a = numbers(results.transmission), "dos"_a = numbers(results.dos),
        "density"_a = numbers(results.density), "current"_a = numbers(results.current),
        "bond_from"_a = array_of<Index>(results.bond_from), "bond_to"_a = array_of<Index>(results.bond_to),
        "bond_current"_a = numbers(results.bond_current), "ldos"_a = numbers(results.ldos),
        "spectral_density"_a = numbers(results.spectral_density), "conductance"_a = results.conductance,
        "conservation_error"_a = results.conservation_error, "energies_resumed"_a = results.energies_resumed,
        "warnings"_a = results.warnings, "notes"_a = results.notes, "first_orbital"_a = results.first_orbital,
        "linear_conductance"_a = results.linear_conductance, "integration"_a = dict_of(results.integration));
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
  py::class_<transport::Observables>(module, "Observables")
      .def_readwrite("transmission", &transport::Observables::transmission)
      .def_readwrite("dos", &transport::Observables::dos)
      .def_readwrite("density", &transport::Observables::density)
      .def_readwrite("current", &transport::Observables::current)
      .def_readwrite("bond_current", &transport::Observables::bond_current)
      .def_readwrite("ldos", &transport::Observables::ldos)
      .def_readwrite("spectral_density", &transport::Observables::spectral_density);
  py::class_<transport::Dephasing>(module, "Dephasing")
      .def_readwrite("strength", &transport::Dephasing::strength)
      .def_readwrite("tolerance", &transport::Dephasing::tolerance)
      .def_readwrite("max_iterations", &transport::Dephasing::max_iterations);
  py::class_<transport::Integration>(module, "Integration")
      .def(py::init())
      .def_readwrite("tolerance", &transport::Integration::tolerance)
      .def_readwrite("max_points", &transport::Integration::max_points);
  py::class_<Job>(module, "Job")
      .def(py::init(&make_job))
      .def_readwrite("energies", &Job::energies)
      .def_readwrite("dephasing", &Job::dephasing)
      .def_readwrite("observables", &Job::observables)
      .def_readwrite("spin_degeneracy", &Job::spin_degeneracy)
      .def_readwrite("is_share", &Job::is_share)
      .def_property(
          "integration", [](const Job& job) { return job.integration; },
          [](Job& job, std::optional<transport::Integration> value) { job.integration = value; })
      .def("run", run);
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
