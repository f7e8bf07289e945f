#include "parallel/ballot.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>

namespace findgf::parallel {
namespace {

/// All ranks must get the same, though each joins in its own order. So a NaN always wins.
template <class T>
T joined(T x, T y, Ballot::Rule rule) {
  if (rule == Ballot::Rule::sum || std::isnan(x) || std::isnan(y)) return x + y;
  return rule == Ballot::Rule::least ? std::min(x, y) : std::max(x, y);
}

template <class T>
void join_numbers(const Ballot& other, Ballot& own) {
  using Numbers = std::array<T, sizeof own.numbers / sizeof(T)>;
  const auto theirs = std::bit_cast<Numbers>(other.numbers);
  auto ours = std::bit_cast<Numbers>(own.numbers);
  for (std::size_t k = 0; k < ours.size(); ++k) ours[k] = joined(ours[k], theirs[k], own.rule);
  own.numbers = std::bit_cast<decltype(own.numbers)>(ours);
}

// NOLINTNEXTLINE(readability-non-const-parameter)
void join_ballots(void* others, void* owns, int* count, MPI_Datatype* /*type*/) {
  for (std::size_t at = 0; at < *count * sizeof(Ballot); at += sizeof(Ballot)) {
    Ballot other;
    Ballot own;
    std::memcpy(&other, static_cast<std::byte*>(others) + at, sizeof other);
    std::memcpy(&own, static_cast<std::byte*>(owns) + at, sizeof own);
    own.teller = std::min(own.teller, other.teller);
    if (own.teller == Ballot::nobody) {
      own.number == Ballot::Number::int32   ? join_numbers<std::int32_t>(other, own)
      : own.number == Ballot::Number::int64 ? join_numbers<std::int64_t>(other, own)
                                            : join_numbers<double>(other, own);
    }
    std::memcpy(static_cast<std::byte*>(owns) + at, &own, sizeof own);
  }
}

/// They last as long as MPI does.
struct BallotHandles {
  BallotHandles() {
    MPI_Type_contiguous(sizeof(Ballot), MPI_BYTE, &type);
    MPI_Type_commit(&type);
    MPI_Op_create(join_ballots, /*commute=*/1, &join);
  }
  MPI_Datatype type = MPI_DATATYPE_NULL;
  MPI_Op join = MPI_OP_NULL;
};

}  // namespace

bool Ballot::carry(std::span<const std::byte> values, MPI_Datatype type, MPI_Op op) {
  if (values.size() > numbers.size()) return false;
  number = type == MPI_INT ? Number::int32 : type == MPI_INT64_T ? Number::int64 : Number::real;
  rule = op == MPI_SUM ? Rule::sum : op == MPI_MIN ? Rule::least : Rule::most;
  std::ranges::copy(values, numbers.begin());
  return true;
}

void Ballot::cast(MPI_Comm comm) {
  static const BallotHandles handles;
  MPI_Allreduce(MPI_IN_PLACE, this, 1, handles.type, handles.join, comm);
}

}  // namespace findgf::parallel
