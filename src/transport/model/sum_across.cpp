#include "transport/model/sum_across.hpp"

#include <array>
#include <findgf/solver.hpp>

namespace findgf::transport {
namespace {

/// Stretches that ascend and do not touch. Their values lie one after another.
using Cover = std::vector<Stretch>;

std::size_t values_in(const Cover& cover) {
  std::size_t count = 0;
  for (const Stretch& stretch : cover) count += stretch.size();
  return count;
}

Cover cover_of(std::vector<Stretch> stretches) {
  std::ranges::sort(stretches, {}, &Stretch::first);
  Cover cover;
  for (const Stretch& stretch : stretches) {
    if (stretch.size() == 0) continue;
    if (cover.empty() || cover.back().end < stretch.first) cover.push_back(stretch);
    cover.back().end = std::max(cover.back().end, stretch.end);
  }
  return cover;
}

template <class T>
struct Covered {
  std::span<const Stretch> cover;
  std::span<T> values;

  /// `part` lies inside one of the stretches.
  [[nodiscard]] std::span<T> at(Stretch part) const {
    std::size_t before = 0;
    auto holder = cover.begin();
    for (; !holder->contains(part.first); ++holder) before += holder->size();
    return values.subspan(before + (part.first - holder->first), part.size());
  }

  void add(Covered<const T> other) const {
    for (const Stretch& own : cover) {
      for (const Stretch& theirs : other.cover) {
        const Stretch common = own.within(theirs);
        if (common.size() == 0) continue;
        std::ranges::transform(at(common), other.at(common), at(common).begin(), std::plus());
      }
    }
  }
};

/// One rank's part in taking every rank's stretch to the ranks that have those places in an even division.
class Route {
 public:
  struct Link {
    int rank;
    Cover cover;
  };
  struct Hop {
    Link away;
    std::vector<Link> arriving{};
  };

  Route(std::vector<Stretch> stretches, int rank, std::int64_t total) : stretches_(std::move(stretches)) {
    const auto count = static_cast<int>(stretches_.size());
    const auto places_of = [&](Stretch ranks) {
      return Stretch{total * ranks.first / count, total * ranks.end / count};
    };
    covers.push_back(held(rank, 0, {0, total}));
    for (Stretch ranks{0, count}; ranks.size() > 1;) {
      const std::size_t depth = halved_.size();
      halved_.push_back(ranks);
      Stretch other = lower_half(ranks);
      ranks.first = other.end;
      if (other.contains(rank)) std::swap(ranks, other);
      Hop& hop = hops.emplace_back(Hop{{partner(rank, depth), held(rank, depth, places_of(other))}});
      for (const int sender : senders(rank, depth))
        hop.arriving.push_back({sender, held(sender, depth, places_of(ranks))});
      covers.push_back(held(rank, depth + 1, places_of(ranks)));
    }
  }

  /// In either direction.
  [[nodiscard]] std::size_t most_requests(std::size_t value_bytes) const {
    std::size_t count = 0;
    for (const Hop& hop : hops) {
      for (const Stretch& part : hop.away.cover)
        count += Communicator::requests_for(part.size() * value_bytes);
      for (const Link& link : hop.arriving) {
        for (const Stretch& part : link.cover) count += Communicator::requests_for(part.size() * value_bytes);
      }
    }
    return count;
  }

  std::vector<Hop> hops;
  std::vector<Cover> covers;  ///< before each hop, and after the last

 private:
  static Stretch lower_half(Stretch ranks) { return {ranks.first, (ranks.first + ranks.end) / 2}; }

  /// Of an odd number of ranks, the first is also the last one's.
  [[nodiscard]] int partner(int rank, std::size_t depth) const {
    const Stretch lower = lower_half(halved_[depth]);
    const std::int64_t half = lower.end - lower.first;
    return static_cast<int>(lower.contains(rank) ? rank + half : lower.first + (rank - lower.end) % half);
  }

  [[nodiscard]] std::vector<int> senders(int rank, std::size_t depth) const {
    std::vector<int> found;
    for (const int other : {partner(rank, depth), static_cast<int>(halved_[depth].end) - 1}) {
      if (partner(other, depth) == rank && (found.empty() || found[0] != other)) found.push_back(other);
    }
    return found;
  }

