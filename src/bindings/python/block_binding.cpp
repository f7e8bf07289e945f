#include <findgf/block_solver.hpp>

#include "recycler.hpp"

namespace findgf::python {
namespace {

constexpr py::ssize_t item_bytes = sizeof(Complex);

/// A matrix's blocks as the library takes them, and the arrays that they lie in.
template <class Value>
struct Blocks {
  std::vector<DenseBlock<Value>> blocks;
  py::list arrays;
  std::int64_t energies = 0;  ///< of its longest stack

  void add(const py::array& array) {
    const py::ssize_t axis = array.ndim() - 2;
    const auto length = [&](py::ssize_t k) {
      return static_cast<Index>(std::min<py::ssize_t>(array.shape(k), 1 << 30));
    };
    blocks.push_back({static_cast<Value*>(const_cast<void*>(array.data())), length(axis), length(axis + 1),
                      array.strides(axis) / item_bytes, array.strides(axis + 1) / item_bytes,
                      axis == 0 ? 0 : array.shape(0), array.strides(0) / item_bytes});
    energies = std::max(energies, blocks.back().energies);
    arrays.append(array);
  }
};
using Inputs = Blocks<const Complex>;
using Outputs = Blocks<Complex>;

bool is_usable_in_place(py::handle object) {
  if (!py::isinstance<py::array_t<Complex>>(object)) return false;
  const auto array = py::reinterpret_borrow<py::array>(object);
  return (array.ndim() == 2 || array.ndim() == 3) && array.size() > 0 &&
         reinterpret_cast<std::uintptr_t>(array.data()) % alignof(Complex) == 0 &&
         std::all_of(array.strides(), array.strides() + array.ndim(),
                     [](py::ssize_t step) { return step % item_bytes == 0; });
}

/// other(index, block) returns a usable copy of a block that is not, or raises.
template <class Value>
Blocks<Value> blocks_of(const py::iterable& given, const py::function& other) {
  Blocks<Value> result;
  for (const py::handle block : given) {
    if (block.is_none()) {
      result.blocks.emplace_back();
      result.arrays.append(block);
    } else if (is_usable_in_place(block) &&
               (std::is_const_v<Value> || py::reinterpret_borrow<py::array>(block).writeable())) {
      result.add(py::reinterpret_borrow<py::array>(block));
    } else {
      result.add(other(result.blocks.size(), block));
    }
  }
  return result;
}

/// A matrix's blocks are views of one array, which takes far less time than an array each.
std::vector<Outputs> new_outputs(Recycler& recycler, std::size_t count, const Positions& shapes,
                                 std::int64_t energies) {
  const auto [rows, cols] = coordinates_of(shapes);
  const std::int64_t depth = std::max<std::int64_t>(energies, 1);
  py::ssize_t total = 0;
  for (std::size_t k = 0; k < rows.size(); ++k) total += depth * rows[k] * cols[k];
  constexpr py::ssize_t line = 64;
  std::vector<Outputs> matrices;
  for (Array<Complex>& all : recycler.take(count, total + line / item_bytes)) {
    Complex* next = all.mutable_data();
    next += (line - static_cast<py::ssize_t>(reinterpret_cast<std::uintptr_t>(next) % line)) / item_bytes;
    Outputs& result = matrices.emplace_back();
    for (std::size_t k = 0; k < rows.size(); ++k) {
      std::vector<py::ssize_t> shape{energies, rows[k], cols[k]};
      if (energies == 0) shape.erase(shape.begin());
      result.add(py::array(all.dtype(), std::move(shape), next, all));
      next += depth * rows[k] * cols[k];
    }
  }
  return matrices;
}

BlockSolver make_block_solver(std::optional<int> comm, const Array<Index>& sizes, const Positions& a,
                              const Positions& sigma, const Positions& wanted, std::int64_t memory_limit,
                              int threads) {
  MPI_Comm ranks = communicator(comm);
  const BlockStructure structure{span_of(sizes), 0, coordinates_of(a), coordinates_of(sigma),
                                 coordinates_of(wanted)};
  return without_gil(
      [&] { return BlockSolver(ranks, structure, {.memory_limit = memory_limit, .threads = threads}); });
}

/// A and Gr come first.
void solve_blocks(BlockSolver& solver, const std::vector<const Inputs*>& inputs,
                  const std::vector<const Outputs*>& outputs, int of_a, int of_sigmas) {
  std::vector<std::span<const InputBlock>> sigmas;
  std::vector<std::span<const OutputBlock>> gless;
  for (const Inputs* sigma : std::span(inputs).subspan(1)) sigmas.emplace_back(sigma->blocks);
  for (const Outputs* result : std::span(outputs).subspan(1)) gless.emplace_back(result->blocks);
  without_gil([&] {
    solver.solve(inputs[0]->blocks, sigmas, outputs[0]->blocks, gless, static_cast<Symmetry>(of_a),
                 static_cast<Symmetry>(of_sigmas));
  });
}

}  // namespace

void bind_block_solver(py::module_& module) {
  py::class_<Inputs>(module, "InputBlocks")
      .def(py::init(&blocks_of<const Complex>))
      .def_readonly("energies", &Inputs::energies);
  py::class_<Outputs>(module, "OutputBlocks")
      .def(py::init(&blocks_of<Complex>))
      .def_readonly("arrays", &Outputs::arrays);
  py::class_<Recycler>(module, "Recycler")
      .def(py::init())
      .def("arrays", &Recycler::take)
      .def("blocks", new_outputs);
  py::class_<BlockSolver>(module, "BlockSolver")
      .def(py::init(&make_block_solver))
      .def("solve", solve_blocks)
      .def("statistics", [](const BlockSolver& solver) { return dict_of(solver.statistics()); })
      .def("warnings", [](const BlockSolver& solver) { return solver.statistics().warnings; });
}

}  // namespace findgf::python
