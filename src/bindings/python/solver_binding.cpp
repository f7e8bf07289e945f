#include "binding.hpp"

namespace findgf::python {
namespace {

/// An array that the solver fills while the GIL is released. It is never a converted copy.
using Output = py::array_t<Complex, py::array::c_style>;

std::span<Complex> room_of(Output& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

Solver make_solver(std::optional<int> comm, Index size, const Positions& a, const Positions& sigma,
                   int entries, const Positions& listed, int shared_front, std::int64_t memory_limit,
                   int backend, int threads) {
  MPI_Comm ranks = communicator(comm);
  const Structure structure{size,
                            0,
                            coordinates_of(a),
                            coordinates_of(sigma),
                            static_cast<Entries>(entries),
                            coordinates_of(listed)};
  const py::gil_scoped_release release;
  return {ranks,
          structure,
          {.shared_front = shared_front,
           .memory_limit = memory_limit,
           .backend = static_cast<Backend>(backend),
           .threads = threads}};
}

void green_functions(Solver& solver, const std::vector<Array<Complex>>& sigmas, Output gr,
                     std::vector<Output> gless, int symmetry) {
  std::vector<std::span<const Complex>> given;
  std::vector<std::span<Complex>> rooms;
  for (const Array<Complex>& sigma : sigmas) given.push_back(span_of(sigma));
  for (Output& array : gless) rooms.push_back(room_of(array));
  without_gil([&, room = room_of(gr)] {
    solver.green_functions(given, room, rooms, static_cast<Symmetry>(symmetry));
  });
}

py::list predictions(Index size, const Positions& a, const Positions& sigma, const std::vector<int>& ranks,
                     bool symmetric, int threads) {
  const Structure structure{size, 0, coordinates_of(a), coordinates_of(sigma)};
  py::list rows;
  for (const Prediction& prediction :
       without_gil([&] { return predict(structure, ranks, symmetric, {.threads = threads}); })) {
    const auto most = [&](double Prediction::Rank::*part) {
      return std::ranges::max(prediction.ranks, {}, part).*part;
    };
    using Rank = Prediction::Rank;
    rows.append(py::make_tuple(prediction.ranks.size(), prediction.seconds, most(&Rank::multiply_adds),
                               most(&Rank::messages), most(&Rank::bytes_sent), most(&Rank::peak_bytes)));
  }
  return rows;
}

}  // namespace

py::dict dict_of(const Statistics& statistics) {
  using namespace pybind11::literals;
  return py::dict(
      "residual"_a = statistics.residual, "warnings"_a = statistics.warnings,
      "factorisation"_a = statistics.factorisation, "pivot_threshold"_a = statistics.pivot_threshold,
      "delayed_pivots"_a = statistics.delayed_pivots, "energies_in_lanes"_a = statistics.energies_in_lanes,
      "kernels"_a = statistics.kernels, "multiply_adds"_a = statistics.multiply_adds,
      "bytes_sent"_a = statistics.bytes_sent, "bytes_needed"_a = statistics.bytes_needed,
      "seconds_computing"_a = statistics.seconds_computing, "seconds_waiting"_a = statistics.seconds_waiting,
      "threads"_a = statistics.threads, "note"_a = statistics.note);
}

void bind_solver(py::module_& module) {
  module.def("predict", predictions);
  py::class_<Solver>(module, "Solver")
      .def(py::init(&make_solver))
      .def("entries",
           [](const Solver& solver) {
             return Positions(array_of(solver.entries().rows), array_of(solver.entries().cols));
           })
      .def("statistics", [](const Solver& solver) { return dict_of(solver.statistics()); })
      .def("warnings", [](const Solver& solver) { return solver.statistics().warnings; })
      .def(
          "factor",
          [](Solver& solver, const Array<Complex>& a, int symmetry) {
            without_gil([&, values = span_of(a)] { solver.factor(values, static_cast<Symmetry>(symmetry)); });
          })
      .def("green_functions", green_functions)
      .def("lesser",
           [](Solver& solver, const Array<Complex>& sigma, Output gless, int symmetry) {
             without_gil([&, values = span_of(sigma), room = room_of(gless)] {
               solver.lesser(values, room, static_cast<Symmetry>(symmetry));
             });
           })
      .def("apply",
           [](Solver& solver, Index count, const Positions& at, const Array<Complex>& values,
              const Array<Index>& rows, int op) {
             constexpr std::array products{&Solver::apply, &Solver::apply_transposed, &Solver::apply_adjoint};
             Output result(rows.size() * count);
             const Columns b{count, coordinates_of(at), span_of(values)};
             without_gil([&, wanted = span_of(rows), room = room_of(result)] {
               (solver.*products.at(op))(b, wanted, room);
             });
             return result;
           })
      .def("lesser_from_columns",
           [](Solver& solver, Index count, const Positions& at, const Array<Complex>& values,
              const Array<Complex>& weights, Output gless) {
             const Columns b{count, coordinates_of(at), span_of(values)};
             without_gil([&, all = span_of(weights), room = room_of(gless)] {
               solver.lesser_from_columns(b, all, room);
             });
           })
      .def("log_determinant", &Solver::log_determinant, py::call_guard<py::gil_scoped_release>())
      .def("inertia", [](Solver& solver) {
        const Inertia inertia = without_gil([&] { return solver.inertia(); });
        return std::pair(inertia.negative, inertia.positive);
      });
}

}  // namespace findgf::python