  /// What a rank holds of some places after so many hops, all of which it has taken on this rank's side.
  [[nodiscard]] Cover held(int rank, std::size_t depth, Stretch places) const {
    std::vector<int> origins{rank};
    while (depth-- > 0) {
      for (std::size_t k = origins.size(); k-- > 0;)
        std::ranges::copy(senders(origins[k], depth), std::back_inserter(origins));
    }
    std::vector<Stretch> parts;
    for (const int origin : origins) parts.push_back(stretches_[origin].within(places));
    return cover_of(std::move(parts));
  }

  std::vector<Stretch> stretches_;  // of each rank
  std::vector<Stretch> halved_;     // the ranks on this one's side, before each hop
};

/// Returns the sums on the route's last cover.
template <class T>
std::vector<T> sum_along(const Communicator& comm, const Route& route, std::span<const T> values) {
  if (route.hops.empty()) return {values.begin(), values.begin() + values_in(route.covers[0])};
  std::vector<std::vector<T>> sums;
  for (const Cover& cover : std::span(route.covers).subspan(1)) sums.emplace_back(values_in(cover));
  std::size_t longest = 0;
  for (const Route::Hop& hop : route.hops) {
    for (const Route::Link& link : hop.arriving) longest = std::max(longest, values_in(link.cover));
  }
  std::vector<T> room(longest);
  std::vector<MPI_Request> requests;
  requests.reserve(route.most_requests(sizeof(T)));
  comm.agree();
  for (std::size_t k = 0; const auto& [away, arriving] : route.hops) {
    const Covered<const T> before{route.covers[k], values};
    const Covered<T> after{route.covers[k + 1], sums[k]};
    for (const Stretch& part : away.cover) comm.post(std::as_bytes(before.at(part)), away.rank, 0, requests);
    after.add(before);
    for (const auto& [sender, cover] : arriving) {
      for (const Stretch& part : cover)
        comm.receive(std::as_writable_bytes(Covered<T>{cover, room}.at(part)), sender, 0);
      after.add({cover, room});
    }
    comm.wait(requests);
    values = sums[k++];
  }
  return std::move(sums.back());
}

/// Takes values that lie where the route ends back to its start.
template <class T>
std::vector<T> fetch_along(const Communicator& comm, const Route& route, Covered<const T> at_end) {
  std::vector<std::vector<T>> values;
  for (const Cover& cover : route.covers) values.emplace_back(values_in(cover));
  std::vector<MPI_Request> requests;
  requests.reserve(route.most_requests(sizeof(T)));
  comm.agree();
  Covered<T>{route.covers.back(), values.back()}.add(at_end);
  for (std::size_t k = route.hops.size(); k-- > 0;) {
    const auto& [away, arriving] = route.hops[k];
    const Covered<T> before{route.covers[k], values[k]};
    const Covered<const T> after{route.covers[k + 1], values[k + 1]};
    for (const auto& [asker, cover] : arriving) {
      for (const Stretch& part : cover) comm.post(std::as_bytes(after.at(part)), asker, 0, requests);
    }
    before.add(after);
    for (const Stretch& part : away.cover)
      comm.receive(std::as_writable_bytes(before.at(part)), away.rank, 0);
    comm.wait(requests);
  }
  return std::move(values.front());
}

}  // namespace

template <class T>
std::vector<T> sum_across(const Communicator& comm, Stretch have, std::span<const T> values, Stretch want,
                          std::size_t width) {
  const auto each = static_cast<std::int64_t>(width);
  std::vector<Stretch> had;
  std::vector<Stretch> wanted;
  std::int64_t total = 0;
  for (const auto& [own, asked] : comm.all_gather(std::array{have, want})) {
    had.push_back({own.first * each, own.end * each});
    wanted.push_back({asked.first * each, asked.end * each});
    total = std::max({total, had.back().end, wanted.back().end});
  }
  const Route there(std::move(had), comm.rank(), total);
  std::vector<T> sums = sum_along(comm, there, values);
  if (comm.size() == 1 && have.first == want.first && have.end == want.end) return sums;
  return fetch_along<T>(comm, Route(std::move(wanted), comm.rank(), total), {there.covers.back(), sums});
}

template std::vector<double> sum_across(const Communicator&, Stretch, std::span<const double>, Stretch,
                                        std::size_t);
template std::vector<Index> sum_across(const Communicator&, Stretch, std::span<const Index>, Stretch,
                                       std::size_t);

}  // namespace findgf::transport
