#include "parallel/scatter_plan.hpp"

#include <algorithm>
#include <numeric>

#include "threads/loops.hpp"

namespace findgf::parallel {

namespace {

/// The slots are in the tree's order, and so scattered for any caller.
[[gnu::always_inline]] inline void ask_ahead(const std::vector<int>& places, std::size_t k,
                                             const ScatterPlan::Complex* slots) {
  constexpr std::size_t distance = 96;
  if (k + distance < places.size()) __builtin_prefetch(slots + std::max(0, places[k + distance]));
}

}  // namespace

ScatterPlan::ScatterPlan(const Communicator& comm, std::vector<int> slots, std::span<const int> first_slot)
    : comm_(&comm), places_(std::move(slots)), away_counts_(comm.size()), visitor_counts_(comm.size()) {
  if (comm.size() > 1) find_owners(first_slot);
  comm.together([&] {
    std::vector<bool> is_used(first_slot[comm.rank() + 1] - first_slot[comm.rank()]);
    for (std::size_t k = 0; k < places_.size(); ++k) {
      if (places_[k] < 0) continue;
      if (is_used[places_[k]]) repeats_.push_back(static_cast<int>(k));
      is_used[places_[k]] = true;
    }
  });
}

void ScatterPlan::find_owners(std::span<const int> first_slot) {
  const Communicator& comm = *comm_;
  int last = 0;  // neighbours mostly have one owner
  const auto owner_of = [&](int slot) {
    if (slot < first_slot[last] || slot >= first_slot[last + 1])
      last = static_cast<int>(std::ranges::upper_bound(first_slot, slot) - first_slot.begin()) - 1;
    return last;
  };
  std::vector<std::vector<int>> away(comm.size());
  comm.together([&] {
    for (const int slot : places_) {
      const int owner = owner_of(slot);
      if (owner != comm.rank()) away[owner].push_back(slot - first_slot[owner]);
    }
    std::vector<int> next(comm.size());
    for (int r = 0, total = 0; r < comm.size(); ++r) {
      away_counts_[r] = away[r].size();
      next[r] = total;
      total += static_cast<int>(away[r].size());
    }
    for (int& slot : places_) {
      const int owner = owner_of(slot);
      slot = owner == comm.rank() ? slot - first_slot[owner] : ~next[owner]++;
    }
  });
  visitors_ = comm.all_to_all<int>(away, &visitor_counts_);
}

struct ScatterPlan::Buffers {
  Buffers(const ScatterPlan& scatter, dense::Arena& arena) {
    const std::size_t away_count =
        std::accumulate(scatter.away_counts_.begin(), scatter.away_counts_.end(), std::size_t{0});
    lease = arena.lease(2 * (away_count + scatter.visitors_.size()));
    away = {reinterpret_cast<Complex*>(lease.data()), away_count};
    visiting = {away.data() + away_count, scatter.visitors_.size()};
    away_rooms = Communicator::cut(away, scatter.away_counts_);
    visiting_rooms = Communicator::cut(visiting, scatter.visitor_counts_);
  }
  dense::Arena::Lease lease;
  std::span<Complex> away;
  std::span<Complex> visiting;
  std::vector<Communicator::Room> away_rooms;
  std::vector<Communicator::Room> visiting_rooms;
};

void ScatterPlan::add_to_slots(dense::Arena& arena, std::span<const Complex> values, std::span<Complex> slots,
                               Combine combine) const {
  const Buffers buffers(*this, arena);
  const auto add = [combine](Complex& slot, Complex value) { combine_into(slot, value, combine); };
  threads::each_stretch(places_.size(), threads::least_items, [&](std::size_t k, std::size_t end) {
    for (auto repeat = std::ranges::lower_bound(repeats_, static_cast<int>(k)); k < end; ++k, ++repeat) {
      for (const std::size_t stop = repeat == repeats_.end() ? end : std::min<std::size_t>(end, *repeat);
           k < stop; ++k) {
        ask_ahead(places_, k, slots.data());
        const int place = places_[k];
        if (place >= 0) {
          add(slots[place], values[k]);
        } else {
          buffers.away[~place] = values[k];
        }
      }
      if (repeat == repeats_.end()) break;
    }
  });
  for (const int k : repeats_) add(slots[places_[k]], values[k]);
  comm_->all_to_all_into(
      std::vector<Communicator::Bytes>(buffers.away_rooms.begin(), buffers.away_rooms.end()),
      buffers.visiting_rooms);
  for (std::size_t k = 0; k < visitors_.size(); ++k) add(slots[visitors_[k]], buffers.visiting[k]);
}

void ScatterPlan::read_slots(dense::Arena& arena, std::span<const Complex> slots,
                             std::span<Complex> values) const {
  const Buffers buffers(*this, arena);
  for (std::size_t k = 0; k < visitors_.size(); ++k) buffers.visiting[k] = slots[visitors_[k]];
  comm_->all_to_all_into(
      std::vector<Communicator::Bytes>(buffers.visiting_rooms.begin(), buffers.visiting_rooms.end()),
      buffers.away_rooms);
  threads::each_item(places_.size(), [&](std::size_t k) {
    ask_ahead(places_, k, slots.data());
    const int place = places_[k];
    values[k] = place >= 0 ? slots[place] : buffers.away[~place];
  });
}

}  // namespace findgf::parallel
