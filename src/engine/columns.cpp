#include "engine/columns.hpp"

namespace findgf::engine {
namespace {

/// 𝓛ᵀ and Xᵀ of a step, by which the columns are multiplied on the way up and down. Aᵀ has them exchanged.
struct Operand {
  const View& matrix;
  Op op;
};
Operand multiplier(const Factors& factors, const StepFactor& factor, Op op, bool is_up) {
  const Op flip = op.then(dense::transposed);
  if (is_up != op.transpose) return {factor.multipliers, flip};
  return {factors.x(factor), factors.x_op().then(flip)};
}

}  // namespace

class ColumnSolve::Up {
 public:
  Up(ColumnSolve& solve, Traversal& traversal, const Factors& factors, std::span<const Source> sources,
     int first, int count)
      : solve_(solve),
        traversal_(traversal),
        factors_(factors),
        sources_(sources),
        first_(first),
        count_(count),
        is_source_(traversal.plan().pair_count()) {
    for (const Source& source : sources) {
      if (in_batch(source)) is_source_[source.pair] = true;
    }
  }

  void operator()(Seat& seat, int k, Traversal::Inputs inputs, Block& out) const {
    Algebra& algebra = seat.algebra;
    const Step& step = traversal_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    const Layout layout = traversal_.layout(step);
    bool own = std::any_of(step.entries.begin(), step.entries.end(),
                           [&](const Entry& entry) { return is_source_[entry.pair]; });
    if (layout.is_shared()) own = layout.grid->comm().any(own);
    solve_.reduced_[k] = {};
    if (!own && std::all_of(inputs.begin(), inputs.end(), [](const Block* in) { return in->is_zero(); }))
      return;

    const int s = factor.eliminated;
    out.storage = algebra.make(count_, factor.size, layout);
    if (step.inverts) solve_.reduced_[k] = seat.keep(solve_.store_, {count_, s, layout});
    const View& front = out.storage;
    algebra.assemble(front, Form::general, Mapped::columns, [&](auto add) {
      for (std::size_t i = 0; i < inputs.size(); ++i) {
        if (!inputs[i]->is_zero()) add(*inputs[i], factor.runs(step, i));
      }
    });
    if (own) add_sources(step, factor, front);
    out.view = front.block(0, s, count_, factor.kept());
    const Operand l = multiplier(factors_, factor, solve_.op_, /*is_up=*/true);
    algebra.multiply(out.view, dense::subtract_from, front.block(0, 0, count_, s), dense::plain, l.matrix,
                     l.op);
    if (step.inverts) algebra.copy(solve_.reduced_[k], front.block(0, 0, count_, s));
  }

 private:
  [[nodiscard]] bool in_batch(const Source& source) const {
    return source.col >= first_ && source.col < first_ + count_;
  }

  void add_sources(const Step& step, const StepFactor& factor, const View& front) const {
    Algebra::add_entries(front, [&](auto add) {
      factor.each(step.entries, [&](int pair, int place, int /*the same*/) {
        if (!is_source_[pair]) return;
        auto source = std::partition_point(sources_.begin(), sources_.end(),
                                           [&](const Source& s) { return s.pair < pair; });
        for (; source != sources_.end() && source->pair == pair; ++source) {
          if (in_batch(*source)) add(source->col - first_, place, source->value);
        }
      });
    });
  }

  ColumnSolve& solve_;
  Traversal& traversal_;
  const Factors& factors_;
  std::span<const Source> sources_;
  int first_;
  int count_;
  std::vector<bool> is_source_;  // by pair
};

/// y_S = D b_S − X y_B.
class ColumnSolve::Down {
 public:
  Down(ColumnSolve& solve, Traversal& traversal, const Factors& factors, int count, const Reader& read)
      : solve_(solve), traversal_(traversal), factors_(factors), count_(count), read_(read) {}

  void operator()(Seat& seat, int k, const Traversal::Above& above, Traversal::Fronts& out) const {
    Algebra& algebra = seat.algebra;
    const StepFactor& factor = factors_.steps[k];
    const Step& step = traversal_.plan().steps[k];
    const View& y = out[0].view = out[0].storage = {
        algebra.workspace(),
        Descriptor::aligned_at(count_, factor.size, traversal_.layout(step), 0, factor.eliminated)};
    const View y_s = y.block(0, 0, count_, factor.eliminated);
    const View y_b = y.block(0, factor.eliminated, count_, factor.kept());
    if (factor.kept() > 0)
      algebra.gather(y_b, (*above.fronts)[0].view, above.runs, Form::general, Mapped::columns);
    const Operand x = multiplier(factors_, factor, solve_.op_, /*is_up=*/false);
    algebra.multiply(y_s, dense::assign_negated, y_b, dense::plain, x.matrix, x.op);
    if (solve_.reduced_[k].re != nullptr) {
      OwningMatrix room;
      algebra.multiply(y_s, dense::add_to, solve_.reduced_[k], dense::plain,
                       factor.whole_inverse(algebra, factors_.form, room),
                       solve_.op_.then(dense::transposed));
    }
    y.is_shared() ? read_(seat, k, columns_of_outputs(algebra, step, factor, y)) : read_(seat, k, y);
  }

 private:
  /// A local copy of a shared front, in which only this rank's outputs have their columns.
  static OwningMatrix columns_of_outputs(Algebra& algebra, const Step& step, const StepFactor& factor,
                                         const View& y) {
    std::vector<bool> is_read(y.cols);
    factor.each(step.outputs(), [&](int, int row, int col) { is_read[row] = is_read[col] = true; });
    std::vector<int> cols;
    for (int j = 0; j < y.cols; ++j) {
      if (is_read[j]) cols.push_back(j);
    }
    OwningMatrix copy = algebra.make(y.rows, y.cols, {});
    algebra.fill_zero(copy.block(y.rows - 1, 0, 1, y.cols));
    shared::read_columns(algebra.kernels(), copy, y, cols);
    return copy;
  }

  ColumnSolve& solve_;
  Traversal& traversal_;
  const Factors& factors_;
  int count_;
  const Reader& read_;
};

void ColumnSolve::run(Traversal& traversal, const Factors& factors, Op op, std::span<const Source> sources,
                      int first, int count, const std::vector<bool>& needed, const Reader& read) {
  op_ = op;
  reduced_.resize(factors.steps.size());
  store_.clear(traversal.seats());
  const Up up(*this, traversal, factors, sources, first, count);
  traversal.forward(Mapped::columns, up);
  const Down down(*this, traversal, factors, count, read);
  traversal.backward(Mapped::columns, std::array{Form::general}, factors, needed, down);
}

}  // namespace findgf::engine
