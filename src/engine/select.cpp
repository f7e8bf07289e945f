#include "engine/select.hpp"

namespace findgf::engine {
namespace {

/// A front's four blocks.
struct Quarters {
  Quarters(const View& front, int s)
      : ss(front.block(0, 0, s, s)),
        sb(front.block(0, s, s, front.rows - s)),
        bs(front.block(s, 0, front.rows - s, s)),
        bb(front.block(s, s, front.rows - s, front.rows - s)) {}
  View ss;
  View sb;
  View bs;
  View bb;
};

class Substitution final : public Walk::Backward {
 public:
  Substitution(Walk& walk, const Factors& factors, std::span<PairValue> gr, const LesserOutput* lesser)
      : walk_(walk), algebra_(walk.algebra()), factors_(factors), gr_(gr), lesser_(lesser) {}

  void run(int k, const Walk::Above& above, Walk::Fronts& out) override {
    const Step& step = walk_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    const auto open = [&](int m) {
      out[m].view = out[m].storage = algebra_.make(factor.size, factor.size, walk_.layout(step));
      if (factor.kept() > 0) {
        algebra_.gather(out[m].view.block(factor.eliminated, factor.eliminated, factor.kept(), factor.kept()),
                        (*above.fronts)[m].view, above.runs);
      }
      return out[m].view;
    };
    const View g = open(0);
    substitute_retarded(algebra_, factors_, factor, g);
    algebra_.read_entries(g, [&](auto read) {
      factor.each(step.outputs(), [&](int pair, int row, int col) {
        gr_[pair] = {read(row, col), row == col ? 0 : read(col, row)};
      });
    });
    if (lesser_ == nullptr) return;

    const View lesser = open(1);
    substitute_lesser(factor, lesser_->noise.steps[k], g, lesser);
    const bool turns = lesser_->phase.imag() != 0;
    const auto phased = [&](Complex value) { return turns ? Complex(-value.imag(), value.real()) : value; };
    algebra_.read_entries(lesser, [&](auto read) {
      factor.each(step.outputs(), [&](int pair, int row, int col) {
        const Complex value = read(row, col);
        lesser_->values[pair] = row == col ? PairValue{phased(value.real()), 0}
                                           : PairValue{phased(value), phased(std::conj(value))};
      });
    });
  }

 private:
  /// With V = [R_SS; T] D† and Q = G_BB V_B:  K_BS = Q − K_BB X†  and  K_SS = D V_S − X Q − K_SB X†.
  void substitute_lesser(const StepFactor& factor, const View& noise, const View& g, const View& front) {
    const int s = factor.eliminated;
    const int b = factor.kept();
    const Quarters k(front, s);
    const View& x = factors_.x(factor);
    const Op x_adjoint = factors_.x_op().then(dense::adjoint);
    const dense::Update subtract{-1, noise.re != nullptr};
    if (subtract.accumulate) {
      Stored room;
      const View& d = factor.whole_inverse(algebra_, factors_.form, room);
      const Stored v = algebra_.make(factor.size, s, front.layout);
      algebra_.multiply(v, dense::assign, noise, dense::plain, d, dense::adjoint);
      algebra_.multiply(k.bs, dense::assign, g.block(s, s, b, b), v.block(s, 0, b, s));
      algebra_.multiply(k.ss, dense::assign.lower_if(true), d, v.block(0, 0, s, s));
      algebra_.multiply(k.ss, subtract.lower_if(true), x, factors_.x_op(), k.bs, dense::plain);
    }
    algebra_.multiply(k.bs, subtract, k.bb, dense::plain, x, x_adjoint);
    algebra_.transpose(k.sb, k.bs, dense::adjoint);
    algebra_.multiply(k.ss, subtract.lower_if(true), k.sb, dense::plain, x, x_adjoint);
    algebra_.mirror(k.ss, Form::hermitian);
  }

  Walk& walk_;
  Algebra& algebra_;
  const Factors& factors_;
  std::span<PairValue> gr_;
  const LesserOutput* lesser_;
};

}  // namespace

void substitute_retarded(Algebra& algebra, const Factors& factors, const StepFactor& factor, const View& g) {
  const Quarters q(g, factor.eliminated);
  const bool symmetric = factors.form != Form::general;
  algebra.multiply(q.bs, dense::assign_negated, q.bb, factor.multipliers);
  if (symmetric) {
    algebra.transpose(q.sb, q.bs, dense::reflection(factors.form));
  } else {
    algebra.multiply(q.sb, dense::assign_negated, factor.x, q.bb);
  }
  const bool lower = symmetric && factor.kept() > 0;
  factor.copy_inverse(algebra, q.ss, factors.form, lower);
  algebra.multiply(q.ss, dense::subtract_from.lower_if(lower), q.sb, factor.multipliers);
  if (lower) algebra.mirror(q.ss, factors.form);
}

std::vector<bool> wanted_steps(const Walk& walk) {
  std::vector<bool> needed;
  needed.reserve(walk.plan().steps.size());
  for (const Step& step : walk.plan().steps) needed.push_back(step.wanted);
  walk.close_upward(needed);
  return needed;
}

void select_entries(Walk& walk, const Factors& factors, std::span<PairValue> gr, const LesserOutput* lesser) {
  Substitution pass(walk, factors, gr, lesser);
  walk.backward(Walk::Shape::square, lesser != nullptr ? 2 : 1, factors, wanted_steps(walk), pass);
}

}  // namespace findgf::engine
