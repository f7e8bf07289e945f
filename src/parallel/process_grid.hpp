#pragma once

#include <cmath>
#include <compare>

namespace findgf::parallel {

/// The consecutive ranks that hold a matrix, block-cyclically on a row-major grid if they are several.
struct ProcessGrid {
  int first = 0;
  int rows = 1;
  int cols = 1;
  int block = 1;

  /// Of exactly `count` ranks, from the first.
  static ProcessGrid squarest(int count) {
    int rows = static_cast<int>(std::sqrt(count));
    while (count % rows != 0) --rows;
    return {0, rows, count / rows};
  }

  [[nodiscard]] int size() const { return rows * cols; }
  [[nodiscard]] bool is_shared() const { return size() > 1; }
  [[nodiscard]] bool contains(int rank) const { return first <= rank && rank < first + size(); }

  /// The rank of this process grid that holds what belongs to `rank`: itself if it is a member.
  [[nodiscard]] int stand_in(int rank) const { return first + ((rank - first) % size() + size()) % size(); }
  /// Calls visit(k) for the ranks other.first + k that `member` stands in for.
  template <class Visit>
  void each_stood_in_for(int member, const ProcessGrid& other, Visit visit) const {
    for (int k = ((member - other.first) % size() + size()) % size(); k < other.size(); k += size()) visit(k);
  }

  friend auto operator<=>(const ProcessGrid&, const ProcessGrid&) = default;
};

}  // namespace findgf::parallel
