#pragma once

#include "analysis/rank_plan.hpp"
#include "engine/factors.hpp"
#include "parallel/block_exchange.hpp"

namespace findgf::engine {

/// Takes a rank through its steps and carries their blocks, whatever the pass computes.
///
/// A pass begins only if no rank has failed. After a failure the rank computes no more, but still sends and
/// receives, so that all reach the end of the pass. There they throw the same Error.
class Traversal {
 public:
  using Inputs = std::span<const Block* const>;
  using Fronts = std::vector<Block>;

  /// What a step has of the step above: its block is fronts[m](to, to) of `runs`.
  struct Above {
    const Fronts* fronts = nullptr;
    ExtendAddMap runs;
  };

  struct Forward {
    virtual ~Forward() = default;
    /// Leaves step k's block in `out`.
    virtual void run(int k, Inputs inputs, Block& out) = 0;
  };
  struct Backward {
    virtual ~Backward() = default;
    virtual void run(int k, const Above& above, Fronts& out) = 0;
  };

  Traversal(const parallel::Communicator& comm, const analysis::RankPlan& plan, Algebra& algebra);

  /// A front is square, or has just a column for each node: `mapped` says which. `form` is that of the
  /// blocks. Of a symmetric one that has long to wait, only a triangle is kept.
  void forward(Mapped mapped, Forward& pass, Form form = Form::general);
  /// Visits the steps that invert and are `needed`. Each leaves a front for each of `forms`.
  void backward(Mapped mapped, std::span<const Form> forms, const Factors& factors,
                const std::vector<bool>& needed, Backward& pass);

  /// Adds to `needed` the steps that others get their G from, here or on other ranks.
  void close_upward(std::vector<bool>& needed) const;

  [[nodiscard]] const parallel::Communicator& comm() const { return comm_; }
  [[nodiscard]] const analysis::RankPlan& plan() const { return plan_; }
  [[nodiscard]] Layout layout(const Step& step) const { return grids_.layout(step.process_grid); }
  [[nodiscard]] Algebra& algebra() const { return algebra_; }

 private:
  template <class Work>
  void attempt(const Step& step, Work work);
  void note(parallel::BlockExchange::Outcome outcome);
  void hand_back(Mapped mapped, Form form, const View& front, const Step& step, const StepFactor& factor);
  std::vector<parallel::Parts> gather_for_inputs(Mapped mapped, Form form, const View& front,
                                                 const Step& step, const StepFactor& factor);
  void prefetch_plan(int k, int direction) const;
  void release(int k);
  void finish();

  const parallel::Communicator& comm_;
  const analysis::RankPlan& plan_;
  Algebra& algebra_;
  parallel::GridContexts grids_;
  parallel::BlockExchange exchange_;

  // Few steps hold blocks at any time, so those are pooled.
  struct Held {
    Fronts blocks = Fronts(1);
    int waiting = 0;
    bool is_packed = false;
  };
  Held& hold(int k);
  void reserve_held();
  void compact(Held& held, const Step& step, Form form);
  void unpack(const Block& packed, Block& block);
  std::vector<Held> pool_;
  std::vector<Held*> held_;  // by step
  std::vector<Held*> spare_;
  std::vector<Block> received_;
  std::vector<const Block*> inputs_;

  bool failed_ = false;
  std::optional<Error> error_;
};

}  // namespace findgf::engine
