#include "engine/traversal.hpp"

#include <cmath>
#include <numeric>
#include <utility>

namespace findgf::engine {

using analysis::Link;
using parallel::ProcessGrid;

Traversal::Traversal(const parallel::Communicator& comm, const analysis::RankPlan& plan,
                     const dense::KernelTable& table, int threads)
    : comm_(comm), plan_(plan), held_(plan.steps.size()) {
  std::size_t most_inputs = 0;
  for (const Step& step : plan.steps) {
    grids_.expect(step.process_grid);
    most_inputs = std::max(most_inputs, step.inputs.size());
    wanted_.push_back(step.wanted);
  }
  close_upward(wanted_);
  if (threads > 1) threads = analysis::threads_worth(analysis::work_of(plan.steps), threads);
  for (int seat = 0; seat < threads; ++seat) {
    Desk& desk = desks_.emplace_back(seat, table);
    desk.received.resize(most_inputs);
    desk.inputs.reserve(most_inputs);
  }
  exchange_.emplace(comm, algebra().kernels());
  reserve_held();
  if (threads > 1) {
    order_.emplace(analysis::tasks_of(plan.steps, threads));
    find_common_steps();
  }
  grids_.connect(comm);
}

void Traversal::find_common_steps() {
  common_of_.resize(plan_.steps.size());
  for (const analysis::Task& task : order_->tasks) {
    const auto is_outside = [&](const analysis::Input& input) { return input.from.step < task.first; };
    for (int k = task.first; k < task.end; ++k) {
      if (k + 1 < task.end && std::ranges::none_of(plan_.steps[k].inputs, is_outside)) continue;
      common_of_[k] = &common_.emplace_back();
      common_of_[k]->is_common = true;
    }
  }
}

void expect_bytes(dense::Arena& arena, double bytes) {
  constexpr double margin = 1.2;
  if (arena.system_requests() == 0) arena.expect(static_cast<std::size_t>(margin * bytes));
}

void Traversal::expect_workspace(double bytes) {
  expect_bytes(common_arena_, bytes * (1 + std::log2(threads()) / 2));
  for (Desk& desk : desks_)
    expect_bytes(desk.algebra.workspace(), desk.number == 0 && seats() == 1 ? bytes : bytes / 4 / threads());
}

std::int64_t Traversal::multiply_adds() {
  std::int64_t sum = 0;
  for (Desk& desk : desks_) sum += desk.algebra.kernels().multiply_adds();
  return sum;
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
  for (Desk& desk : desks_) {
    desk.pool.resize(std::max(std::ranges::max(forward), std::ranges::max(backward)));
    for (Held& held : desk.pool) desk.spare.push_back(&held);
  }
}

void Traversal::note(int k, parallel::BlockExchange::Outcome outcome) {
  if (!outcome.sender_failed && !outcome.error) return;
  const std::scoped_lock lock(failure_mutex_);
  failed_from_ = std::min<int>(failed_from_, turn_of(k));
  if (!outcome.error || (error_ && error_turn_ <= turn_of(k))) return;
  error_ = std::move(outcome.error);
  error_turn_ = turn_of(k);
}

template <class Work>
void Traversal::attempt(int k, Work work) {
  const parallel::GridContext* grid = layout(plan_.steps[k]).grid;
  int failures = has_failed(k) ? 1 : 0;
  if (grid != nullptr) {
    grid->comm().reduce_unguarded(std::span(&failures, 1), MPI_MAX);
    note(k, {.sender_failed = failures > 0});
  }
  if (failures > 0) return;
  try {
    grid != nullptr ? grid->comm().together(work) : work();
  } catch (...) {
    note(k, {parallel::current_error()});
  }
}

Traversal::Held& Traversal::hold(Desk& desk, int k) {
  const bool is_common = is_in_tasks_ && common_of_[k] != nullptr;
  Held& held = *(held_[k] = is_common ? common_of_[k] : desk.spare.back());
  if (!is_common) desk.spare.pop_back();
  held.waiting = 0;
  held.is_packed = false;
  return held;
}

void Traversal::release(Desk& desk, int k) {
  Held& held = *held_[k];
  if ((held.is_common ? --std::atomic_ref(held.waiting) : --held.waiting) > 0) return;
  for (Block& block : held.blocks) block.clear();
  if (!held.is_common) desk.spare.push_back(&held);
}

template <class Visit>
void Traversal::run(bool is_forward, Visit visit) {
  comm_.agree();
  const dense::FlushSubnormals flush;
  is_forward_ = is_forward;
  is_in_tasks_ = seats() > 1;
  const auto run_task = [&](const analysis::Task& task, int seat) {
    const threads::Width wide(task.width);
    Desk& desk = desks_[seat];
    for (int i = task.first; i < task.end; ++i) {
      const int k = is_forward ? i : task.first + task.end - 1 - i;
      if (is_in_tasks_) desk.algebra.kernels().work_in(common_of_[k] != nullptr ? &common_arena_ : nullptr);
      visit(desk, k);
      if (seat == 0) exchange_->poll();
    }
    desk.algebra.kernels().work_in(nullptr);
  };
  is_in_tasks_ ? order_->work_off(is_forward, seats(), run_task)
               : run_task({0, static_cast<int>(plan_.steps.size()), threads::width()}, 0);
  exchange_->wait();
  failed_from_ = never;
  comm_.agree(std::exchange(error_, std::nullopt));
}

namespace {

/// Returns whether it has packed a triangle.
bool compact(Algebra& algebra, Block& block, const Step& step, Form form) {
  const bool packs = form != Form::general && step.waits_long() && !step.process_grid.is_shared();
  if (block.is_zero()) return false;
  const int size = block.view.rows;
  OwningMatrix compact(algebra.workspace(), packs ? Descriptor(size, size / 2 + 1, {}, block.view.is_real())
                                                  : Descriptor::like(block.view));
  packs ? algebra.kernels().pack(compact, block.view)
        : algebra.copy(compact, block.view, 1, dense::stored_part(form));
  block.view = block.storage = std::move(compact);
  return packs;
}

void unpack(Algebra& algebra, const Block& packed, Block& block) {
  block.view = block.storage = algebra.make(packed.view.rows, packed.view.rows, {}, packed.view.is_real());
  algebra.kernels().unpack(block.view, packed.view);
  block.delayed = packed.delayed;
}

bool is_handed_back_remotely(const analysis::Input& input) {
  return input.hands_back && input.from.is_remote();
}

}  // namespace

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

void Traversal::step_forward(Desk& desk, int k, Mapped mapped, Forward pass, Form form) {
  const Step& step = plan_.steps[k];
  prefetch_plan(k, 1);
  desk.inputs.clear();
  for (const analysis::Input& input : step.inputs) {
    Block& arrived = desk.received[desk.inputs.size()];
    const Held* made = input.from.is_remote() ? nullptr : held_[input.from.step];
    if (made == nullptr)
      note(k, exchange_->receive(has_failed(k) ? nullptr : &arrived, input.from.process_grid,
                                 step.process_grid, input.from.channel));
    if (made != nullptr && made->is_packed)
      attempt(k, [&] { unpack(desk.algebra, made->blocks[0], arrived); });
    desk.inputs.push_back(made == nullptr || made->is_packed ? &arrived : made->blocks.data());
  }
  Held& held = hold(desk, k);
  Block& out = held.blocks[0];
  attempt(k, [&] { pass(desk, k, desk.inputs, out); });
  for (std::size_t i = 0; i < step.inputs.size(); ++i) {
    const Link& from = step.inputs[i].from;
    desk.received[i].clear();
    if (!from.is_remote()) release(desk, from.step);
  }

  for (const Link& consumer : step.consumers) {
    if (consumer.is_remote())
      note(k, exchange_->send(has_failed(k) ? nullptr : &out, dense::stored_part(form), step.process_grid,
                              consumer.process_grid, consumer.channel));
    held.waiting += consumer.is_remote() ? 0 : 1;
  }
  if (held.waiting == 0) {
    release(desk, k);
  } else if (step.compacts() && mapped == Mapped::both) {
    attempt(k, [&] { held.is_packed = compact(desk.algebra, out, step, form); });
  }
}

void Traversal::forward(Mapped mapped, Forward pass, Form form) {
  run(/*is_forward=*/true, [&](Desk& desk, int k) { step_forward(desk, k, mapped, pass, form); });
}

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
        parts.held.emplace_back(algebra().workspace(), parts.distribution.descriptor(k));
      });
      targets.emplace_back(parts, factor.runs(step, i)).lower = form != Form::general && !owners.is_shared();
      continue;
    }
    const View& block = parts.held.emplace_back(algebra().make(parts.distribution.rows, size, {}));
    algebra().gather(block, front, factor.runs(step, i), form, mapped);
    if (!owners.is_shared()) continue;
    algebra().mirror(block, form);  // a process grid needs it whole
    parts = parallel::cut_into_parts(algebra().workspace(), block, owners);
  }
  if (front.is_shared()) shared::gather(algebra().kernels(), front, targets, mapped);
  return gathered;
}

