#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// A real H as a chain of small blocks, with a lead on the first rows of each end slice.
///
/// A matrix on that chain is a list of column-major blocks: those within each slice, and then those from
/// each slice to the next.
struct Chain {
  std::vector<Index> counts;               ///< of each slice's rows
  std::vector<std::size_t> first_entries;  ///< of each block, and their total
  std::vector<Complex> minus_h;
  double hopping = 0;  ///< the size of those between the slices
  int top = 0;         ///< the slice in which electrons have the least kinetic energy

  /// With no H as yet.
  void lay_out(std::vector<Index> rows) {
    counts = std::move(rows);
    first_entries = {0};
    for (int block = 0; block < 2 * slices() - 1; ++block) {
      const int from = block % slices();
      first_entries.push_back(first_entries.back() +
                              std::size_t{1} * counts[from] * counts[from + block / slices()]);
    }
  }
  [[nodiscard]] int slices() const { return static_cast<int>(counts.size()); }
  [[nodiscard]] int slice_of(std::size_t lead) const { return lead == 0 ? 0 : slices() - 1; }
  [[nodiscard]] std::size_t entries(bool with_onward) const {
    return with_onward ? first_entries.back() : first_entries[counts.size()];
  }
};

}  // namespace findgf::transport
