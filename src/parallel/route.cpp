#include "parallel/route.hpp"

#include <algorithm>
#include <numeric>

namespace findgf::parallel {

namespace {

/// The slots are in the tree's order, and so scattered for any caller.
[[gnu::always_inline]] inline void ask_ahead(const std::vector<int>& places, std::size_t k,
                                             const Route::Complex* slots) {
  constexpr std::size_t distance = 96;
  if (k + distance < places.size()) __builtin_prefetch(slots + std::max(0, places[k + distance]));
}

}  // namespace

Route::Route(const Communicator& comm, std::vector<int> slots, std::span<const int> first_slot)
    : comm_(&comm), places_(std::move(slots)), away_counts_(comm.size()), visitor_counts_(comm.size()) {
  if (comm.size() == 1) return;
  const auto home_of = [&](int slot) {
    return static_cast<int>(std::upper_bound(first_slot.begin(), first_slot.end(), slot) -
                            first_slot.begin()) -
           1;
  };
  std::vector<std::vector<int>> away(comm.size());
  comm.together([&] {
    for (const int slot : places_) {
      const int home = home_of(slot);
      if (home != comm.rank()) away[home].push_back(slot - first_slot[home]);
    }
    std::vector<int> next(comm.size());
    for (int r = 0, total = 0; r < comm.size(); ++r) {
      away_counts_[r] = away[r].size();
      next[r] = total;
      total += static_cast<int>(away[r].size());
    }
    for (int& slot : places_) {
      const int home = home_of(slot);
      slot = home == comm.rank() ? slot - first_slot[home] : ~next[home]++;
    }
  });
  visitors_ = comm.deal<int>(away, &visitor_counts_);
}

struct Route::Buffers {
  Buffers(const Route& route, dense::Arena& arena) {
    const std::size_t away_count =
        std::accumulate(route.away_counts_.begin(), route.away_counts_.end(), std::size_t{0});
    lease = arena.lease(2 * (away_count + route.visitors_.size()));
    away = {reinterpret_cast<Complex*>(lease.data()), away_count};
    visiting = {away.data() + away_count, route.visitors_.size()};
    away_rooms = Communicator::cut(away, route.away_counts_);
    visiting_rooms = Communicator::cut(visiting, route.visitor_counts_);
  }
  dense::Arena::Lease lease;
  std::span<Complex> away;
  std::span<Complex> visiting;
  std::vector<Communicator::Room> away_rooms;
  std::vector<Communicator::Room> visiting_rooms;
};

void Route::add_to_slots(dense::Arena& arena, std::span<const Complex> values, std::span<Complex> slots,
                         Combine combine) const {
  const Buffers buffers(*this, arena);
  for (std::size_t k = 0; k < places_.size(); ++k) {
    ask_ahead(places_, k, slots.data());
    const int place = places_[k];
    if (place >= 0) {
      slots[place] += values[k];
    } else {
      buffers.away[~place] = values[k];
    }
  }
  comm_->swap(std::vector<Communicator::Bytes>(buffers.away_rooms.begin(), buffers.away_rooms.end()),
              buffers.visiting_rooms);
  for (std::size_t k = 0; k < visitors_.size(); ++k) {
    Complex& slot = slots[visitors_[k]];
    const Complex value = buffers.visiting[k];
    slot = combine == Combine::sum
               ? slot + value
               : Complex(std::max(slot.real(), value.real()), std::max(slot.imag(), value.imag()));
  }
}

void Route::read_slots(dense::Arena& arena, std::span<const Complex> slots, std::span<Complex> values) const {
  const Buffers buffers(*this, arena);
  for (std::size_t k = 0; k < visitors_.size(); ++k) buffers.visiting[k] = slots[visitors_[k]];
  comm_->swap(std::vector<Communicator::Bytes>(buffers.visiting_rooms.begin(), buffers.visiting_rooms.end()),
              buffers.away_rooms);
  for (std::size_t k = 0; k < places_.size(); ++k) {
    ask_ahead(places_, k, slots.data());
    const int place = places_[k];
    values[k] = place >= 0 ? slots[place] : buffers.away[~place];
  }
}

}  // namespace findgf::parallel
