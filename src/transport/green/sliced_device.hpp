#pragma once

#include "transport/green/system_entries.hpp"
#include "transport/model/chain.hpp"

namespace findgf::transport {

/// A device between two leads as a chain, whose slices have the orbitals at each distance from the first.
struct SlicedDevice {
  /// An element of H in its block. Within a slice, that is on the diagonal or below.
  struct Entry {
    std::size_t element;
    std::size_t place;  ///< among the system's entries
    Index site;         ///< or −1 for a bond
    int row;
    int col;
    bool is_turned;  ///< it is the element's mirror image
  };

  Chain chain;
  std::vector<Entry> entries;       ///< block by block, and those on the diagonal first
  std::vector<std::size_t> firsts;  ///< of each block's, and their total

  /// Null unless a rank has all of a device whose A is symmetric and has no overlap, and that is all of one
  /// piece with no slice of more than `widest` orbitals.
  static std::optional<SlicedDevice> of(const SystemEntries& system, Index widest);
  [[nodiscard]] std::span<const Entry> entries_of(int block) const {
    return std::span(entries).subspan(firsts[block], firsts[block + 1] - firsts[block]);
  }
  /// Takes H's values, and finds the chain's top.
  void load(const DeviceRows& rows);
};

}  // namespace findgf::transport
