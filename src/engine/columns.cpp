#include "engine/columns.hpp"

namespace findgf::engine {
namespace {

/// The product a·op(factor), where only the factor may be shared.
void multiply(Algebra& algebra, const View& c, dense::Update update, const View& a, const View& factor,
              Op op) {
  if (!factor.is_shared()) return algebra.multiply(c, update, a, dense::plain, factor, op);
  if (!update.accumulate) algebra.fill_zero(c);
  shared::multiply_replicated(algebra.kernels(), c, update.sign, a, factor, op);
}

/// Runs work that may fail on one rank of a team alone.
template <class Work>
void as_team(Layout layout, Work work) {
  layout.is_shared() ? layout.grid->comm().together(work) : work();
}

}  // namespace

class ColumnSolve::Up final : public Walk::Forward {
 public:
  Up(ColumnSolve& solve, Walk& walk, const Factors& factors, std::span<const Source> sources, int first,
     int count)
      : solve_(solve),
        walk_(walk),
        algebra_(walk.algebra()),
        factors_(factors),
        sources_(sources),
        first_(first),
        count_(count),
        is_source_(walk.plan().pair_count()) {
    for (const Source& source : sources) {
      if (in_batch(source)) is_source_[source.pair] = true;
    }
  }

  void run(int k, Walk::Inputs inputs, Block& out) override {
    const Step& step = walk_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    const Layout layout = walk_.layout(step);
    bool own = std::any_of(step.entries.begin(), step.entries.end(),
                           [&](const Entry& entry) { return is_source_[entry.pair]; });
    if (layout.is_shared()) own = layout.grid->comm().any(own);
    solve_.reduced_[k] = {};
    if (!own && std::all_of(inputs.begin(), inputs.end(), [](const Block* in) { return in->is_zero(); }))
      return;

    const int s = factor.eliminated;
    as_team(layout, [&] {
      out.storage = algebra_.make(count_, factor.size, {});
      if (step.inverts) solve_.reduced_[k] = Algebra::keep(solve_.arena_, {count_, s, {}});
    });
    const View& front = out.storage;
    std::fill_n(front.re, Blueprint(count_, factor.size, {}).doubles(), 0.0);
    if (own) add_sources(step, factor, layout, front);
    for (std::size_t i = 0; i < inputs.size(); ++i) {
      if (inputs[i]->is_zero()) continue;
      for (const Run& run : factor.runs(step, i)) add_columns(front, inputs[i]->view, run);
    }
    out.view = front.block(0, s, count_, factor.kept());
    multiply(algebra_, out.view, dense::subtract_from, front.block(0, 0, count_, s), factor.multipliers,
             dense::transposed);
    if (step.inverts) algebra_.copy(solve_.reduced_[k], front.block(0, 0, count_, s));
  }

 private:
  [[nodiscard]] bool in_batch(const Source& source) const {
    return source.col >= first_ && source.col < first_ + count_;
  }

  void add_sources(const Step& step, const StepFactor& factor, Layout layout, const View& front) const {
    factor.each(step.entries, [&](int pair, int place, int /*the same*/) {
      if (!is_source_[pair]) return;
      auto source = std::partition_point(sources_.begin(), sources_.end(),
                                         [&](const Source& s) { return s.pair < pair; });
      for (; source != sources_.end() && source->pair == pair; ++source) {
        if (in_batch(*source)) front.add(source->col - first_, place, source->value);
      }
    });
    if (!layout.is_shared()) return;
    layout.grid->comm().reduce(std::span(front.re, Blueprint(count_, factor.size, {}).doubles()), MPI_SUM);
  }

  void add_columns(const View& front, const View& block, const Run& run) const {
    for (int j = 0; j < run.length; ++j) {
      algebra_.kernels().table().scale_column(front.block(0, run.to + j, count_, 1),
                                              block.block(0, run.from + j, count_, 1), 1, true);
    }
  }

  ColumnSolve& solve_;
  Walk& walk_;
  Algebra& algebra_;
  const Factors& factors_;
  std::span<const Source> sources_;
  int first_;
  int count_;
  std::vector<bool> is_source_;  // by pair
};

/// y_S = D b_S − X y_B.
class ColumnSolve::Down final : public Walk::Backward {
 public:
  Down(ColumnSolve& solve, Walk& walk, const Factors& factors, int count, const Reader& read)
      : solve_(solve), walk_(walk), algebra_(walk.algebra()), factors_(factors), count_(count), read_(read) {}

  void run(int k, const Walk::Above& above, Walk::Fronts& out) override {
    const StepFactor& factor = factors_.steps[k];
    const Layout layout = walk_.layout(walk_.plan().steps[k]);
    as_team(layout, [&] { out[0].view = out[0].storage = algebra_.make(count_, factor.size, {}); });
    const View y_s = out[0].view.block(0, 0, count_, factor.eliminated);
    const View y_b = out[0].view.block(0, factor.eliminated, count_, factor.kept());
    if (factor.kept() > 0)
      walk_.gather(Walk::Shape::columns, y_b, (*above.fronts)[0].view, above.runs, Form::general);
    multiply(algebra_, y_s, dense::assign_negated, y_b, factors_.x(factor),
             factors_.x_op().then(dense::transposed));
    if (solve_.reduced_[k].re != nullptr) {
      Stored room;
      multiply(algebra_, y_s, dense::add_to, solve_.reduced_[k],
               factor.whole_inverse(algebra_, factors_.form, room), dense::transposed);
    }
    read_(k, out[0].view);
  }

 private:
  ColumnSolve& solve_;
  Walk& walk_;
  Algebra& algebra_;
  const Factors& factors_;
  int count_;
  const Reader& read_;
};

void ColumnSolve::run(Walk& walk, const Factors& factors, std::span<const Source> sources, int first,
                      int count, const std::vector<bool>& needed, const Reader& read) {
  reduced_.resize(factors.steps.size());
  arena_.clear();
  Up up(*this, walk, factors, sources, first, count);
  walk.forward(Walk::Shape::columns, up);
  Down down(*this, walk, factors, count, read);
  walk.backward(Walk::Shape::columns, std::array{Form::general}, factors, needed, down);
}

}  // namespace findgf::engine
