#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <findgf/solver.hpp>

namespace findgf::python {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
Array<T> array_of(std::span<const T> values) {
  return Array<T>(std::ssize(values), values.data());
}

using Positions = std::pair<Array<Index>, Array<Index>>;

inline Coordinates coordinates_of(const Positions& positions) {
  return {span_of(positions.first), span_of(positions.second)};
}

template <class Work>
auto without_gil(Work work) {
  const py::gil_scoped_release release;
  return work();
}

/// With the keys of the package's Statistics.
py::dict dict_of(const Statistics& statistics);

/// The communicator with this Fortran handle, or this process alone. Starts MPI if nobody has.
MPI_Comm communicator(std::optional<int> handle);

void bind_solver(py::module_& module);
void bind_block_solver(py::module_& module);
void bind_job(py::module_& module);
void bind_transport(py::module_& module);

}  // namespace findgf::python
