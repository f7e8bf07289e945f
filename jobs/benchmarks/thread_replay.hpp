#pragma once

// Times each piece of a call on one core, cut as it would be for many, and then plays the team's rules on a
// clock.

#include <chrono>
#include <deque>
#include <map>
#include <queue>
#include <set>
#include <vector>

#include "threads/team.hpp"

namespace findgf::benchmark {

struct Stretch;

/// What one thread does in turn.
struct Strand {
  Strand();
  std::vector<Stretch> stretches;
};
struct Piece {
  int number;
  std::vector<int> awaited;
  Strand strand;
};
/// Some time by itself, and then perhaps an offer that it waits for.
struct Stretch {
  double seconds = 0;
  std::vector<Piece> offer;  ///< the most urgent first
};
inline Strand::Strand() : stretches(1) {}

class Stopwatch final : public threads::Recorder {
 public:
  static Strand of(threads::Call<void()> work) {
    Strand whole;
    Stopwatch watch(whole);
    threads::record(watch, work);
    watch.stop();
    return whole;
  }

 private:
  using Clock = std::chrono::steady_clock;

  explicit Stopwatch(Strand& whole) : open_{&whole} {}
  void stop() {
    open_.back()->stretches.back().seconds = std::chrono::duration<double>(Clock::now() - start_).count();
  }

  void open() override { stop(); }
  void begin(int piece, std::span<const int> awaited) override {
    std::vector<Piece>& offer = open_.back()->stretches.back().offer;
    open_.push_back(&offer.emplace_back(Piece{piece, {awaited.begin(), awaited.end()}, {}}).strand);
    start_ = Clock::now();
  }
  void end() override {
    stop();
    open_.pop_back();
  }
  void close() override {
    open_.back()->stretches.emplace_back();
    start_ = Clock::now();
  }

  std::vector<Strand*> open_;
  Clock::time_point start_ = Clock::now();
};

class Replay {
 public:
  /// A piece is taken, and given back, under one lock. Each of those takes a `handover`.
  Replay(int threads, double handover) : stacks_(threads), is_busy_(threads), handover_(handover) {}

  double seconds(const Strand& whole) && {
    stacks_[0].push_back({&whole});
    go_on(0, 0);
    double now = 0;
    while (!events_.empty()) {
      now = events_.top().first;
      const int thread = events_.top().second;
      events_.pop();
      end_stretch(thread);
      find_work(thread, now);
      for (int other = 0; other < std::ssize(stacks_); ++other) find_work(other, now);
    }
    return now;
  }

 private:
  struct Offer {
    const std::vector<Piece>* pieces;
    const Offer* parent;
    std::size_t left;
    std::set<int> ready{};
    std::vector<std::size_t> unfinished{};
    std::multimap<int, int> followers{};  // from a piece's number to their places

    [[nodiscard]] bool is_under(const Offer* other) const {
      return other == nullptr || this == other || (parent != nullptr && parent->is_under(other));
    }
  };
  struct Frame {
    const Strand* strand;
    Offer* of = nullptr;
    int number = 0;
    std::size_t stretch = 0;
    Offer* awaits = nullptr;
  };

  void go_on(int thread, double now) {
    const Frame& frame = stacks_[thread].back();
    is_busy_[thread] = true;
    events_.emplace(now + frame.strand->stretches[frame.stretch].seconds, thread);
  }

  void end_stretch(int thread) {
    is_busy_[thread] = false;
    Frame& frame = stacks_[thread].back();
    if (frame.stretch + 1 < frame.strand->stretches.size()) {
      const std::vector<Piece>& pieces = frame.strand->stretches[frame.stretch++].offer;
      Offer& offer = offers_.emplace_back(Offer{&pieces, frame.of, pieces.size()});
      for (int place = 0; const Piece& piece : pieces) {
        offer.unfinished.push_back(piece.awaited.size());
        for (const int earlier : piece.awaited) offer.followers.emplace(earlier, place);
        if (piece.awaited.empty()) offer.ready.insert(place);
        ++place;
      }
      open_.push_back(frame.awaits = &offer);
      return;
    }
    if (Offer* offer = frame.of; offer != nullptr) {
      --offer->left;
      for (auto [next, end] = offer->followers.equal_range(frame.number); next != end; ++next) {
        if (--offer->unfinished[next->second] == 0) offer->ready.insert(next->second);
      }
    }
    stacks_[thread].pop_back();
  }

  void find_work(int thread, double now) {
    if (is_busy_[thread]) return;
    const auto after_lock = [&] { return lock_is_free_ = std::max(lock_is_free_, now) + handover_; };
    Offer* own = stacks_[thread].empty() ? nullptr : stacks_[thread].back().awaits;
    if (own != nullptr && own->left == 0) {
      std::erase(open_, own);
      return go_on(thread, after_lock());
    }
    for (Offer* offer : open_) {
      if (offer->ready.empty() || !offer->is_under(own)) continue;
      const Piece& piece = (*offer->pieces)[offer->ready.extract(offer->ready.begin()).value()];
      stacks_[thread].push_back({&piece.strand, offer, piece.number});
      return go_on(thread, after_lock() + handover_);
    }
  }

  using Event = std::pair<double, int>;  // when a thread ends its stretch
  std::priority_queue<Event, std::vector<Event>, std::greater<>> events_;
  std::vector<std::vector<Frame>> stacks_;
  std::vector<bool> is_busy_;
  std::deque<Offer> offers_;
  std::vector<Offer*> open_;  // the oldest first
  double handover_;
  double lock_is_free_ = 0;
};

}  // namespace findgf::benchmark
