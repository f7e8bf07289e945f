#pragma once

#include <deque>

#include "analysis/rank_plan.hpp"
#include "engine/factors.hpp"
#include "engine/task_order.hpp"
#include "parallel/block_exchange.hpp"

namespace findgf::engine {

/// What a thread has to itself while it runs a task.
struct Seat {
  Seat(int own_number, const dense::KernelTable& table) : number(own_number), algebra(table) {}

  /// Storage that stays until the store is cleared.
  [[nodiscard]] View keep(dense::Store& store, Descriptor descriptor) const {
    descriptor.tight();
    return descriptor.at(store.take(number, descriptor.doubles()));
  }

  const int number;
  Algebra algebra;
  // Room for one step's delayed nodes and exchanges.
  std::vector<Index> waiting;
  std::vector<int> position;
};

/// Takes a rank through its steps and carries their blocks, whatever the pass computes. With a
/// threads::width() above 1, steps that do not depend on each other run at once.
///
/// A pass begins only if no rank has failed. After a failure the rank computes no later step, but still sends
/// and receives, so that all reach the end of the pass. There they throw the same Error.
class Traversal {
 public:
  using Inputs = std::span<const Block* const>;
  using Fronts = std::vector<Block>;

  /// What a step has of the step above: its block is fronts[m](to, to) of `runs`.
  struct Above {
    const Fronts* fronts = nullptr;
    ExtendAddMap runs;
  };

  /// Leaves step k's block in `out`.
  using Forward = threads::Call<void(Seat&, int k, Inputs inputs, Block& out)>;
  using Backward = threads::Call<void(Seat&, int k, const Above& above, Fronts& out)>;

  /// It uses as many of the `threads` as the plan is worth.
  Traversal(const parallel::Communicator& comm, const analysis::RankPlan& plan,
            const dense::KernelTable& table, int threads);

  /// A front is square, or has just a column for each node: `mapped` says which. `form` is that of the
  /// blocks. Of a symmetric one that has long to wait, only a triangle is kept.
  void forward(Mapped mapped, Forward pass, Form form = Form::general);
  /// Visits the steps that invert and are `needed`. Each leaves a front for each of `forms`.
  void backward(Mapped mapped, std::span<const Form> forms, const Factors& factors,
                const std::vector<bool>& needed, Backward pass);

  /// Adds to `needed` the steps that others get their G from, here or on other ranks.
  void close_upward(std::vector<bool>& needed) const;
  /// The steps that lead to a wanted entry.
  [[nodiscard]] const std::vector<bool>& wanted_steps() const { return wanted_; }

  [[nodiscard]] int threads() const { return static_cast<int>(desks_.size()); }
  /// Steps one at a time need less memory. Their fronts are still cut for the threads.
  void keep_steps_in_turn(bool are_in_turn) { are_in_turn_ = are_in_turn; }
  /// How many a pass would use that began now.
  [[nodiscard]] int seats() const { return are_in_turn_ ? 1 : std::min(threads(), threads::width()); }
  /// Sizes the arenas for a pass that needs so many bytes on one thread.
  void expect_workspace(double bytes);

  [[nodiscard]] const parallel::Communicator& comm() const { return comm_; }
  [[nodiscard]] const analysis::RankPlan& plan() const { return plan_; }
  [[nodiscard]] Layout layout(const Step& step) const { return grids_.layout(step.process_grid); }
  /// The calling thread's.
  [[nodiscard]] Algebra& algebra() { return desks_.front().algebra; }
  [[nodiscard]] std::int64_t multiply_adds();

 private:
  // Few steps hold blocks at any time, so those are pooled.
  struct Held {
    Fronts blocks = Fronts(1);
    int waiting = 0;
    bool is_packed = false;
    bool is_common = false;  // other tasks read it, so it is in no pool
  };
  struct alignas(64) Desk : Seat {
    using Seat::Seat;
    std::vector<Held> pool;
    std::vector<Held*> spare;
    std::vector<Block> received;
    std::vector<const Block*> inputs;
  };

  void reserve_held();
  void find_common_steps();
  /// Calls visit(desk, k) for every step.
  template <class Visit>
  void run(bool is_forward, Visit visit);
  void step_forward(Desk& desk, int k, Mapped mapped, Forward pass, Form form);
  template <class Work>
  void attempt(int k, Work work);
  [[nodiscard]] int turn_of(int k) const { return is_forward_ ? k : -k; }
  [[nodiscard]] bool has_failed(int k) const {
    return failed_from_.load(std::memory_order_relaxed) <= turn_of(k);
  }
  void note(int k, parallel::BlockExchange::Outcome outcome);
  void hand_back(int k, Mapped mapped, Form form, const View& front, const StepFactor& factor);
  std::vector<parallel::Parts> gather_for_inputs(Mapped mapped, Form form, const View& front,
                                                 const Step& step, const StepFactor& factor);
  void prefetch_plan(int k, int direction) const;
  Held& hold(Desk& desk, int k);
  void release(Desk& desk, int k);

  const parallel::Communicator& comm_;
  const analysis::RankPlan& plan_;
  dense::Arena common_arena_{dense::Arena::Users::several_threads};
  std::deque<Desk> desks_;
  parallel::GridContexts grids_;
  std::optional<parallel::BlockExchange> exchange_;
  std::vector<bool> wanted_;

  std::optional<TaskOrder> order_;
  bool are_in_turn_ = false;
  std::deque<Held> common_;
  std::vector<Held*> common_of_;  // by step, as is the next; null unless it has a link to another task
  std::vector<Held*> held_;

  // Of the pass in hand. Steps before a failure still run, so that the error is that of one thread.
  static constexpr int never = std::numeric_limits<int>::max();
  bool is_forward_ = true;
  bool is_in_tasks_ = false;
  std::atomic<int> failed_from_ = never;
  std::mutex failure_mutex_;
  std::optional<Error> error_;
  int error_turn_ = 0;
};

/// Sizes an unused arena's first mapping, with room for delays and padding, so that one usually does.
void expect_bytes(dense::Arena& arena, double bytes);

}  // namespace findgf::engine
