#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "threads/team.hpp"

namespace findgf::threads {

/// Calls visit(piece, seat) for each of `count` pieces, on up to `seats` threads. They begin in their order.
inline void each_seated(int count, int seats, Call<void(int, int)> visit) {
  struct Loop final : Pieces {
    Loop(int piece_count, Call<void(int, int)> each) : count(piece_count), visit(each) {}
    int take(bool /*is_owner*/) override { return next < count ? next++ : none; }
    void run(int piece, int seat) override { visit(piece, seat); }
    [[nodiscard]] bool is_exhausted() const override { return next == count; }
    int count;
    Call<void(int, int)> visit;
    int next = 0;
  } loop(count, visit);
  if (count > 1 && seats > 1) return work_off(loop, seats);
  for (int piece = 0; piece < count; ++piece) visit(piece, 0);
}

inline void each(int count, Call<void(int)> visit) {
  each_seated(count, most_threads, [&](int piece, int /*seat*/) { visit(piece); });
}

/// A piece that only moves memory is worth handing over from about so many numbers on.
inline constexpr std::size_t least_items = 1 << 13;

/// How many pieces to make of work that could fill `worthwhile` of them. Two for each thread keep them level.
inline int pieces_for(double worthwhile) {
  if (worthwhile < 2) return 1;
  const int threads = width();
  return threads == 1 ? 1 : static_cast<int>(std::min(worthwhile, 2.0 * threads));
}

/// Calls visit(first, end) for stretches of at least `least` items, which begin at multiples of `unit`.
template <class Size, class Visit>
void each_stretch(Size size, double least, Visit visit, Size unit = 1) {
  const int count = static_cast<double>(size) < 2 * least ? 1 : pieces_for(static_cast<double>(size) / least);
  if (count == 1) return visit(Size{0}, size);
  const Size step = ((size + count - 1) / count + unit - 1) / unit * unit;
  each(static_cast<int>((size + step - 1) / step), [&](int piece) {
    const Size first = piece * step;
    visit(first, std::min(size, first + step));
  });
}

/// Calls visit(k) for each k below `size`.
template <class Visit>
void each_item(std::size_t size, Visit visit) {
  each_stretch(size, least_items, [&](std::size_t first, std::size_t end) {
    for (std::size_t k = first; k < end; ++k) visit(k);
  });
}

inline constexpr std::size_t chunk_items = 1 << 14;

/// Joins the tally(first, end) of each chunk, in their order. The chunks are the same on any number of
/// threads, and so is the rounding.
template <class Tally, class Join>
auto tallied(std::size_t size, Tally tally, Join join) {
  if (size <= chunk_items) return tally(std::size_t{0}, size);
  std::vector<decltype(tally(size, size))> tallies((size + chunk_items - 1) / chunk_items);
  each_seated(static_cast<int>(tallies.size()), width(), [&](int chunk, int /*seat*/) {
    tallies[chunk] = tally(chunk * chunk_items, std::min(size, (chunk + 1) * chunk_items));
  });
  for (std::size_t k = 1; k < tallies.size(); ++k) tallies[0] = join(tallies[0], tallies[k]);
  return tallies[0];
}

/// The largest of 0 and value(k), for k below `size`.
template <class Value>
double largest_of(std::size_t size, Value value) {
  const auto tally = [&](std::size_t first, std::size_t end) {
    double largest = 0;
    for (std::size_t k = first; k < end; ++k) largest = std::max(largest, value(k));
    return largest;
  };
  return tallied(size, tally, [](double a, double b) { return std::max(a, b); });
}

}  // namespace findgf::threads
