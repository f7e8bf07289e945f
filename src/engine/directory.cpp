#include "engine/directory.hpp"

namespace findgf::engine {

Directory::Directory(const parallel::Communicator& comm, const analysis::RankPlan& plan, Index base)
    : comm_(comm), base_(base) {
  std::vector<std::vector<Holder>> out(comm.size());
  comm.together([&] {
    for (const analysis::RankPlan::Diagonal& diagonal : plan.diagonals) {
      out[keeper_of(diagonal.node)].push_back(
          {diagonal.node, comm.rank(), diagonal.pair, diagonal.is_output ? 1 : 0});
    }
  });
  holders_ = comm.all_to_all<Holder>(out);
  std::sort(holders_.begin(), holders_.end(),
            [](const Holder& a, const Holder& b) { return a.node < b.node; });
}

int Directory::keeper_of(Index node) const {
  // A contact's nodes follow each other, and must not all come to one rank.
  constexpr Index together = 16;
  return node / together % comm_.size();
}

/// An item travels to its keeper with the node in place of the pair.
template <class Item, class Make>
std::vector<Item> Directory::forward(std::size_t count, bool to_outputs, Make make) const {
  std::vector<std::vector<Item>> out(comm_.size());
  comm_.together([&] {
    for (std::size_t k = 0; k < count; ++k) {
      const Item item = make(k);
      out[keeper_of(item.pair)].push_back(item);
    }
  });
  std::vector<Item> items = comm_.all_to_all<Item>(out);
  comm_.together([&] {
    for (std::vector<Item>& part : out) part.clear();
    auto first = holders_.end();
    for (Item item : items) {
      const Index node = item.pair;
      if (first == holders_.end() || first->node != node) {
        first = std::partition_point(holders_.begin(), holders_.end(),
                                     [&](const Holder& h) { return h.node < node; });
      }
      for (auto holder = first; holder != holders_.end() && holder->node == node; ++holder) {
        item.pair = holder->pair;
        if (!to_outputs || holder->is_output != 0) out[holder->rank].push_back(item);
      }
    }
  });
  items = comm_.all_to_all<Item>(out);
  std::stable_sort(items.begin(), items.end(), [](const Item& a, const Item& b) { return a.pair < b.pair; });
  return items;
}

std::vector<Source> Directory::deliver(const Columns& b) const {
  return forward<Source>(b.values.size(), false, [&](std::size_t k) {
    return Source{b.at.rows[k] - base_, b.at.cols[k] - base_, b.values[k]};
  });
}

std::vector<Directory::Request> Directory::request(std::span<const Index> rows) const {
  return forward<Request>(rows.size(), true, [&](std::size_t k) {
    return Request{rows[k] - base_, comm_.rank(), static_cast<int>(k)};
  });
}

}  // namespace findgf::engine
