#pragma once

// A rank's threads. One runs a call, and alone talks to MPI. The others stand by, and take pieces of whatever
// work any of them offers.

#include <span>

#include "threads/call.hpp"

namespace findgf::threads {

inline constexpr int most_threads = 1024;

/// Runs `work` on this thread with a width of `count`. Inside a team it uses that team's threads.
void with_team(int count, Call<void()> work);
bool is_in_team();

/// How many threads this thread should cut its work for. A piece begins with 1.
int width();
class Width {
 public:
  explicit Width(int count);
  Width(const Width&) = delete;
  Width& operator=(const Width&) = delete;
  ~Width();

 private:
  int before_;
};

/// Work in numbered pieces. Its *owner* is the thread that offers it. take(), finish() and is_exhausted() are
/// called by one thread at a time, and must be quick.
class Pieces {
 public:
  static constexpr int none = -1;

  virtual ~Pieces() = default;
  /// One that can begin now.
  virtual int take(bool is_owner) = 0;
  /// No two threads have one seat at a time, and the owner has 0. All have its floating-point modes.
  virtual void run(int piece, int seat) = 0;
  /// Returns whether others may now begin.
  virtual bool finish(int /*piece*/) { return false; }
  /// take() will give no more.
  [[nodiscard]] virtual bool is_exhausted() const = 0;
  /// The owner calls it between its pieces, and while it waits.
  virtual void attend() {}
  /// The pieces that must end before this one begins.
  [[nodiscard]] virtual std::span<const int> awaited(int /*piece*/) const { return {}; }
};

/// Returns when all pieces have ended. After an exception none begins, and the lowest piece's is thrown here.
void work_off(Pieces& pieces, int seats = most_threads);
/// Tells the team that take() may give more, or none ever again, for a reason other than finish().
void announce();

/// Takes the place of a team: this thread does all pieces in turn, cut as they would be, and tells of them.
class Recorder {
 public:
  virtual ~Recorder() = default;
  virtual void open() = 0;
  virtual void begin(int piece, std::span<const int> awaited) = 0;
  virtual void end() = 0;
  virtual void close() = 0;
};
void record(Recorder& recorder, Call<void()> work);

}  // namespace findgf::threads
