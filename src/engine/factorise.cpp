#include "engine/factorise.hpp"

#include "dense/zmatrix.hpp"
#include "engine/block_methods.hpp"
#include "engine/select.hpp"
#include "engine/updates.hpp"
#include "parallel/scalapack.hpp"

namespace findgf::engine {
namespace {

using dense::Keep;

/// A step on A: assemble the front, eliminate S to leave 𝒰, and store the factors.
class Elimination {
 public:
  Elimination(const Traversal& traversal, Seat& seat, const EntriesOfA& a, const FactorRequest& request,
              Factors& factors)
      : traversal_(traversal), seat_(seat), a_(a), request_(request), factors_(factors) {}

  void run(int k, Traversal::Inputs inputs, Block& out) {
    const Step& step = traversal_.plan().steps[k];
    StepFactor& factor = factors_.steps[k];
    waiting_.clear();
    for (const Block* input : inputs)
      waiting_.insert(waiting_.end(), input->delayed.begin(), input->delayed.end());
    const int candidates = static_cast<int>(waiting_.size()) + step.eliminated;
    factor.size = candidates + step.kept;
    factor.without_pivot = 0;
    position_.clear();
    reorder(step, inputs, factor);
    const EliminationRule rule = rule_for(step);

    const View& front = out.storage = assemble(step, factor, inputs, rule);
    if (k + 1 < std::ssize(factors_.steps)) a_.expect(traversal_.plan().steps[k + 1]);
    algebra_.kernels().readahead().follow(factors_.store.upcoming(seat_.number), dense::Readahead::forward);

    factor.eliminated = eliminate(step, front, candidates, rule, factor);
    if (!position_.empty()) reorder(step, inputs, factor);
    // The exchanges are their own inverse.
    for (int place = factor.eliminated; place < candidates; ++place) {
      out.delayed.push_back(node_at(step, position_.empty() ? place : position_[place]));
    }
    if (step.role == analysis::Role::last && !out.delayed.empty())
      return invert_rest(front, out.delayed, factor);

    store(front, rule.keep, factor);
    out.view = front.block(factor.eliminated, factor.eliminated, factor.kept(), factor.kept());
    if (!out.delayed.empty() && (!front.is_shared() || front.grid().comm().is_root()))
      factors_.delayed_pivots += std::ssize(out.delayed);
  }

 private:
  [[nodiscard]] Form form() const { return request_.rule.form; }

  [[nodiscard]] EliminationRule rule_for(const Step& step) const {
    EliminationRule rule{request_.rule, step.inverts ? Keep::inverse : request_.keep, false, request_.merge};
    rule.by_blocks = !step.process_grid.is_shared() && rule.keep != Keep::inverse &&
                     takes_block_method(step, request_.merge);
    return rule;
  }

  int eliminate(const Step& step, const View& front, int candidates, const EliminationRule& rule,
                StepFactor& factor) {
    try {
      dense::PivotTally& pivots = algebra_.kernels().pivots() = {};
      const Eliminated eliminated = update_a(algebra_, step, front, candidates, rule, position_);
      const bool counts =
          !step.repeats && !rule.by_blocks && (!front.is_shared() || front.grid().comm().is_root());
      factor.pivots = counts ? pivots : dense::PivotTally();
      if (eliminated.fell_back) ++factors_.merge_fallbacks;
      return eliminated.count;
    } catch (const dense::SingularPivot& singular) {
      throw singular_error(request_.base + node_at(step, singular.index));
    } catch (const dense::NotPositiveDefinite&) {
      throw Error(Failure::numerical, "A is not positive definite");
    }
  }

  [[nodiscard]] Index node_at(const Step& step, std::size_t place) const {
    return place < waiting_.size() ? waiting_[place] : step.nodes[place - waiting_.size()];
  }

  [[nodiscard]] bool is_real(const Step& step, Traversal::Inputs inputs) const {
    return std::all_of(inputs.begin(), inputs.end(), [](const Block* input) { return input->is_real(); }) &&
           a_.are_real(step);
  }

  /// Works out the index maps again, if delays have made the plan's wrong.
  void reorder(const Step& step, Traversal::Inputs inputs, StepFactor& factor) const {
    const bool active = !waiting_.empty() || !position_.empty();
    if (active && !factor.reordering) factor.reordering = std::make_unique<Reordering>();
    if (factor.reordering) factor.reordering->active = active;
    if (!active) return;
    Reordering& order = *factor.reordering;
    order.incoming = static_cast<int>(waiting_.size());
    order.position = position_;
    order.runs.resize(inputs.size());
    int offset = 0;
    for (std::size_t i = 0; i < inputs.size(); ++i) {
      std::vector<IndexRun>& runs = order.runs[i];
      runs.clear();
      const auto append = [&](int from, int to, int length) {
        while (length > 0) {
          const int count = to < static_cast<int>(position_.size()) ? 1 : length;
          if (runs.empty() || runs.back().to + runs.back().length != order.moved(to)) {
            runs.push_back({from, order.moved(to), 0});
          }
          runs.back().length += count;
          from += count;
          to += count;
          length -= count;
        }
      };
      const int delayed = static_cast<int>(inputs[i]->delayed.size());
      append(0, offset, delayed);
      for (const IndexRun& run : step.inputs[i].runs)
        append(delayed + run.from, order.incoming + run.to, run.length);
      offset += delayed;
    }
  }

