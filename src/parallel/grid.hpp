#pragma once

#include <map>
#include <memory>
#include <tuple>

#include "parallel/communicator.hpp"
#include "parallel/team.hpp"

namespace findgf::parallel {

/// A team's process grid: its communicator and, once ScaLAPACK needs one, its BLACS context.
class Grid {
 public:
  Grid(const Communicator& all, const Team& team) : team_(team), comm_(all.range(team.first, team.size())) {}

  [[nodiscard]] const Communicator& comm() const { return comm_; }
  [[nodiscard]] int first() const { return team_.first; }
  [[nodiscard]] int rows() const { return team_.rows; }
  [[nodiscard]] int cols() const { return team_.cols; }
  [[nodiscard]] int my_row() const { return comm_.rank() / team_.cols; }
  [[nodiscard]] int my_col() const { return comm_.rank() % team_.cols; }

  /// Kept for scalapack.cpp.
  [[nodiscard]] std::shared_ptr<int>& context() const { return context_; }

 private:
  Team team_;
  Communicator comm_;
  mutable std::shared_ptr<int> context_;
};

/// How a matrix is stored: on this rank alone, or in blocks of `tile` on a grid.
struct Layout {
  const Grid* grid = nullptr;
  int tile = 1;

  [[nodiscard]] bool is_shared() const { return grid != nullptr; }
  /// Our own products deal single rows and columns, and ScaLAPACK's deal blocks.
  [[nodiscard]] bool is_for_scalapack() const { return tile > 1; }
  /// Of a shared layout.
  [[nodiscard]] Team team() const { return {grid->first(), grid->rows(), grid->cols(), tile}; }
};

/// The grids that a rank is part of.
class Grids {
 public:
  /// Makes room for a team's grid.
  void expect(const Team& team) {
    if (team.is_shared()) grids_.try_emplace(key_of(team));
  }
  /// Makes the grids, in the same order on all ranks. Collective.
  void connect(const Communicator& all) {
    all.agree();
    for (auto& [key, grid] : grids_)
      grid.emplace(all, Team{std::get<0>(key), std::get<1>(key), std::get<2>(key)});
  }

  [[nodiscard]] Layout layout(const Team& team) const {
    if (!team.is_shared()) return {};
    return {&*grids_.at(key_of(team)), team.block};  // NOLINT(bugprone-unchecked-optional-access)
  }

 private:
  using Key = std::tuple<int, int, int>;
  static Key key_of(const Team& team) { return {team.first, team.rows, team.cols}; }

  std::map<Key, std::optional<Grid>> grids_;
};

}  // namespace findgf::parallel
