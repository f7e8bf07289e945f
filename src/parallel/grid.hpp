#pragma once

#include <map>
#include <memory>
#include <tuple>

#include "parallel/communicator.hpp"
#include "parallel/team.hpp"

namespace findgf::parallel {

/// A team's communicators and its BLACS context.
class Grid {
 public:
  Grid(const Communicator& all, const Team& team);
  Grid(const Grid&) = delete;
  Grid& operator=(const Grid&) = delete;
  ~Grid();

  [[nodiscard]] const Communicator& comm() const { return comm_; }
  [[nodiscard]] const Communicator& column_comm() const { return column_comm_; }
  [[nodiscard]] int context() const { return context_; }
  [[nodiscard]] int rows() const { return comm_.size() / cols_; }
  [[nodiscard]] int cols() const { return cols_; }
  [[nodiscard]] int my_row() const { return comm_.rank() / cols_; }
  [[nodiscard]] int my_col() const { return comm_.rank() % cols_; }

 private:
  int cols_;
  Communicator comm_;
  Communicator column_comm_;
  int handle_;
  int context_;
};

/// How a matrix is stored: on this rank alone, or in blocks of `tile` on a grid.
struct Layout {
  const Grid* grid = nullptr;
  int tile = 1;

  [[nodiscard]] bool is_shared() const { return grid != nullptr; }
};

/// The grids that a rank is part of.
class Grids {
 public:
  /// Collective over the team, so its ranks must meet their teams in the same order.
  void add(const Communicator& all, const Team& team);

  [[nodiscard]] Layout layout(const Team& team) const {
    if (!team.is_shared()) return {};
    return {grids_.at({team.first, team.rows, team.cols}).get(), team.block};
  }
  [[nodiscard]] std::int64_t bytes_sent() const;

 private:
  std::map<std::tuple<int, int, int>, std::unique_ptr<Grid>> grids_;
};

}  // namespace findgf::parallel
