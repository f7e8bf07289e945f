// The compiled half of the Python package. It takes plain arrays; the Python half is the public API.

#include "binding.hpp"
#include "parallel/communicator.hpp"
#include "parallel/start_mpi.hpp"
#include "threads/blas_threads.hpp"

namespace findgf::python {
namespace {

void start_mpi() {
  parallel::start_mpi(MPI_THREAD_MULTIPLE);
  py::module_::import("atexit").attr("register")(py::cpp_function([] {
    if (parallel::mpi_is_running()) MPI_Finalize();
  }));
}

void translate(std::exception_ptr thrown) {  // NOLINT(performance-unnecessary-value-param)
  try {
    if (thrown) std::rethrow_exception(thrown);
  } catch (const Error& error) {
    const py::object raised =
        py::module_::import("findgf._errors")
            .attr("error_for")(static_cast<int>(error.failure()),
                               py::bytes(error.what()).attr("decode")("utf-8", "replace"));
    PyErr_SetObject(py::type::of(raised).ptr(), raised.ptr());
  }
}

/// MPI_COMM_WORLD, for a command that runs without mpi4py.
void bind_world(py::module_& module) {
  module.def("world", [] {
    communicator(std::nullopt);
    const parallel::Communicator all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
    return std::tuple(MPI_Comm_c2f(MPI_COMM_WORLD), all.rank(), all.size());
  });
  module.def("joined_in_world", [](const std::string& own) {
    const std::vector<char> all =
        parallel::Communicator::duplicate(MPI_COMM_WORLD).all_gather_lists<char>(own);
    return py::bytes(all.data(), all.size());
  });
}

}  // namespace

MPI_Comm communicator(std::optional<int> handle) {
  int started = 0;
  MPI_Initialized(&started);
  if (started == 0) start_mpi();
  if (!parallel::mpi_is_running()) throw Error(Failure::input, "MPI has been finalised");
  MPI_Comm comm = handle ? MPI_Comm_f2c(*handle) : MPI_COMM_SELF;
  // A serial script shares its BLAS with NumPy, and keeps its threads.
  if (handle) threads::use_one_blas_thread();
  return comm;
}

}  // namespace findgf::python

PYBIND11_MODULE(_core, module) {
  pybind11::register_local_exception_translator(findgf::python::translate);
  module.def("version", findgf::version);
  findgf::python::bind_world(module);
  findgf::python::bind_solver(module);
  findgf::python::bind_block_solver(module);
  findgf::python::bind_job(module);
  findgf::python::bind_transport(module);
}
