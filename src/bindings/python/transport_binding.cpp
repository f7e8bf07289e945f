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

py::dict dict_of(const Job& job, const transport::Results& results) {
  std::vector<std::string> names;
  for (const transport::Lead& lead : job.device.leads) names.push_back(lead.name);
  std::vector<std::string> notes = job.notes;
  notes.insert(notes.end(), results.notes.begin(), results.notes.end());
  const auto numbers = array_of<double>;
  return py::dict(
      "lead_names"_a = names, "energy"_a = numbers(results.energy),
      "transmission"_a = numbers(results.transmission), "dos"_a = numbers(results.dos),
      "density"_a = numbers(results.density), "current"_a = numbers(results.current),
      "bond_from"_a = array_of<Index>(results.bond_from), "bond_to"_a = array_of<Index>(results.bond_to),
      "bond_current"_a = numbers(results.bond_current), "ldos"_a = numbers(results.ldos),
      "spectral_density"_a = numbers(results.spectral_density), "conductance"_a = results.conductance,
      "conservation_error"_a = results.conservation_error, "energies_resumed"_a = results.energies_resumed,
      "warnings"_a = results.warnings, "notes"_a = notes, "first_orbital"_a = results.first_orbital);
}

py::dict run(const Job& job, std::optional<int> comm, const std::string& output, bool resume,
             int energy_groups, const py::object& progress) {
  MPI_Comm ranks = communicator(comm);
  std::exception_ptr raised;  // Ctrl-C, or whatever the callback throws
  int reported = -1;
  transport::RunOptions options{output, resume, energy_groups};
  options.progress = [&](const transport::Progress& state) {
    const py::gil_scoped_acquire acquire;
    try {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (state.done != reported && !progress.is_none()) progress(state.done, state.total);
      reported = state.done;
    } catch (const py::error_already_set&) {
      raised = std::current_exception();
    }
    return !raised;
  };
  transport::Results results;
  try {
    const py::gil_scoped_release release;
    results = transport::run(ranks, job, options);
  } catch (const Error&) {
    if (raised) std::rethrow_exception(raised);
    throw;
  }
  return dict_of(job, results);
}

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
  py::class_<Job>(module, "Job")
      .def(py::init(&make_job))
      .def_readwrite("energies", &Job::energies)
      .def_readwrite("dephasing", &Job::dephasing)
      .def_readwrite("observables", &Job::observables)
      .def_readwrite("spin_degeneracy", &Job::spin_degeneracy)
      .def_readwrite("is_share", &Job::is_share)
      .def("run", run);
  module.def("read_job", [](std::optional<int> comm, const std::string& file) {
    MPI_Comm ranks = communicator(comm);
    const py::gil_scoped_release release;
    return transport::read_job(ranks, file);
  });
}

}  // namespace findgf::python
