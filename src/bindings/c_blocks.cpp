#include "bindings/c_handle.hpp"

using namespace findgf::c;

namespace {

template <class Block>
std::vector<Block> blocks_of(std::span<const findgf_block> given) {
  std::vector<Block> blocks;
  blocks.reserve(given.size());
  for (const auto& [data, rows, cols, row_stride, col_stride, energies, energy_stride] : given)
    blocks.push_back({data, rows, cols, row_stride, col_stride, energies, energy_stride});
  return blocks;
}

/// A first matrix, and some that follow each other in an array.
template <class Block>
struct Matrices {
  Matrices(std::span<const findgf_block> first_given, const findgf_block* given, std::int32_t number,
           std::int64_t count)
      : first(blocks_of<Block>(first_given)) {
    for (const std::span<const findgf_block> matrix : lists_of(given, number, count))
      kept.push_back(blocks_of<Block>(matrix));
    others.assign(kept.begin(), kept.end());
  }

  std::vector<Block> first;
  std::vector<std::vector<Block>> kept;
  std::vector<std::span<const Block>> others;
};

}  // namespace

extern "C" {

int findgf_set_tridiagonal(findgf_solver* solver, int32_t first, int32_t count) {
  return guarded(solver, [&](findgf_solver& state) {
    comm_of(state).together([&] {
      require(count >= 0 && count <= state.size && first <= state.size + 1,
              "the block rows are not among those that the solver was created for");
      state.patterns.fill(findgf::tridiagonal_blocks(state.size, first, first + count, state.base));
    });
  });
}

int findgf_analyse_blocks(findgf_solver* solver, int32_t count, const int32_t* sizes) {
  return guarded(solver, [&](findgf_solver& state) {
    const findgf::parallel::Communicator& comm = comm_of(state);
    std::span<const int32_t> widths;
    comm.together([&] {
      widths = array_of(sizes, count);
      require(count == state.size,
              "the number of block sizes differs from the size that the solver was created with, which "
              "counts blocks");
      require(comm.any(!state.patterns[FINDGF_A].rows.empty()),
              "A has no pattern: set it before each analysis");
    });
    const auto& [a, sigma, wanted] = state.patterns;
    state.block_solver =
        findgf::BlockSolver(comm.get(), {widths, state.base, a.at(), sigma.at(), wanted.at()}, state.options);
    state.solver.reset();
    state.patterns = {};
  });
}

int findgf_solve_blocks(findgf_solver* solver, int64_t a_count, const findgf_block* a, int a_symmetry,
                        int32_t sigma_number, int64_t sigma_count, const findgf_block* sigmas,
                        int sigma_symmetry, int64_t count, const findgf_block* gr,
                        const findgf_block* gless) {
  return guarded(solver, [&](findgf_solver& state) {
    std::optional<Matrices<findgf::InputBlock>> inputs;
    std::optional<Matrices<findgf::OutputBlock>> outputs;
    std::array<findgf::Symmetry, 2> declared{};
    comm_of(state).together([&] {
      require(state.block_solver.has_value(),
              "there is no analysis for blocks: call findgf_analyse_blocks first");
      inputs.emplace(array_of(a, a_count), sigmas, sigma_number, sigma_count);
      outputs.emplace(array_of(gr, count), gless, sigma_number, count);
      declared = {symmetry_of(a_symmetry), symmetry_of(sigma_symmetry)};
    });
    state.block_solver->solve(inputs->first, inputs->others, outputs->first, outputs->others, declared[0],
                              declared[1]);
  });
}

}  // extern "C"
