#include "engine/walk.hpp"

#include <utility>

namespace findgf::engine {

using analysis::Link;
using parallel::Team;

Walk::Walk(const parallel::Communicator& comm, const analysis::RankPlan& plan, Algebra& algebra)
    : comm_(comm),
      plan_(plan),
      algebra_(algebra),
      courier_(comm, algebra.kernels()),
      held_(plan.steps.size()) {
  std::size_t most_inputs = 0;
  for (const Step& step : plan.steps) {
    grids_.add(comm, step.team);
    most_inputs = std::max(most_inputs, step.inputs.size());
  }
  received_.resize(most_inputs);
  inputs_.reserve(most_inputs);
}

void Walk::note(std::optional<Error> error) {
  if (!error) return;
  failed_ = true;
  if (!error_) error_ = std::move(error);
}

template <class Work>
void Walk::attempt(const Step& step, Work work) {
  if (step.team.is_shared()) failed_ = layout(step).grid->comm().any(failed_);
  if (failed_) return;
  try {
    work();
  } catch (...) {
    note(parallel::current_error());
  }
}

void Walk::send(Shape shape, const Step& step, const Link& link, const Block& block) {
  if (shape == Shape::square) return note(courier_.send(failed_ ? nullptr : &block, link.team, link.channel));
  if (comm_.rank() != step.team.first) return;
  for (int rank = link.team.first; link.team.contains(rank); ++rank) {
    note(courier_.send(failed_ ? nullptr : &block, Team{rank}, link.channel));
  }
}

void Walk::receive(Shape shape, const Step& step, const Link& link, Block& block) {
  const bool square = shape == Shape::square;
  bool arrived = false;
  note(courier_.receive(failed_ ? nullptr : &block, square ? layout(step) : Layout{},
                        square ? link.team : Team{link.team.first}, link.channel, arrived));
  failed_ = failed_ || !arrived;
}

Walk::Held& Walk::hold(int k) {
  if (spare_.empty()) spare_.push_back(std::make_unique<Held>());
  held_[k] = std::move(spare_.back());
  spare_.pop_back();
  held_[k]->waiting = 0;
  held_[k]->is_packed = false;
  return *held_[k];
}

void Walk::release(int k) {
  if (--held_[k]->waiting > 0) return;
  for (Block& block : held_[k]->blocks) block.clear();
  spare_.push_back(std::move(held_[k]));
}

void Walk::finish() {
  courier_.wait();
  failed_ = false;
  comm_.agree(std::exchange(error_, std::nullopt));
}

void Walk::compact(Held& held, const Step& step, Form form) {
  const bool lower = form != Form::general;
  const bool packs = lower && step.waits_long() && !step.team.is_shared();
  Block& block = held.blocks[0];
  if (block.is_zero()) return;
  const int size = block.view.rows;
  Stored compact = algebra_.make(size, packs ? size / 2 + 1 : size, block.view.layout, block.view.is_real());
  packs ? algebra_.kernels().pack(compact, block.view) : algebra_.copy(compact, block.view, 1, lower);
  block.view = block.storage = std::move(compact);
  held.is_packed = packs;
}

void Walk::unpack(const Block& packed, Block& block) {
  block.view = block.storage = algebra_.make(packed.view.rows, packed.view.rows, {}, packed.view.is_real());
  algebra_.kernels().unpack(block.view, packed.view);
  block.delayed = packed.delayed;
}

[[gnu::always_inline]] inline void Walk::prefetch_plan(int k, int direction) const {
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

void Walk::forward(Shape shape, Forward& pass, Form form) {
  const dense::FlushSubnormals flush;
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    const Step& step = plan_.steps[k];
    prefetch_plan(k, 1);
    inputs_.clear();
    for (const analysis::Input& input : step.inputs) {
      Block& arrived = received_[inputs_.size()];
      const Held* made = input.from.is_remote() ? nullptr : held_[input.from.step].get();
      if (made == nullptr) receive(shape, step, input.from, arrived);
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
      if (consumer.is_remote()) send(shape, step, consumer, out);
      held.waiting += consumer.is_remote() ? 0 : 1;
    }
    if (held.waiting == 0) {
      release(k);
    } else if (step.compacts() && shape == Shape::square) {
      attempt(step, [&] { compact(held, step, form); });
    }
    courier_.poll();
  }
  finish();
}

void Walk::gather(Shape shape, const View& block, const View& front, std::span<const Run> runs, Form form) {
  if (shape == Shape::square) return algebra_.gather(block, front, runs, form);
  // Both have the same padding, so a run of columns is one stretch of memory.
  for (const Run& run : runs) {
    std::copy_n(front.re + run.to * front.ld, run.length * front.ld, block.re + run.from * block.ld);
    std::copy_n(front.im + run.to * front.ld, run.length * front.ld, block.im + run.from * block.ld);
  }
}

void Walk::hand_back(Shape shape, std::span<const Form> forms, int k, const StepFactor& factor) {
  const Step& step = plan_.steps[k];
  for (std::size_t i = 0; i < step.inputs.size(); ++i) {
    if (!step.inputs[i].hands_back || !step.inputs[i].from.is_remote()) continue;
    for (std::size_t m = 0; m < forms.size(); ++m) {
      Block block;
      attempt(step, [&] {
        const View& front = held_[k]->blocks[m].view;
        int size = 0;
        for (const Run& run : factor.runs(step, i)) size += run.length;
        block.view = block.storage =
            algebra_.make(shape == Shape::square ? size : front.rows, size, front.layout);
        gather(shape, block.view, front, factor.runs(step, i), forms[m]);
        if (!front.is_shared()) algebra_.mirror(block.view, forms[m]);  // a team needs it whole
      });
      send(shape, step, step.inputs[i].from, block);
    }
  }
}

void Walk::close_upward(std::vector<bool>& needed) const {
  for (std::size_t k = 0; k < plan_.steps.size(); ++k) {
    const Step& step = plan_.steps[k];
    const bool concerns_others =
        step.team.is_shared() || step.parent.is_remote() ||
        std::any_of(step.inputs.begin(), step.inputs.end(),
                    [](const analysis::Input& input) { return input.hands_back && input.from.is_remote(); });
    needed[k] = step.inverts && (needed[k] || concerns_others);
    if (needed[k] && step.parent.step >= 0) needed[step.parent.step] = true;
  }
}

void Walk::backward(Shape shape, std::span<const Form> forms, const Factors& factors,
                    const std::vector<bool>& needed, Backward& pass) {
  constexpr int factors_ahead = 3;
  const dense::FlushSubnormals flush;
  Fronts received;
  for (int k = static_cast<int>(plan_.steps.size()) - 1; k >= 0; --k) {
    if (!needed[k]) continue;
    const Step& step = plan_.steps[k];
    prefetch_plan(k, -1);
    if (k >= factors_ahead) dense::prefetch(&factors.steps[k - factors_ahead], 1);
    const Link& parent = step.parent;
    const Run whole{0, 0, factors.steps[k].kept()};
    Above above;
    if (parent.is_remote()) {
      for (std::size_t m = 0; m < forms.size(); ++m) receive(shape, step, parent, received[m]);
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

    hand_back(shape, forms, k, factors.steps[k]);
    for (const analysis::Input& input : step.inputs) {
      held.waiting += input.hands_back && !input.from.is_remote() && needed[input.from.step] ? 1 : 0;
    }
    if (held.waiting == 0) release(k);
    courier_.poll();
  }
  finish();
}

}  // namespace findgf::engine
