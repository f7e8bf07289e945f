#pragma once

#include <findgf/solver.hpp>
#include <vector>

namespace findgf::testing {

/// A list of entries, from 0.
struct Sparse {
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> values;

  void add(Index row, Index col, Complex value) {
    rows.push_back(row);
    cols.push_back(col);
    values.push_back(value);
  }
  [[nodiscard]] Coordinates at() const { return {rows, cols}; }
};

struct Problem {
  Index size = 0;
  Sparse a;
  Sparse sigma;

  [[nodiscard]] Structure structure(bool lesser = true) const {
    return {size, 0, a.at(), lesser ? sigma.at() : Coordinates{}};
  }
};

}  // namespace findgf::testing
