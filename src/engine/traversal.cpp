#include "engine/traversal.hpp"

#include <numeric>
#include <utility>

namespace findgf::engine {

using analysis::Link;
using parallel::ProcessGrid;

Traversal::Traversal(const parallel::Communicator& comm, const analysis::RankPlan& plan, Algebra& algebra)
    : comm_(comm),
      plan_(plan),
      algebra_(algebra),
      exchange_(comm, algebra.kernels()),
      held_(plan.steps.size()) {
  std::size_t most_inputs = 0;
  for (const Step& step : plan.steps) {
    grids_.expect(step.process_grid);
    most_inputs = std::max(most_inputs, step.inputs.size());
  }
  received_.resize(most_inputs);
  inputs_.reserve(most_inputs);
  reserve_held();
  grids_.connect(comm);
}

/// Makes as many as a pass in either direction can hold at a time, so that none allocates between its steps.
void Traversal::reserve_held() {
  const auto count = static_cast<int>(plan_.steps.size());
  std::vector<int> forward(count + 1);
  std::vector<int> backward(count + 1);
  for (int k = 0; k < count; ++k) {
    int last = k;
    int first = k;
    for (const Link& consumer : plan_.steps[k].consumers) last = std::max(last, consumer.step);
    for (const analysis::Input& input : plan_.steps[k].inputs) {
      if (input.hands_back && !input.from.is_remote()) first = std::min(first, input.from.step);
    }
    ++forward[k];
    --forward[last + 1];
    ++backward[first];
    --backward[k + 1];
  }
  std::partial_sum(forward.begin(), forward.end(), forward.begin());
  std::partial_sum(backward.begin(), backward.end(), backward.begin());
  pool_.resize(std::max(std::ranges::max(forward), std::ranges::max(backward)));
  for (Held& held : pool_) spare_.push_back(&held);
}

void Traversal::note(parallel::BlockExchange::Outcome outcome) {
  failed_ = failed_ || outcome.sender_failed || outcome.error;
  if (!error_) error_ = std::move(outcome.error);
}

template <class Work>
void Traversal::attempt(const Step& step, Work work) {
  const parallel::GridContext* grid = layout(step).grid;
  if (grid != nullptr) {
    int failures = failed_ ? 1 : 0;
    grid->comm().reduce_unguarded(std::span(&failures, 1), MPI_MAX);
    failed_ = failures > 0;
  }
  if (failed_) return;
  try {
    grid != nullptr ? grid->comm().together(work) : work();
  } catch (...) {
    note({parallel::current_error()});
  }
}

Traversal::Held& Traversal::hold(int k) {
  held_[k] = spare_.back();
  spare_.pop_back();
  held_[k]->waiting = 0;
  held_[k]->is_packed = false;
  return *held_[k];
}

void Traversal::release(int k) {
  if (--held_[k]->waiting > 0) return;
  for (Block& block : held_[k]->blocks) block.clear();
  spare_.push_back(held_[k]);
}

void Traversal::finish() {
  exchange_.wait();
  failed_ = false;
  comm_.agree(std::exchange(error_, std::nullopt));
}

void Traversal::compact(Held& held, const Step& step, Form form) {
  const bool packs = form != Form::general && step.waits_long() && !step.process_grid.is_shared();
  Block& block = held.blocks[0];
  if (block.is_zero()) return;
  const int size = block.view.rows;
  OwningMatrix compact(algebra_.workspace(), packs ? Descriptor(size, size / 2 + 1, {}, block.view.is_real())
                                                   : Descriptor::like(block.view));
  packs ? algebra_.kernels().pack(compact, block.view)
        : algebra_.copy(compact, block.view, 1, dense::stored_part(form));
  block.view = block.storage = std::move(compact);
  held.is_packed = packs;
}

void Traversal::unpack(const Block& packed, Block& block) {
  block.view = block.storage = algebra_.make(packed.view.rows, packed.view.rows, {}, packed.view.is_real());
  algebra_.kernels().unpack(block.view, packed.view);
  block.delayed = packed.delayed;
}

[[gnu::always_inline]] inline void Traversal::prefetch_plan(int k, int direction) const {
  const std::size_t farthest = k + 4 * direction;
  if (farthest >= plan_.steps.size()) return;
  dense::prefetch(&plan_.steps[farthest], 1);
  const Step& soon = plan_.steps[k + 2 * direction];
  dense::prefetch(soon.entries.data(), soon.entries.size());
  dense::prefetch(soon.inputs.data(), soon.inputs.size());
  if (direction > 0) dense::prefetch(soon.consumers.data(), 1);
  for (const analysis::Input& input : plan_.steps[k + direction].inputs)
    dense::prefetch(input.runs.data(), input.runs.size());
}

void Traversal::forward(Mapped mapped, Forward& pass, Form form) {
  comm_.agree();
  const dense::FlushSubnormals flush;
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    const Step& step = plan_.steps[k];
    prefetch_plan(k, 1);
    inputs_.clear();
    for (const analysis::Input& input : step.inputs) {
      Block& arrived = received_[inputs_.size()];
      const Held* made = input.from.is_remote() ? nullptr : held_[input.from.step];
      if (made == nullptr)
        note(exchange_.receive(failed_ ? nullptr : &arrived, input.from.process_grid, step.process_grid,
                               input.from.channel));
      if (made != nullptr && made->is_packed) attempt(step, [&] { unpack(made->blocks[0], arrived); });
      inputs_.push_back(made == nullptr || made->is_packed ? &arrived : made->blocks.data());
    }
    Held& held = hold(k);
    Block& out = held.blocks[0];
    attempt(step, [&] { pass.run(k, inputs_, out); });
    for (std::size_t i = 0; i < step.inputs.size(); ++i) {
      const Link& from = step.inputs[i].from;
      received_[i].clear();
      if (!from.is_remote()) release(from.step);
    }

    for (const Link& consumer : step.consumers) {
      if (consumer.is_remote())
        note(exchange_.send(failed_ ? nullptr : &out, dense::stored_part(form), step.process_grid,
                            consumer.process_grid, consumer.channel));
      held.waiting += consumer.is_remote() ? 0 : 1;
    }
    if (held.waiting == 0) {
      release(k);
    } else if (step.compacts() && mapped == Mapped::both) {
      attempt(step, [&] { compact(held, step, form); });
    }
    exchange_.poll();
  }
  finish();
}

