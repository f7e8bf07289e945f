#pragma once

#include <compare>

namespace findgf::parallel {

/// The consecutive ranks that hold a matrix, block-cyclically on a row-major grid if they are several.
struct Team {
  int first = 0;
  int rows = 1;
  int cols = 1;
  int block = 1;

  [[nodiscard]] int size() const { return rows * cols; }
  [[nodiscard]] bool is_shared() const { return size() > 1; }
  [[nodiscard]] bool contains(int rank) const { return first <= rank && rank < first + size(); }
  friend auto operator<=>(const Team&, const Team&) = default;
};

}  // namespace findgf::parallel
