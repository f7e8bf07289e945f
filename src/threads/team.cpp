#include "threads/team.hpp"

#include <findgf/export.h>

#include <algorithm>
#include <atomic>
#include <bitset>
#include <cfenv>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <utility>

#include "threads/blas_threads.hpp"
#include "threads/forked.hpp"
#include "threads/held_signals.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif

namespace findgf {
namespace threads {

class Team;
struct Offer;

struct Context {
  Team* team = nullptr;
  const Offer* within = nullptr;  // whose piece this thread is in
  int member = 0;
  int width = 1;
  Recorder* recorder = nullptr;
};

}  // namespace threads

/// Exported, so that the solver's library and transport's, which both hold this file, share their teams.
[[gnu::noinline]] FINDGF_EXPORT threads::Context& thread_context() {
  thread_local threads::Context context;
  return context;
}

namespace threads {
namespace {

/// Changes this thread's context while it lives.
class Inside {
 public:
  explicit Inside(const Context& context) : before_(std::exchange(thread_context(), context)) {}
  Inside(const Inside&) = delete;
  Inside& operator=(const Inside&) = delete;
  ~Inside() { thread_context() = before_; }

 private:
  Context before_;
};

/// Spins at first, since a wait is mostly short, and then lets a thread that shares the core go on.
void relax(int round) {
  constexpr int spins = 200;
  if (round >= spins) return std::this_thread::yield();
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#endif
}

/// It is held for far less time than a thread takes to wake.
class SpinLock {
 public:
  void lock() {
    for (int round = 0;
         is_held_.load(std::memory_order_relaxed) || is_held_.exchange(true, std::memory_order_acquire);)
      relax(round++);
  }
  void unlock() { is_held_.store(false, std::memory_order_release); }

 private:
  std::atomic<bool> is_held_ = false;
};

}  // namespace

struct Offer {
  Pieces& pieces;
  int seats;
  const Offer* parent;
  std::fenv_t modes{};
  Offer* next = nullptr;
  int running = 0;
  std::bitset<most_threads> is_taken{1};  // by seat
  std::exception_ptr failure{};
  int failed_piece = 0;

  [[nodiscard]] bool is_over() const { return running == 0 && (failure || pieces.is_exhausted()); }
  [[nodiscard]] bool is_under(const Offer* other) const {
    return this == other || other == nullptr || (parent != nullptr && parent->is_under(other));
  }
  /// A thread keeps to one seat if it can, whose memory is then near it.
  [[nodiscard]] int free_seat(int member) const {
    for (int k = 0; k < seats; ++k) {
      if (!is_taken[(member + k) % seats]) return (member + k) % seats;
    }
    return -1;
  }
  void fail(int piece, const std::exception_ptr& thrown) {
    if (thrown && (!failure || piece < failed_piece))
      std::tie(failure, failed_piece) = std::pair(thrown, piece);
  }
};

class Team {
 public:
  explicit Team(int count) : size(count) {}

  void help(int member) {
    const HeldSignals for_the_host;
    const Inside inside({this, nullptr, member});
    for (unsigned seen = news_; !is_dismissed_; seen = news_) {
      if (!do_a_piece(nullptr)) await(seen, std::chrono::hours(1));
    }
  }

  void work_off(Offer& offer) {
    std::fegetenv(&offer.modes);
    {
      const std::scoped_lock lock(lock_);
      *link_to(nullptr) = &offer;
    }
    announce();
    for (unsigned seen = news_;; seen = news_) {
      const std::exception_ptr thrown = caught([&] { offer.pieces.attend(); });
      {
        const std::scoped_lock lock(lock_);
        offer.fail(0, thrown);
        if (offer.is_over()) {
          *link_to(&offer) = offer.next;
          break;
        }
      }
      if (!do_a_piece(&offer)) await(seen, std::chrono::milliseconds(1));
    }
    if (offer.failure) std::rethrow_exception(offer.failure);
  }

  void announce() {
    ++news_;
    if (sleepers_ == 0) return;
    const std::scoped_lock lock(bed_);
    alarm_.notify_all();
  }

  void dismiss() {
    is_dismissed_ = true;
    announce();
  }

  static std::exception_ptr caught(Call<void()> work) {
    try {
      work();
    } catch (...) {
      return std::current_exception();
    }
    return nullptr;
  }

  const int size;

 private:
  Offer** link_to(const Offer* offer) {
    Offer** link = &oldest_;
    while (*link != offer) link = &(*link)->next;
    return link;
  }

