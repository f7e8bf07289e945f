#pragma once

#include "analysis/rank_plan.hpp"
#include "engine/columns.hpp"

namespace findgf::engine {

/// Finds the ranks that have a node's diagonal pair, which is how rows of columns get to their fronts. Each
/// rank knows this for one stretch of the nodes. Every call is collective.
class Directory {
 public:
  Directory(const parallel::Communicator& comm, const analysis::RankPlan& plan, Index base);

  /// Takes each entry to all who add it in, and returns this rank's, sorted by pair.
  [[nodiscard]] std::vector<Source> deliver(const Columns& b) const;

  /// A wish of rank `asker` for a row, as its number `place`.
  struct Request {
    int pair;
    int asker;
    int place;
  };
  /// Takes each wish to the rank that computes the row, and returns this rank's, sorted by pair.
  [[nodiscard]] std::vector<Request> request(std::span<const Index> rows) const;

 private:
  struct Holder {
    Index node;
    int rank;
    int pair;
    int is_output;
  };
  [[nodiscard]] int keeper_of(Index node) const;
  template <class Item, class Make>
  std::vector<Item> forward(std::size_t count, bool to_outputs, Make make) const;

  const parallel::Communicator& comm_;
  Index base_;
  std::vector<Holder> holders_;  // by node
};

}  // namespace findgf::engine
