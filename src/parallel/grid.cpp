#include "parallel/grid.hpp"

#include "parallel/scalapack.hpp"

namespace findgf::parallel {

Grid::Grid(const Communicator& all, const Team& team)
    : cols_(team.cols),
      comm_(all.range(team.first, team.size())),
      column_comm_(comm_.split(my_col())),
      handle_(Csys2blacs_handle(comm_.get())),
      context_(handle_) {
  Cblacs_gridinit(&context_, "Row", team.rows, team.cols);
}

Grid::~Grid() {
  if (!mpi_is_running()) return;
  Cblacs_gridexit(context_);
  Cfree_blacs_system_handle(handle_);
}

void Grids::add(const Communicator& all, const Team& team) {
  if (!team.is_shared()) return;
  std::unique_ptr<Grid>& grid = grids_[{team.first, team.rows, team.cols}];
  if (!grid) grid = std::make_unique<Grid>(all, team);
}

std::int64_t Grids::bytes_sent() const {
  std::int64_t bytes = 0;
  for (const auto& [key, grid] : grids_)
    bytes += grid->comm().bytes_sent() + grid->column_comm().bytes_sent();
  return bytes;
}

}  // namespace findgf::parallel