  /// The extend-add of the inputs' Schur complements, and A's own entries.
  OwningMatrix assemble(const Step& step, const StepFactor& factor, Traversal::Inputs inputs,
                        const EliminationRule& rule) {
    const Layout layout = traversal_.layout(step);
    bool is_complex = rule.by_blocks || !is_real(step, inputs);
    if (layout.is_shared()) is_complex = layout.grid->comm().any(is_complex);
    OwningMatrix front = algebra_.make(factor.size, factor.size, layout, !is_complex);
    algebra_.assemble(front, form(), Mapped::both, [&](auto add) {
      for (std::size_t i = 0; i < inputs.size(); ++i) add(*inputs[i], factor.runs(step, i));
    });
    a_.add(step, factor, front, form());
    return front;
  }

  View kept_copy(const View& source, double sign = 1, Part part = Part::whole) {
    const View target = seat_.keep(factors_.store, Descriptor::like(source));
    algebra_.copy(target, source, sign, part);
    return target;
  }

  View packed_copy(const dense::Matrix& source, double sign) {
    const std::size_t plane = dense::entry_count(source.rows, source.cols, true);
    double* data = factors_.store.take(seat_.number, source.is_real() ? plane : 2 * plane);
    const View packed{{data, source.is_real() ? nullptr : data + plane}};
    algebra_.kernels().pack(packed, source, sign);
    return packed;
  }

  void store(const View& front, Keep keep, StepFactor& factor) {
    const int s = factor.eliminated;
    const int b = factor.kept();
    if (keep == Keep::schur) return;
    factor.multipliers = kept_copy(front.block(s, 0, b, s));
    if (keep == Keep::multipliers) return;
    factor.is_packed = form() != Form::general && !front.is_shared();
    factor.inverse = factor.is_packed ? packed_copy(front.block(0, 0, s, s), -1)
                                      : kept_copy(front.block(0, 0, s, s), -1, dense::stored_part(form()));
    if (!factor.is_packed) algebra_.mirror(factor.inverse, form());
    if (form() == Form::general) factor.x = kept_copy(front.block(0, s, s, b));
  }

  /// A last step has nowhere to delay to, so what is left gets an LU with row exchanges.
  void invert_rest(const View& front, const std::vector<Index>& rest, StepFactor& factor) {
    const int s = factor.eliminated;
    const int b = factor.kept();
    const View schur = front.block(s, s, b, b);
    const OwningMatrix g = algebra_.make(factor.size, factor.size, front.layout);
    algebra_.mirror(schur, form());
    try {
      invert(g.block(s, s, b, b), schur);
    } catch (const dense::SingularPivot& singular) {
      throw singular_error(request_.base + rest[singular.index]);
    }
    store(front, Keep::inverse, factor);
    substitute_retarded(algebra_, factors_, factor, g);
    if (!g.is_shared()) algebra_.mirror(g, form());
    factor.without_pivot = b;
    factor.eliminated = factor.size;
    factor.is_packed = false;
    factor.inverse = kept_copy(g);
    factor.multipliers = factor.inverse.block(0, 0, 0, factor.size);
    factor.x = factor.inverse.block(0, 0, factor.size, 0);
  }

  void invert(const View& target, const View& source) {
    if (source.is_shared()) return parallel::scalapack::invert(algebra_.kernels(), target, source);
    const dense::Lu lu{dense::ZMatrix(source)};
    if (!(lu.smallest_pivot() > dense::negligible_pivot)) throw dense::SingularPivot{lu.weakest_column()};
    lu.inverse().copy_to(target);
    algebra_.kernels().count(std::int64_t{source.rows} * source.rows * source.rows);
  }

  const Traversal& traversal_;
  Seat& seat_;
  Algebra& algebra_ = seat_.algebra;
  const EntriesOfA& a_;
  const FactorRequest& request_;
  Factors& factors_;
  std::vector<Index>& waiting_ = seat_.waiting;  // the inputs' delayed nodes
  std::vector<int>& position_ = seat_.position;
};

}  // namespace

Error singular_error(Index row) {
  return {Failure::numerical, "A is singular to working precision, at row " + std::to_string(row)};
}

void factorise(Traversal& traversal, const EntriesOfA& a, const FactorRequest& request, Factors& factors) {
  factors.form = request.rule.form;
  factors.delayed_pivots = factors.merge_fallbacks = 0;
  factors.store.clear(traversal.seats());
  const auto pass = [&](Seat& seat, int k, Traversal::Inputs inputs, Block& out) {
    Elimination(traversal, seat, a, request, factors).run(k, inputs, out);
  };
  traversal.forward(Mapped::both, pass, factors.form);
}

}  // namespace findgf::engine
