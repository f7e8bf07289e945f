#pragma once

#include <bit>

#include "transport/model/elements.hpp"

namespace findgf::transport {

/// The orbitals whose on-site energy is infinite, and which A therefore leaves out. Every rank knows them
/// all, in a bit and a half each.
class Walls {
 public:
  Walls() = default;
  /// There are none if every orbital is one. Collective.
  Walls(const Communicator& comm, const DeviceRows& rows, Index size, std::size_t flavours);

  [[nodiscard]] bool is_empty() const { return count_ == 0; }
  [[nodiscard]] bool has(Index orbital) const {
    return word_of(orbital) < words_.size() && (words_[word_of(orbital)] & bit_of(orbital)) != 0;
  }
  /// Its row in A. Those beyond the device's orbitals follow them.
  [[nodiscard]] Index row_of(Index orbital) const {
    const std::size_t word = word_of(orbital);
    if (word >= words_.size()) return orbital - count_;
    return orbital - before_[word] - std::popcount(words_[word] & (bit_of(orbital) - 1));
  }

 private:
  static std::size_t word_of(Index orbital) { return orbital / 64; }
  static std::uint64_t bit_of(Index orbital) { return std::uint64_t{1} << (orbital % 64U); }

  std::vector<std::uint64_t> words_;
  std::vector<Index> before_;  // each word
  Index count_ = 0;
};

}  // namespace findgf::transport