void Traversal::hand_back(int k, Mapped mapped, Form form, const View& front, const StepFactor& factor) {
  const Step& step = plan_.steps[k];
  if (std::ranges::none_of(step.inputs, is_handed_back_remotely)) return;
  std::vector<parallel::Parts> gathered;
  attempt(k, [&] { gathered = gather_for_inputs(mapped, form, front, step, factor); });
  for (std::size_t i = 0; i < step.inputs.size(); ++i) {
    const Link& from = step.inputs[i].from;
    if (is_handed_back_remotely(step.inputs[i]))
      note(k, exchange_->send_back(has_failed(k) ? nullptr : &gathered[i], step.process_grid,
                                   from.process_grid, from.channel));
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
                         const std::vector<bool>& needed, Backward pass) {
  constexpr int factors_ahead = 3;
  Fronts received(forms.size());
  for (Held& held : common_) held.blocks.resize(forms.size());
  for (Desk& desk : desks_) {
    for (Held& held : desk.pool) held.blocks.resize(forms.size());
  }
  run(/*is_forward=*/false, [&](Desk& desk, int k) {
    if (!needed[k]) return;
    const Step& step = plan_.steps[k];
    prefetch_plan(k, -1);
    if (k >= factors_ahead) dense::prefetch(&factors.steps[k - factors_ahead], 1);
    const Link& parent = step.parent;
    const IndexRun whole{0, 0, factors.steps[k].kept()};
    Above above;
    if (parent.is_remote()) {
      for (std::size_t m = 0; m < forms.size(); ++m)
        note(k, exchange_->receive_back(has_failed(k) ? nullptr : &received[m], parent.process_grid,
                                        layout(step), parent.channel));
      above = {&received, {&whole, 1}};
    } else if (parent.step >= 0) {
      above = {&held_[parent.step]->blocks,
               factors.steps[parent.step].runs(plan_.steps[parent.step], parent.input)};
    }
    Held& held = hold(desk, k);
    attempt(k, [&] { pass(desk, k, above, held.blocks); });
    if (parent.is_remote()) {
      for (Block& block : received) block.clear();
    } else if (parent.step >= 0) {
      release(desk, parent.step);
    }

    for (std::size_t m = 0; m < forms.size(); ++m)
      hand_back(k, mapped, forms[m], held.blocks[m].view, factors.steps[k]);
    for (const analysis::Input& input : step.inputs) {
      held.waiting += input.hands_back && !input.from.is_remote() && needed[input.from.step] ? 1 : 0;
    }
    if (held.waiting == 0) release(desk, k);
  });
}

}  // namespace findgf::engine
