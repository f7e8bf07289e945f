#include "transport/model/sum_across.hpp"

#include <random>

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

using parallel::Communicator;
using transport::Stretch;

/// A whole number, so that sums are exact in any order.
double value_on(int rank, std::int64_t place) {
  return static_cast<double>((place + 1) * (1 << rank));
}

/// Returns the bytes that this rank has sent.
std::int64_t check_sums(const Communicator& all, std::span<const Stretch> had, Stretch want, int width) {
  const Stretch have = had[all.rank()];
  std::vector<double> values;
  for (std::int64_t k = have.first * width; k < have.end * width; ++k)
    values.push_back(value_on(all.rank(), k));
  std::vector<double> expected;
  for (std::int64_t k = want.first * width; k < want.end * width; ++k) {
    double& sum = expected.emplace_back();
    for (int rank = 0; rank < all.size(); ++rank)
      sum += had[rank].contains(k / width) ? value_on(rank, k) : 0;
  }
  const std::int64_t before = Communicator::traffic().bytes_sent;
  EXPECT_EQ(transport::sum_across<double>(all, have, values, want, width), expected);
  return Communicator::traffic().bytes_sent - before;
}

TEST(SumAcross, AddsAnyStretches) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  for (unsigned seed = 0; seed < 100; ++seed) {
    std::mt19937 random(seed);
    const unsigned items = 1 + random() % 40;
    std::vector<Stretch> stretches(2 * static_cast<std::size_t>(all.size()));
    for (Stretch& stretch : stretches) {
      stretch.first = static_cast<std::int64_t>(random() % items);
      stretch.end = stretch.first + static_cast<std::int64_t>(random() % (1 + items / (1 + seed % 4)));
    }
    check_sums(all, stretches, stretches[all.size() + all.rank()], static_cast<int>(1 + seed % 3));
  }
}

TEST(SumAcross, SendsAFewTimesItsValuesOnAnyRanks) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const Stretch whole{0, 10'000};
  EXPECT_LT(check_sums(all, std::vector(all.size(), whole), whole, 1), 3 * sizeof(double) * whole.size());
}

TEST(AllGatherLists, GivesEachRanksInTurn) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  for (int shift = 0; shift < 3; ++shift) {
    const auto list_of = [&](int rank) { return std::vector<int>((rank + shift) % 3, rank); };
    std::vector<int> expected;
    for (int rank = 0; rank < all.size(); ++rank)
      std::ranges::copy(list_of(rank), std::back_inserter(expected));
    EXPECT_EQ(all.all_gather_lists<int>(list_of(all.rank())), expected);
  }
}

}  // namespace
}  // namespace findgf::testing
