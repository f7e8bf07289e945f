#pragma once

#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// Each rank has `values` for the items `have`, and gets their sums over all ranks for the items that it
/// `want`s. An item has `width` values. Collective.
///
/// The ranks are halved again and again, and each hands a partner what belongs to the other half. The sums
/// come back the same way. So a rank talks to about log₂ P others, and beside its values it needs room for
/// about 1.5 times as many, or for twice its sums.
template <class T>
std::vector<T> sum_across(const Communicator& comm, Stretch have, std::span<const T> values, Stretch want,
                          std::size_t width = 1);

/// From row × column to column × row.
inline std::vector<double> transposed(std::span<const double> values, std::size_t rows, std::size_t columns) {
  std::vector<double> result(values.size());
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t column = 0; column < columns; ++column)
      result[column * rows + row] = values[row * columns + column];
  }
  return result;
}

}  // namespace findgf::transport
