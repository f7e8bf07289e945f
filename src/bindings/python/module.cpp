// The compiled half of the Python package. It takes plain arrays; the Python half is the public API.

#include "binding.hpp"
#include "parallel/communicator.hpp"
#include "threads/blas_threads.hpp"

namespace findgf::python {
namespace {

void start_mpi() {
  // Started without mpirun, Open MPI would otherwise leave a daemon beside the script.
  setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_MULTIPLE, &provided);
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
  findgf::python::bind_solver(module);
  findgf::python::bind_block_solver(module);
  findgf::python::bind_job(module);
  findgf::python::bind_transport(module);
}