namespace {

bool is_handed_back_remotely(const analysis::Input& input) {
  return input.hands_back && input.from.is_remote();
}

}  // namespace

std::vector<parallel::Parts> Traversal::gather_for_inputs(Mapped mapped, Form form, const View& front,
                                                          const Step& step, const StepFactor& factor) {
  std::vector<parallel::Parts> gathered(step.inputs.size());
  std::vector<shared::MappedBlock> targets;
  for (std::size_t i = 0; i < step.inputs.size(); ++i) {
    if (!is_handed_back_remotely(step.inputs[i])) continue;
    const ProcessGrid& owners = step.inputs[i].from.process_grid;
    int size = 0;
    for (const IndexRun& run : factor.runs(step, i)) size += run.length;
    parallel::Parts& parts = gathered[i];
    parts.distribution = {owners, mapped == Mapped::both ? size : front.rows, size};
    if (front.is_shared()) {
      step.process_grid.each_stood_in_for(comm_.rank(), owners, [&](int k) {
        parts.held.emplace_back(algebra_.workspace(), parts.distribution.descriptor(k));
      });
      targets.emplace_back(parts, factor.runs(step, i)).lower = form != Form::general && !owners.is_shared();
      continue;
    }
    const View& block = parts.held.emplace_back(algebra_.make(parts.distribution.rows, size, {}));
    algebra_.gather(block, front, factor.runs(step, i), form, mapped);
    if (!owners.is_shared()) continue;
    algebra_.mirror(block, form);  // a process grid needs it whole
    parts = parallel::cut_into_parts(algebra_.workspace(), block, owners);
  }
  if (front.is_shared()) shared::gather(algebra_.kernels(), front, targets, mapped);
  return gathered;
}

void Traversal::hand_back(Mapped mapped, Form form, const View& front, const Step& step,
                          const StepFactor& factor) {
  if (std::ranges::none_of(step.inputs, is_handed_back_remotely)) return;
  std::vector<parallel::Parts> gathered;
  attempt(step, [&] { gathered = gather_for_inputs(mapped, form, front, step, factor); });
  for (std::size_t i = 0; i < step.inputs.size(); ++i) {
    const Link& from = step.inputs[i].from;
    if (is_handed_back_remotely(step.inputs[i]))
      note(exchange_.send_back(failed_ ? nullptr : &gathered[i], step.process_grid, from.process_grid,
                               from.channel));
  }
}

void Traversal::close_upward(std::vector<bool>& needed) const {
  for (std::size_t k = 0; k < plan_.steps.size(); ++k) {
    const Step& step = plan_.steps[k];
    const bool concerns_others = step.process_grid.is_shared() || step.parent.is_remote() ||
                                 std::ranges::any_of(step.inputs, is_handed_back_remotely);
    needed[k] = step.inverts && (needed[k] || concerns_others);
    if (needed[k] && step.parent.step >= 0) needed[step.parent.step] = true;
  }
}

void Traversal::backward(Mapped mapped, std::span<const Form> forms, const Factors& factors,
                         const std::vector<bool>& needed, Backward& pass) {
  constexpr int factors_ahead = 3;
  Fronts received(forms.size());
  for (Held& held : pool_) held.blocks.resize(forms.size());
  comm_.agree();
  const dense::FlushSubnormals flush;
  for (int k = static_cast<int>(plan_.steps.size()) - 1; k >= 0; --k) {
    if (!needed[k]) continue;
    const Step& step = plan_.steps[k];
    prefetch_plan(k, -1);
    if (k >= factors_ahead) dense::prefetch(&factors.steps[k - factors_ahead], 1);
    const Link& parent = step.parent;
    const IndexRun whole{0, 0, factors.steps[k].kept()};
    Above above;
    if (parent.is_remote()) {
      for (std::size_t m = 0; m < forms.size(); ++m)
        note(exchange_.receive_back(failed_ ? nullptr : &received[m], parent.process_grid, layout(step),
                                    parent.channel));
      above = {&received, {&whole, 1}};
    } else if (parent.step >= 0) {
      above = {&held_[parent.step]->blocks,
               factors.steps[parent.step].runs(plan_.steps[parent.step], parent.input)};
    }
    Held& held = hold(k);
    attempt(step, [&] { pass.run(k, above, held.blocks); });
    if (parent.is_remote()) {
      for (Block& block : received) block.clear();
    } else if (parent.step >= 0) {
      release(parent.step);
    }

    for (std::size_t m = 0; m < forms.size(); ++m)
      hand_back(mapped, forms[m], held.blocks[m].view, step, factors.steps[k]);
    for (const analysis::Input& input : step.inputs) {
      held.waiting += input.hands_back && !input.from.is_remote() && needed[input.from.step] ? 1 : 0;
    }
    if (held.waiting == 0) release(k);
    exchange_.poll();
  }
  finish();
}

}  // namespace findgf::engine
