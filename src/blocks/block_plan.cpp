#include "blocks/block_plan.hpp"

#include <numeric>

#include "engine/distribute.hpp"
#include "parallel/deliver.hpp"

namespace findgf::blocks {
namespace {

using Route = BlockPlan::Route;

constexpr Index widest_block = 1 << 15;

BlockPositions copy_of(const Coordinates& at) {
  return {{at.rows.begin(), at.rows.end()}, {at.cols.begin(), at.cols.end()}};
}

/// Who has which pair. The pair's owner in the plan keeps the list.
class PairUsers {
 public:
  PairUsers(const Communicator& comm, const analysis::RankPlan& plan) : comm_(comm), plan_(plan) {
    std::vector<bool> is_output(plan.pair_count());
    for (const analysis::Step& step : plan.steps) {
      for (const analysis::Entry& entry : step.outputs()) is_output[entry.pair] = true;
    }
    const auto owned = static_cast<int>(plan.owned_pairs.size());
    users_ = parallel::deliver<User>(comm, [&](auto send) {
      for (int pair = 0; pair < std::ssize(is_output); ++pair) {
        const int number = pair < owned ? plan.first_pair[comm.rank()] + pair : plan.ghosts[pair - owned];
        send(owner_of(number), {number, comm.rank(), pair, is_output[pair]});
      }
    });
    std::ranges::sort(users_, {}, &User::number);
  }

  /// The high and the low block of each of this rank's pairs.
  [[nodiscard]] std::vector<std::array<Index, 2>> blocks_of_pairs() const {
    const auto blocks_of = [&](int number) {
      const auto [high, low] = plan_.owned_pairs[number - plan_.first_pair[comm_.rank()]];
      return std::array{plan_.nodes[high].id, plan_.nodes[low].id};
    };
    const auto list = [&](auto ask) {
      for (int number = plan_.first_pair[comm_.rank()]; number < plan_.first_pair[comm_.rank() + 1]; ++number)
        ask(comm_.rank(), number);
      for (const int number : plan_.ghosts) ask(owner_of(number), number);
    };
    return parallel::inquire<int>(comm_, list, blocks_of);
  }

  /// From blocks with these slots, as numbered over all ranks, to all their users or to the one that computes
  /// them.
  [[nodiscard]] std::vector<Route> routes(std::span<const int> slots, bool to_outputs) const {
    const std::vector<Route> questions = parallel::deliver<Route>(comm_, [&](auto send) {
      for (int index = 0; index < std::ssize(slots); ++index)
        send(owner_of(slots[index] / 2), {index, comm_.rank(), slots[index]});
    });
    std::vector<Route> found = parallel::deliver<Route>(comm_, [&](auto send) {
      for (const auto& [index, asker, slot] : questions) {
        for (const User& user : std::ranges::equal_range(users_, slot / 2, {}, &User::number)) {
          if (user.is_output || !to_outputs) send(asker, {index, user.rank, 2 * user.pair + slot % 2});
        }
      }
    });
    std::ranges::sort(found, {}, [](const Route& route) { return std::pair(route.rank, route.index); });
    return found;
  }

 private:
  struct User {
    int number;
    int rank;
    int pair;
    bool is_output;
  };

  [[nodiscard]] int owner_of(int number) const {
    return static_cast<int>(std::ranges::upper_bound(plan_.first_pair, number) - plan_.first_pair.begin()) -
           1;
  }

  const Communicator& comm_;
  const analysis::RankPlan& plan_;
  std::vector<User> users_;
};

}  // namespace

Pattern::Pattern(const Communicator& comm, const BlockStructure& structure, const Options& options)
    : sizes(structure.sizes.begin(), structure.sizes.end()),
      first_row{0},
      base(structure.base),
      a(copy_of(structure.a)),
      sigma(copy_of(structure.sigma)),
      wanted(copy_of(structure.wanted)) {
  if (sizes.empty())
    throw Error(Failure::input, "there are no block sizes; give one for each diagonal block");
  if (options.separators != Separators::thin || options.handover != Handover::ranks)
    throw Error(Failure::input,
                "the paper's separators and handover do not work on blocks; use a Solver for them");
  engine::validate_indices(sizes, 1, widest_block, "the size of a block");
  for (const Index width : sizes) {
    first_row.push_back(size() + width);
    if (size() >= 1 << 30) throw Error(Failure::input, "A has 2^30 or more rows, which is findgf's limit");
  }
  std::vector<Index> on_first_rank = sizes;
  comm.broadcast(on_first_rank);
  if (on_first_rank != sizes)
    throw Error(Failure::input,
                "the ranks disagree on the block sizes; each gives those of the whole matrix");
  engine::require_analysable(
      comm, {static_cast<Index>(sizes.size()), base, a.at(), sigma.at(), Entries::listed, wanted.at()},
      options);
}

BlockPlan::BlockPlan(const Communicator& comm, const Pattern& pattern, const Options& options,
                     bool in_lanes) {
  const auto count = static_cast<Index>(pattern.sizes.size());
  // With the whole diagonal, every block is computed and the residual can be checked.
  BlockPositions computed = pattern.wanted;
  for (Index block = 0; block < count && comm.is_root(); ++block) {
    computed.rows.push_back(pattern.base + block);
    computed.cols.push_back(pattern.base + block);
  }
  engine::Planned planned = engine::analyse_on_first_rank(
      comm, {count, pattern.base, pattern.a.at(), pattern.sigma.at(), Entries::listed, computed.at()},
      options, pattern.sizes, in_lanes);
  plan = std::move(planned.plan);
  has_sigma = planned.has_sigma;
  widest = std::ranges::max(pattern.sizes);

  const auto add_rows = [&](Index block, std::vector<Index>& list) {
    for (Index row = pattern.first_row[block]; row < pattern.first_row[block + 1]; ++row) list.push_back(row);
  };
  for (analysis::Step& step : plan.steps) {
    for (const Index block : std::exchange(step.nodes, {})) add_rows(block, step.nodes);
  }
  analysis::assert_invariants(plan, comm.rank());

  const PairUsers users(comm, plan);
  std::vector<int> local_row(count, -1);
  const auto node = [&](Index block) {
    if (local_row[block] < 0) {
      local_row[block] = static_cast<int>(rows.size());
      add_rows(block, rows);
    }
    return Node{block, local_row[block], pattern.sizes[block]};
  };
  for (const auto [high, low] : users.blocks_of_pairs()) {
    pairs.push_back({node(high), node(low), places});
    places += pattern.sizes[high] + (high == low ? 0 : pattern.sizes[low]) + dense::Matrix::written_back;
  }
  a = users.routes(planned.a_slots, /*to_outputs=*/false);
  sigma = users.routes(planned.sigma_slots, /*to_outputs=*/false);
  wanted =
      users.routes(std::span(planned.wanted_slots).first(pattern.wanted.rows.size()), /*to_outputs=*/true);
  served = parallel::deliver<Route>(comm, [&](auto send) {
    for (const Route& route : wanted) send(route.rank, {route.index, comm.rank(), route.slot});
  });
}

}  // namespace findgf::blocks
