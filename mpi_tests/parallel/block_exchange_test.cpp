#include "parallel/block_exchange.hpp"

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

using namespace parallel;

class BlockExchangeTest : public ::testing::Test {
 protected:
  static Complex entry(int i, int j) { return {1.0 + i, 0.5 * j}; }

  Block filled(int size) {
    Block block;
    block.view = block.storage = {kernels.workspace(), {size, size, {}}};
    for (int k = 0; k < size * size; ++k) block.view.set(k % size, k / size, entry(k % size, k / size));
    block.delayed = {7, 3};
    return block;
  }

  Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  dense::Kernels kernels;
  BlockExchange exchange{all, kernels};
  ProcessGrid own{all.rank()};
  ProcessGrid next{(all.rank() + 1) % all.size()};
  ProcessGrid before{(all.rank() + all.size() - 1) % all.size()};
};

TEST_F(BlockExchangeTest, AllSendBeforeAnyReceivesAndChannelsKeepBlocksApart) {
  const Block large = filled(300);
  const Block zero;
  exchange.send(&large, dense::Part::whole, own, next, 1);
  exchange.send(&zero, dense::Part::whole, own, next, 2);
  std::array<Block, 2> received;
  EXPECT_FALSE(exchange.receive(&received[0], before, own, 2).sender_failed);
  EXPECT_FALSE(exchange.receive(&received[1], before, own, 1).sender_failed);
  exchange.wait();
  EXPECT_TRUE(received[0].is_zero());
  EXPECT_EQ(received[1].delayed, large.delayed);
  EXPECT_EQ((ZMatrix(received[1].view) - ZMatrix(large.view)).largest(), 0);
}

TEST_F(BlockExchangeTest, AFailedRankStillSendsAndReceives) {
  const Block block = filled(300);
  const bool has_failed = all.is_root();
  exchange.send(has_failed ? nullptr : &block, dense::Part::lower, own, next, 1);
  Block received;
  const bool sender_failed = exchange.receive(has_failed ? nullptr : &received, before, own, 1).sender_failed;
  exchange.wait();
  EXPECT_EQ(sender_failed, before.first == 0);
  EXPECT_TRUE(has_failed || sender_failed || received.view(299, 17) == entry(299, 17));
}

}  // namespace
}  // namespace findgf::testing
