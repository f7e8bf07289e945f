#include "engine/select.hpp"

namespace findgf::engine {
namespace {

using Quarters = dense::Quarters<View>;

/// Makes a shared front whole. A Hermitian one needs its real diagonal in any case.
void finish(Algebra& algebra, const Quarters& front, Form form) {
  if (form == Form::general) return;
  if (front.ss.is_shared()) algebra.transpose(front.sb, front.bs, dense::reflection(form));
  if (front.ss.is_shared() || form == Form::hermitian) algebra.mirror(front.ss, form);
}

class Substitution {
 public:
  Substitution(const Traversal& traversal, Algebra& algebra, const Factors& factors,
               std::span<const SigmaFactors* const> parts, Outputs& outputs)
      : traversal_(traversal), algebra_(algebra), factors_(factors), parts_(parts), outputs_(outputs) {}

  void run(int k, const Traversal::Above& above, Traversal::Fronts& out) {
    const Step& step = traversal_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    const auto open = [&](std::size_t m, Form form) {
      const int n = factor.size;
      const int s = factor.eliminated;
      if (step.process_grid.is_shared()) {
        out[m].view = out[m].storage = {algebra_.workspace(),
                                        Descriptor::aligned_at(n, n, traversal_.layout(step), s, s)};
      } else {
        // The products work on B's rows, so these begin on a 32-byte boundary.
        constexpr int aligned_rows = 32 / sizeof(double);
        const int skip = (aligned_rows - s % aligned_rows) % aligned_rows;
        out[m].storage = algebra_.make(skip + n, n, {});
        out[m].view = out[m].storage.block(skip, 0, n, n);
      }
      if (factor.kept() > 0) {
        algebra_.gather(out[m].view.block(s, s, n - s, n - s), (*above.fronts)[m].view, above.runs, form,
                        Mapped::both);
      }
      return out[m].view;
    };
    const Form form = factors_.form;
    algebra_.kernels().readahead().follow(factor.multipliers.re, dense::Readahead::backward);
    const View g = open(0, form);
    outputs_.expect(step);
    substitute_retarded(algebra_, factors_, factor, g);
    for (std::size_t m = 0; m < parts_.size(); ++m)
      substitute_lesser(factor, parts_[m]->steps[k], g, open(m + 1, Form::hermitian));
    outputs_.read(step, factor, out, form);
  }

 private:
  /// With V = [R_SS; T] D† and Q = G_BB V_B:  K_BS = Q − K_BB X†  and  K_SS = D V_S − X Q − K_SB X†.
  void substitute_lesser(const StepFactor& factor, const View& sigma_factors, const View& g,
                         const View& front) {
    const int s = factor.eliminated;
    const int b = factor.kept();
    const Quarters k(front, s);
    const View& x = factors_.x(factor);
    const Op x_adjoint = factors_.x_op().then(dense::adjoint);
    const dense::Update subtract{-1, sigma_factors.re != nullptr};
    if (subtract.accumulate) {
      OwningMatrix room;
      const View& d = factor.whole_inverse(algebra_, factors_.form, room);
      const OwningMatrix v = algebra_.make(factor.size, s, front.layout);
      algebra_.multiply(v, dense::assign, sigma_factors, dense::plain, d, dense::adjoint);
      algebra_.multiply(k.bs, dense::assign, g.block(s, s, b, b), dense::stored_as(factors_.form),
                        v.block(s, 0, b, s), dense::plain);
      algebra_.multiply(k.ss, dense::assign.lower_only(), d, v.block(0, 0, s, s));
      algebra_.multiply(k.ss, subtract.lower_only(), x, factors_.x_op(), k.bs, dense::plain);
    }
    algebra_.multiply(k.bs, subtract, k.bb, dense::stored_as(Form::hermitian), x, x_adjoint);
    algebra_.multiply(k.ss, subtract.lower_only(), k.bs, dense::adjoint, x, x_adjoint);
    finish(algebra_, k, Form::hermitian);
  }

  const Traversal& traversal_;
  Algebra& algebra_;
  const Factors& factors_;
  std::span<const SigmaFactors* const> parts_;
  Outputs& outputs_;
};

}  // namespace

void substitute_retarded(Algebra& algebra, const Factors& factors, const StepFactor& factor, const View& g) {
  const Quarters q(g, factor.eliminated);
  const Form form = factors.form;
  const View& l = factor.multipliers;
  algebra.multiply(q.bs, dense::assign_negated, q.bb, dense::stored_as(form), l, dense::plain);
  factor.copy_inverse(algebra, q.ss, form, dense::stored_part(form));
  if (factor.kept() == 0 && g.is_shared()) return;
  if (form == Form::general) {
    algebra.multiply(q.sb, dense::assign_negated, factor.x, q.bb);
    algebra.multiply(q.ss, dense::subtract_from, q.sb, l);
  } else {
    algebra.multiply(q.ss, dense::subtract_from.lower_only(), q.bs, dense::reflection(form), l, dense::plain);
  }
  finish(algebra, q, form);
}

void select_entries(Traversal& traversal, const Factors& factors, std::span<const SigmaFactors* const> parts,
                    Outputs& outputs) {
  const auto pass = [&](Seat& seat, int k, const Traversal::Above& above, Traversal::Fronts& out) {
    Substitution(traversal, seat.algebra, factors, parts, outputs).run(k, above, out);
  };
  std::vector<Form> forms(1 + parts.size(), Form::hermitian);
  forms[0] = factors.form;
  traversal.backward(Mapped::both, forms, factors, traversal.wanted_steps(), pass);
}

}  // namespace findgf::engine