  /// The oldest offer has the largest pieces. An owner takes only what brings its `own` offer nearer its end.
  bool do_a_piece(const Offer* own) {
    const int member = thread_context().member;
    std::unique_lock lock(lock_);
    for (Offer* offer = oldest_; offer != nullptr; offer = offer->next) {
      if (offer->failure || !offer->is_under(own)) continue;
      const int seat = offer == own ? 0 : offer->free_seat(member);
      const int piece = seat < 0 ? Pieces::none : offer->pieces.take(offer == own);
      if (piece == Pieces::none) continue;
      ++offer->running;
      offer->is_taken[seat] = true;
      lock.unlock();
      const std::exception_ptr thrown = run(*offer, piece, seat, member);
      lock.lock();
      --offer->running;
      offer->is_taken[seat] = seat == 0;
      offer->fail(piece, thrown);
      const bool has_news = offer->pieces.finish(piece) || (offer != own && offer->is_over());
      lock.unlock();
      if (has_news) announce();
      return true;
    }
    return false;
  }

  std::exception_ptr run(Offer& offer, int piece, int seat, int member) {
    const Inside inside({this, &offer, member});
    const auto work = [&] { offer.pieces.run(piece, seat); };
    if (seat == 0) return caught(work);
    std::fenv_t own{};
    std::fegetenv(&own);
    std::fesetenv(&offer.modes);
    std::exception_ptr thrown = caught(work);
    std::fesetenv(&own);
    return thrown;
  }

  void await(unsigned seen, std::chrono::milliseconds longest) {
    constexpr int rounds_awake = 5000;  // a millisecond or two
    for (int round = 0; round < rounds_awake; ++round) {
      if (news_.load(std::memory_order_relaxed) != seen) return;
      relax(round);
    }
    std::unique_lock lock(bed_);
    ++sleepers_;
    alarm_.wait_for(lock, longest, [&] { return news_ != seen; });
    --sleepers_;
  }

  alignas(64) SpinLock lock_;
  Offer* oldest_ = nullptr;
  alignas(64) std::atomic<unsigned> news_ = 0;
  std::atomic<int> sleepers_ = 0;
  std::atomic<bool> is_dismissed_ = false;
  std::mutex bed_;
  std::condition_variable alarm_;
};

namespace {

#ifdef _OPENMP
/// ThreadSanitizer cannot see that OpenMP's runtime orders a region's start and end, so this shows it.
void show_order() {
#ifdef __SANITIZE_THREAD__
  static std::atomic<int> meetings;
  ++meetings;
#endif
}

[[gnu::noinline]] void take_part(Team& team, int member, const Call<void()>& work) {
  show_order();
  member == 0 ? work() : team.help(member);
  show_order();
}

[[gnu::no_sanitize_thread]] void lead(Team& team, Call<void()> work) {
  show_order();
  if (omp_get_active_level() < omp_get_max_active_levels()) {
#pragma omp parallel num_threads(team.size) default(none) shared(team, work)
    take_part(team, omp_get_thread_num(), work);
  } else {
    // Inside a host's region no team may start, but the host's idle threads take tasks.
    const int leader = omp_get_thread_num();
    const int count = std::min(team.size, omp_get_num_threads());
#pragma omp taskgroup
    {
      for (int member = 1; member < count; ++member) {
#pragma omp task default(none) shared(team, work) firstprivate(member, leader)
        if (omp_get_thread_num() != leader) take_part(team, member, work);
      }
      work();
    }
  }
  show_order();
}
#else
void lead(Team& /*team*/, Call<void()> work) {
  work();
}
#endif

void work_off_alone(Pieces& pieces, Recorder* recorder) {
  if (recorder != nullptr) recorder->open();
  for (pieces.attend(); !pieces.is_exhausted(); pieces.attend()) {
    const int piece = pieces.take(/*is_owner=*/true);
    if (piece == Pieces::none) continue;
    const Width alone(1);
    if (recorder != nullptr) recorder->begin(piece, pieces.awaited(piece));
    pieces.run(piece, 0);
    if (recorder != nullptr) recorder->end();
    pieces.finish(piece);
  }
  if (recorder != nullptr) recorder->close();
}

}  // namespace

void with_team(int count, Call<void()> work) {
  if (count == 1 || is_in_team() || is_forked()) {
    const Width wide(count);
    return work();
  }
  const OneBlasThread one_each;
  Team team(count);
  std::exception_ptr thrown;
  lead(team, [&] {
    const Inside inside({&team, nullptr, 0, count});
    thrown = Team::caught(work);
    team.dismiss();
  });
  if (thrown) std::rethrow_exception(thrown);
}

bool is_in_team() {
  return thread_context().team != nullptr || thread_context().recorder != nullptr;
}

int width() {
  return thread_context().width;
}

Width::Width(int count) : before_(std::exchange(thread_context().width, count)) {}

Width::~Width() {
  thread_context().width = before_;
}

void work_off(Pieces& pieces, int seats) {
  const Context& context = thread_context();
  if (context.team == nullptr) return work_off_alone(pieces, context.recorder);
  Offer offer{pieces, seats, context.within};
  context.team->work_off(offer);
}

void announce() {
  if (thread_context().team != nullptr) thread_context().team->announce();
}

void record(Recorder& recorder, Call<void()> work) {
  const Inside inside({.recorder = &recorder});
  work();
}

}  // namespace threads
}  // namespace findgf
