#pragma once

#include <map>
#include <memory>
#include <tuple>

#include "parallel/communicator.hpp"
#include "parallel/process_grid.hpp"

namespace findgf::parallel {

/// A process grid's process grid: its communicator and, once ScaLAPACK needs one, its BLACS context.
class GridContext {
 public:
  GridContext(const Communicator& all, const ProcessGrid& process_grid)
      : process_grid_(process_grid), comm_(all.range(process_grid.first, process_grid.size())) {}

  [[nodiscard]] const Communicator& comm() const { return comm_; }
  [[nodiscard]] int first() const { return process_grid_.first; }
  [[nodiscard]] int rows() const { return process_grid_.rows; }
  [[nodiscard]] int cols() const { return process_grid_.cols; }
  [[nodiscard]] int my_row() const { return comm_.rank() / process_grid_.cols; }
  [[nodiscard]] int my_col() const { return comm_.rank() % process_grid_.cols; }

  /// Kept for scalapack.cpp.
  [[nodiscard]] std::shared_ptr<int>& context() const { return context_; }

 private:
  ProcessGrid process_grid_;
  Communicator comm_;
  mutable std::shared_ptr<int> context_;
};

/// How a matrix is stored: on this rank alone, or in blocks of `tile` on a grid.
struct Layout {
  const GridContext* grid = nullptr;
  int tile = 1;

  [[nodiscard]] bool is_shared() const { return grid != nullptr; }
  /// Our own products distribute single rows and columns, and ScaLAPACK's distribute blocks.
  [[nodiscard]] bool is_for_scalapack() const { return tile > 1; }
  /// Of a shared layout.
  [[nodiscard]] ProcessGrid process_grid() const { return {grid->first(), grid->rows(), grid->cols(), tile}; }
};

/// The grids that a rank is part of.
class GridContexts {
 public:
  /// Makes room for a process grid's grid.
  void expect(const ProcessGrid& process_grid) {
    if (process_grid.is_shared()) grids_.try_emplace(key_of(process_grid));
  }
  /// Makes the grids, in the same order on all ranks. Collective.
  void connect(const Communicator& all) {
    all.agree();
    for (auto& [key, grid] : grids_)
      grid.emplace(all, ProcessGrid{std::get<0>(key), std::get<1>(key), std::get<2>(key)});
  }

  [[nodiscard]] Layout layout(const ProcessGrid& process_grid) const {
    if (!process_grid.is_shared()) return {};
    return {&*grids_.at(key_of(process_grid)),
            process_grid.block};  // NOLINT(bugprone-unchecked-optional-access)
  }

 private:
  using Key = std::tuple<int, int, int>;
  static Key key_of(const ProcessGrid& process_grid) {
    return {process_grid.first, process_grid.rows, process_grid.cols};
  }

  std::map<Key, std::optional<GridContext>> grids_;
};

}  // namespace findgf::parallel
