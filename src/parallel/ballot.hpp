#pragma once

#include <mpi.h>

#include <array>
#include <cstdint>
#include <limits>
#include <span>

namespace findgf::parallel {

/// The message in which ranks agree that none has failed. It has room for a few numbers to be reduced, and
/// always the same size, since a rank that has failed does not know which reduction the others have come to.
struct Ballot {
  static constexpr int nobody = std::numeric_limits<int>::max();
  enum class Number : std::uint8_t { int32, int64, real };
  enum class Rule : std::uint8_t { sum, least, most };

  /// Takes the values along. False if they are too many.
  bool carry(std::span<const std::byte> values, MPI_Datatype type, MPI_Op op);
  /// Replaces this by all ranks' ballots, joined. Collective.
  void cast(MPI_Comm comm);

  int teller = nobody;  ///< the lowest rank that has failed; the numbers then mean nothing
  Number number = Number::int32;
  Rule rule = Rule::most;
  std::array<std::byte, 56> numbers{};
};

}  // namespace findgf::parallel
