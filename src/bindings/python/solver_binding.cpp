#include "binding.hpp"

namespace findgf::python {
namespace {

using Positions = std::pair<Array<Index>, Array<Index>>;

Coordinates coordinates_of(const Positions& positions) {
  return {span_of(positions.first), span_of(positions.second)};
}

/// An array that the solver fills while the GIL is released.
struct Output {
  explicit Output(std::size_t count)
      : array(static_cast<py::ssize_t>(count)), values(array.mutable_data(), count) {}
  explicit Output(const Solver& solver) : Output(solver.entries().rows.size()) {}
  Array<Complex> array;
  std::span<Complex> values;
};

template <class Work>
void without_gil(Work work) {
  const py::gil_scoped_release release;
  work();
}

Solver make_solver(std::optional<int> comm, Index size, const Positions& a, const Positions& sigma,
                   int entries, const Positions& listed, int shared_front, std::int64_t memory_limit,
                   int backend) {
  MPI_Comm ranks = communicator(comm);
  const Structure structure{size,
                            0,
                            coordinates_of(a),
                            coordinates_of(sigma),
                            static_cast<Entries>(entries),
                            coordinates_of(listed)};
  const py::gil_scoped_release release;
  return {
      ranks,
      structure,
      {.shared_front = shared_front, .memory_limit = memory_limit, .backend = static_cast<Backend>(backend)}};
}

py::dict statistics_of(const Solver& solver) {
  using namespace pybind11::literals;
  const Statistics& statistics = solver.statistics();
  return py::dict("residual"_a = statistics.residual, "multiply_adds"_a = statistics.multiply_adds,
                  "delayed_pivots"_a = statistics.delayed_pivots, "warnings"_a = statistics.warnings,
                  "seconds_computing"_a = statistics.seconds_computing,
                  "seconds_waiting"_a = statistics.seconds_waiting);
}

}  // namespace

void bind_solver(py::module_& module) {
  py::class_<Solver>(module, "Solver")
      .def(py::init(&make_solver))
      .def("entries",
           [](const Solver& solver) {
             return Positions(array_of(solver.entries().rows), array_of(solver.entries().cols));
           })
      .def("statistics", statistics_of)
      .def(
          "factor",
          [](Solver& solver, const Array<Complex>& a, int symmetry) {
            without_gil([&, values = span_of(a)] { solver.factor(values, static_cast<Symmetry>(symmetry)); });
          })
      .def("retarded",
           [](Solver& solver) {
             const Output gr(solver);
             without_gil([&] { solver.retarded(gr.values); });
             return gr.array;
           })
      .def("lesser",
           [](Solver& solver, const Array<Complex>& sigma, int symmetry) {
             const Output gless(solver);
             without_gil([&, values = span_of(sigma)] {
               solver.lesser(values, gless.values, static_cast<Symmetry>(symmetry));
             });
             return gless.array;
           })
      .def("retarded_and_lesser",
           [](Solver& solver, const Array<Complex>& sigma) {
             const Output gr(solver);
             const Output gless(solver);
             without_gil([&, values = span_of(sigma)] {
               solver.retarded_and_lesser(values, gr.values, gless.values);
             });
             return std::pair(gr.array, gless.array);
           })
      .def("apply",
           [](Solver& solver, Index count, const Positions& at, const Array<Complex>& values,
              const Array<Index>& rows) {
             const Output result(static_cast<std::size_t>(rows.size()) * count);
             const Columns b{count, coordinates_of(at), span_of(values)};
             without_gil([&, wanted = span_of(rows)] { solver.apply(b, wanted, result.values); });
             return result.array;
           })
      .def("lesser_from_columns", [](Solver& solver, Index count, const Positions& at,
                                     const Array<Complex>& values, const Array<Complex>& weights) {
        const Output gless(solver);
        const Columns b{count, coordinates_of(at), span_of(values)};
        without_gil([&, all = span_of(weights)] { solver.lesser_from_columns(b, all, gless.values); });
        return gless.array;
      });
}

}  // namespace findgf::python
