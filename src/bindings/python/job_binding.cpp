// A job, from the plain values that the Python half has checked.

#include <findgf/transport.hpp>

#include "binding.hpp"

namespace findgf::python {
namespace {

using transport::Job;

template <class T>
std::vector<T> vector_of(const py::handle& object) {
  const auto array = object.cast<Array<T>>();
  return {array.data(), array.data() + array.size()};
}

template <class T, std::size_t size>
std::vector<std::array<T, size>> rows_of(const py::handle& object) {
  const auto array = object.cast<Array<T>>();
  std::vector<std::array<T, size>> rows(array.size() / size);
  for (std::size_t k = 0; k < rows.size() * size; ++k) rows[k / size][k % size] = array.data()[k];
  return rows;
}

template <class T>
void read(const py::handle& from, const char* key, T& value) {
  value = from[key].cast<T>();
}

/// From None, or (rows, columns, row indices, column indices, values, cells, flavours).
transport::SparseMatrix matrix_of(const py::handle& object) {
  if (object.is_none()) return {};
  const auto parts = object.cast<py::tuple>();
  return {parts[0].cast<Index>(),     parts[1].cast<Index>(),       vector_of<Index>(parts[2]),
          vector_of<Index>(parts[3]), vector_of<Complex>(parts[4]), "",
          rows_of<int, 2>(parts[5]),  vector_of<int>(parts[6])};
}

Job job_of_matrices(const py::object& hamiltonian, const py::object& overlap, const py::list& leads,
                    const py::object& positions, bool has_spins) {
  Job job{{matrix_of(hamiltonian), matrix_of(overlap), {}, rows_of<double, 3>(positions), {}, has_spins}};
  for (const py::handle& item : leads) {
    const auto blocks = item.cast<py::tuple>();
    job.device.leads.push_back({"", matrix_of(blocks[0]), matrix_of(blocks[1]), matrix_of(blocks[2]),
                                matrix_of(blocks[3]), matrix_of(blocks[4]), matrix_of(blocks[5])});
  }
  return job;
}

transport::Poisson poisson_of(const py::dict& given) {
  transport::Poisson poisson{
      {}, vector_of<double>(given["permittivity"]), vector_of<double>(given["doping"])};
  read(given, "tolerance", poisson.tolerance);
  read(given, "max_iterations", poisson.max_iterations);
  for (const py::handle& item : given["regions"]) {
    transport::Region& region = poisson.regions.emplace_back();
    read(item, "box", region.box.axes);
    read(item, "doping", region.doping);
    read(item, "permittivity", region.permittivity);
    read(item, "insulator", region.insulator);
  }
  for (const py::handle& item : given["gates"]) {
    transport::Gate& gate = poisson.gates.emplace_back();
    read(item, "name", gate.name);
    read(item, "voltage", gate.voltage);
    read(item, "sweep", gate.voltage_sweep);
    for (const py::handle& part : item["parts"]) {
      read(part, "box", gate.parts.emplace_back().box.axes);
      read(part, "offset", gate.parts.back().offset);
    }
  }
  if (given["electrostatics"].is_none()) return poisson;
  // Copies of the job are made and dropped without the GIL.
  const std::shared_ptr<py::object> call(new py::object(given["electrostatics"]), [](const py::object* held) {
    const py::gil_scoped_acquire acquire;
    delete held;
  });
  poisson.electrostatics = [call](std::span<const double> density, std::span<const double> potential,
                                  const transport::Bias& bias) {
    const py::gil_scoped_acquire acquire;
    const py::object next = (*call)(array_of(density), array_of(potential), bias.voltages, bias.mu);
    if (next.is_none()) throw Error(Failure::stopped, "the electrostatics has raised an exception");
    return vector_of<double>(next);
  };
  return poisson;
}

Job job_of_grid(const py::dict& given, const std::optional<py::dict>& poisson) {
  transport::Grid grid{.potential = vector_of<double>(given["potential"])};
  read(given, "shape", grid.shape);
  read(given, "spacing", grid.spacing);
  read(given, "effective_mass", grid.effective_mass);
  read(given, "free_dimensions", grid.free_dimensions);
  for (const auto& [x, y, z, degeneracy] : rows_of<double, 4>(given["valleys"]))
    grid.valleys.push_back({{x, y, z}, degeneracy});
  Job job;
  if (poisson) job.poisson.emplace(poisson_of(*poisson)).grid = grid;
  job.device = job.poisson && !job.poisson->electrostatics ? make_device(*job.poisson) : make_device(grid);
  return job;
}

using Triples = std::vector<std::array<double, 3>>;
using Reservoir = std::tuple<std::string, double, std::vector<double>, double>;

void bind_settings(py::module_& module) {
  using transport::Observables;
  py::class_<Observables>(module, "Observables")
      .def_readwrite("transmission", &Observables::transmission)
      .def_readwrite("dos", &Observables::dos)
      .def_readwrite("density", &Observables::density)
      .def_readwrite("current", &Observables::current)
      .def_readwrite("bond_current", &Observables::bond_current)
      .def_readwrite("ldos", &Observables::ldos)
      .def_readwrite("spectral_density", &Observables::spectral_density)
      .def_readwrite("shot_noise", &Observables::shot_noise)
      .def_readwrite("transmission_k", &Observables::transmission_k)
      .def_readwrite("reflection", &Observables::reflection)
      .def_readwrite("bulk_transmission", &Observables::bulk_transmission)
      .def_readwrite("lead_dos", &Observables::lead_dos)
      .def_readwrite("eigenvalues", &Observables::eigenvalues);
  py::class_<transport::Dephasing>(module, "Dephasing")
      .def_readwrite("strength", &transport::Dephasing::strength)
      .def_readwrite("tolerance", &transport::Dephasing::tolerance)
      .def_readwrite("max_iterations", &transport::Dephasing::max_iterations);
  py::class_<transport::Born>(module, "Born")
      .def_readwrite("tolerance", &transport::Born::tolerance)
      .def_readwrite("max_iterations", &transport::Born::max_iterations);
  py::class_<transport::Integration>(module, "Integration")
      .def(py::init())
      .def_readwrite("tolerance", &transport::Integration::tolerance)
      .def_readwrite("max_points", &transport::Integration::max_points);
}

}  // namespace

void bind_job(py::module_& module) {
  bind_settings(module);
  py::class_<Job>(module, "Job")
      .def_readwrite("energies", &Job::energies)
      .def_readwrite("dephasing", &Job::dephasing)
      .def_readwrite("born", &Job::born)
      .def_readwrite("observables", &Job::observables)
      .def_readwrite("spin_degeneracy", &Job::spin_degeneracy)
      .def_readwrite("is_share", &Job::is_share)
      .def_readwrite("notes", &Job::notes)
      .def_property(
          "integration", [](const Job& job) { return job.integration; },
          [](Job& job, std::optional<transport::Integration> value) { job.integration = value; })
      .def("set_kpoints",
           [](Job& job, const Triples& points) {
             job.kpoints.clear();
             for (const auto& [first, second, weight] : points)
               job.kpoints.push_back({{first, second}, weight});
           })
      .def("set_phonons",
           [](Job& job, const Triples& phonons) {
             job.phonons.clear();
             for (const auto& [energy, strength, temperature] : phonons)
               job.phonons.push_back({energy, strength, temperature});
           })
      .def("set_reservoirs",
           [](Job& job, const std::vector<Reservoir>& reservoirs) {
             for (std::size_t k = 0; transport::Lead & lead : job.device.leads)
               std::tie(lead.name, lead.mu, lead.mu_sweep, lead.temperature) = reservoirs.at(k++);
           })
      .def("set_poisson", [](Job& job, const py::dict& poisson) { job.poisson = poisson_of(poisson); });
  module.def("job_of_matrices", job_of_matrices);
  module.def("job_of_grid", job_of_grid);
  module.def("kpoint_mesh", [](int first, int second) {
    std::vector<std::array<double, 2>> values;
    for (const transport::KPoint& point : transport::kpoint_mesh(first, second)) values.push_back(point.k);
    return values;
  });
}

}  // namespace findgf::python
