#include <numeric>
#include <random>

#include "parallel/communicator.hpp"
#include "support/checks.hpp"

namespace findgf::testing {
namespace {

/// Empty, small, and too large to be joined with any other.
std::vector<std::size_t> random_counts(int ranks, unsigned seed) {
  std::mt19937 random(seed);
  std::vector<std::size_t> counts(ranks);
  for (std::size_t& count : counts) count = std::array{0, 1, 37, 100'000, 300'000}[random() % (3 + seed % 3)];
  return counts;
}

TEST(Relays, CarryEachShareOnceInFewMessages) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    const int ranks = 1 + static_cast<int>(seed * seed);
    const parallel::Relays relays(random_counts(ranks, seed), sizeof(int));
    std::vector<int> received(ranks);
    for (int rank = 0; rank < ranks; ++rank) {
      int messages = 0;
      relays.each_joined(rank, [&](int other) {
        EXPECT_EQ(relays.towards_root(other), rank);
        ++received[other];
        ++messages;
      });
      EXPECT_LE(messages, 12 * (1 + (rank == 0 ? relays.message(0) >> 19U : 0)));
    }
    EXPECT_EQ(std::ranges::count(received, 1), ranks - 1);
  }
}

TEST(Relays, GatherAndScatterKeepTheOrder) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  for (unsigned seed = 0; seed < 12; ++seed) {
    const std::vector<std::size_t> counts = random_counts(all.size(), seed);
    std::vector<int> whole(std::accumulate(counts.begin(), counts.end(), std::size_t{0}));
    std::iota(whole.begin(), whole.end(), 0);
    std::vector<int> own(counts[all.rank()]);
    const std::size_t before = std::accumulate(counts.begin(), counts.begin() + all.rank(), std::size_t{0});
    std::iota(own.begin(), own.end(), static_cast<int>(before));
    if (!all.is_root()) whole.clear();
    EXPECT_EQ(all.gather<int>(own), whole);
    EXPECT_EQ(all.scatter(whole, std::span(counts).first(all.is_root() ? counts.size() : 0)), own);
    std::vector<int> seen;
    all.in_turn<int>(own,
                     [&](std::span<const int> some) { seen.insert(seen.end(), some.begin(), some.end()); });
    EXPECT_EQ(seen, whole);
  }
}

}  // namespace
}  // namespace findgf::testing
