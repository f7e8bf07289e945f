#include "engine/reduce_sigma.hpp"

#include "engine/updates.hpp"

namespace findgf::engine {
namespace {

/// A step on Σ: assemble the front, and update it to ℛ.
class Reduction {
 public:
  Reduction(const Traversal& traversal, Seat& seat, const Factors& factors, const EntriesOfSigma& part,
            Merge merge, SigmaFactors& sigma_factors)
      : traversal_(traversal),
        seat_(seat),
        factors_(factors),
        part_(part),
        merge_(merge),
        sigma_factors_(sigma_factors) {}

  void run(int k, Traversal::Inputs inputs, Block& out) {
    const Step& step = traversal_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    sigma_factors_.steps[k] = {};
    if (!step.has_sigma) return;
    const Layout layout = traversal_.layout(step);
    const bool inherits =
        std::any_of(inputs.begin(), inputs.end(), [](const Block* in) { return !in->is_zero(); });
    const Own own = own_entries(step, layout);
    if (!inherits && own == Own::zero) return;

    const int n = factor.size;
    const int s = factor.eliminated;
    out.storage = algebra_.make(n, n, layout);
    const View& front = out.storage;
    assemble(step, factor, inputs, front);

    SigmaShape shape = SigmaShape::full;
    if (!inherits && own == Own::diagonal && !layout.is_shared()) {
      shape = SigmaShape::diagonal;
    } else if (merge_ != Merge::dense && step.halves.exist && !factor.is_reordered() &&
               s == step.eliminated) {
      shape = own == Own::full ? SigmaShape::joined_halves : SigmaShape::apart_halves;
    }
    // What is stored is worked out in its place.
    const OwningMatrix passing = step.inverts ? OwningMatrix() : algebra_.make(n, s, layout);
    if (step.inverts) sigma_factors_.steps[k] = seat_.keep(sigma_factors_.store, {n, s, layout});
    update_sigma(algebra_, step, front, factor.multipliers, shape,
                 step.inverts ? sigma_factors_.steps[k] : View(passing));
    out.view = front.block(s, s, n - s, n - s);
  }

 private:
  using Own = EntriesOfSigma::Own;

  [[nodiscard]] Own own_entries(const Step& step, Layout layout) const {
    const Own own = part_.own(step);
    return layout.is_shared() ? static_cast<Own>(layout.grid->comm().reduced(static_cast<int>(own), MPI_MAX))
                              : own;
  }

  void assemble(const Step& step, const StepFactor& factor, Traversal::Inputs inputs, const View& front) {
    algebra_.assemble(front, Form::hermitian, Mapped::both, [&](auto add) {
      for (std::size_t i = 0; i < inputs.size(); ++i) {
        if (!inputs[i]->is_zero()) add(*inputs[i], factor.runs(step, i));
      }
    });
    part_.add(step, factor, front);
  }

  const Traversal& traversal_;
  Seat& seat_;
  Algebra& algebra_ = seat_.algebra;
  const Factors& factors_;
  const EntriesOfSigma& part_;
  Merge merge_;
  SigmaFactors& sigma_factors_;
};

}  // namespace

void reduce_sigma(Traversal& traversal, const Factors& factors, const EntriesOfSigma& part, Merge merge,
                  SigmaFactors& sigma_factors) {
  sigma_factors.steps.resize(factors.steps.size());
  sigma_factors.store.clear(traversal.seats());
  const auto pass = [&](Seat& seat, int k, Traversal::Inputs inputs, Block& out) {
    Reduction(traversal, seat, factors, part, merge, sigma_factors).run(k, inputs, out);
  };
  traversal.forward(Mapped::both, pass, Form::hermitian);
}

}  // namespace findgf::engine
