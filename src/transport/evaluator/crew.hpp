#pragma once

#include <atomic>
#include <deque>
#include <mutex>

#include "threads/team.hpp"
#include "transport/evaluator/dispatcher.hpp"
#include "transport/scattering/self_energy.hpp"

namespace findgf::transport {

/// Gives a rank's tasks to its threads. The calling thread fetches them from the dispatcher a pack at a time,
/// between the stages of its own points. Records are taken in the tasks' order, so that sums round as on one
/// thread.
class Crew final : threads::Pieces {
 public:
  using Take = SelfEnergy::Take;
  struct Work {
    std::span<const int> first_task;  ///< of each pack, and the total
    std::function<void(int task, int seat, const Take& take)> solve;
    std::function<void(const Record&)>
        save;  ///< as soon as it is solved; this and the next on one thread at a time
    Take take;
    std::size_t most_waiting;  ///< records; beyond that their order is given up
  };

  Crew(Dispatcher& dispatcher, Work work) : dispatcher_(dispatcher), work_(std::move(work)) {}

  void work_off(int seats) { threads::work_off(*this, seats); }
  /// For the calling thread.
  void attend() override;

 private:
  /// A task that this rank has been given.
  struct Turn {
    int task;
    bool is_done = false;
    std::vector<std::pair<std::size_t, Record>> waiting{};
  };

  int take(bool is_owner) override;
  void run(int turn, int seat) override;
  [[nodiscard]] bool is_exhausted() const override {
    return is_halted_ || (has_last_pack_ && begun_ == given_);
  }

  Dispatcher& dispatcher_;
  Work work_;
  std::atomic<int> given_ = 0;
  std::atomic<int> begun_ = 0;
  std::atomic<int> unreported_ = 0;  // points
  std::atomic<bool> has_last_pack_ = false;
  std::atomic<bool> is_halted_ = false;

  std::mutex mutex_;  // for the rest
  std::deque<Turn> turns_;
  int first_open_ = 0;
  std::size_t waiting_ = 0;
};

}  // namespace findgf::transport
