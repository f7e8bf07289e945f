#include "engine/noise.hpp"

namespace findgf::engine {
namespace {

/// With T = R_BS − 𝓛 R_SS, the block is ℛ = R_BB − 𝓛 R_BS† − T 𝓛†.
class Reduction final : public Walk::Forward {
 public:
  Reduction(Walk& walk, const Factors& factors, const HermitianPart& part, bool use_blocks, Noise& noise)
      : walk_(walk),
        algebra_(walk.algebra()),
        factors_(factors),
        part_(part),
        use_blocks_(use_blocks),
        noise_(noise) {}

  void run(int k, Walk::Inputs inputs, Block& out) override {
    const Step& step = walk_.plan().steps[k];
    const StepFactor& factor = factors_.steps[k];
    noise_.steps[k] = {};
    if (!step.has_sigma) return;
    const Layout layout = walk_.layout(step);
    const bool inherits =
        std::any_of(inputs.begin(), inputs.end(), [](const Block* in) { return !in->is_zero(); });
    const Own own = own_entries(step, layout);
    if (!inherits && own == Own::zero) return;

    const int n = factor.size;
    const int s = factor.eliminated;
    const int b = factor.kept();
    out.storage = algebra_.make(n, n, layout);
    const View& front = out.storage;
    assemble(step, factor, inputs, front);
    out.view = front.block(s, s, b, b);

    Stored passing;
    if (step.inverts) {
      noise_.steps[k] = Algebra::keep(noise_.arena, {n, s, layout});
    } else {
      passing = algebra_.make(n, s, layout);
    }
    const View& columns = step.inverts ? noise_.steps[k] : passing;
    algebra_.copy(columns, front.block(0, 0, n, s), 1, true);
    const View r_ss = columns.block(0, 0, s, s);
    const View t = columns.block(s, 0, b, s);
    const View r_bs = front.block(s, 0, b, s);
    algebra_.mirror(r_ss, Form::hermitian);

    const View& l = factor.multipliers;
    const auto lower = dense::subtract_from.lower_if(true);
    if (!inherits && own == Own::diagonal && !layout.is_shared()) {
      scale_columns(t, l, r_ss);
    } else if (use_blocks_ && step.halves.exist && !factor.is_reordered() && s == step.eliminated) {
      // R_BS has two blocks, which overlap in the corners; so has R_SS, unless Σ itself joins the halves.
      const analysis::Halves& halves = step.halves;
      if (own == Own::full) algebra_.multiply(t, dense::subtract_from, l, r_ss);
      const auto half = [&](int col, int cols, int row, int rows) {
        if (own != Own::full) {
          algebra_.multiply(t.block(0, col, b, cols), dense::subtract_from, l.block(0, col, b, cols),
                            r_ss.block(col, col, cols, cols));
        }
        algebra_.multiply(out.view.block(row, row, b - row, rows), lower, l.block(row, col, b - row, cols),
                          dense::plain, r_bs.block(row, col, rows, cols), dense::adjoint);
      };
      half(0, halves.left_eliminated, 0, halves.left_kept + halves.corners);
      half(halves.left_eliminated, s - halves.left_eliminated, halves.left_kept, b - halves.left_kept);
    } else {
      algebra_.multiply(t, dense::subtract_from, l, r_ss);
      algebra_.multiply(out.view, lower, l, dense::plain, r_bs, dense::adjoint);
    }
    algebra_.multiply(out.view, lower, t, dense::plain, l, dense::adjoint);
  }

 private:
  enum class Own { zero, diagonal, full };

  [[nodiscard]] Own own_entries(const Step& step, Layout layout) const {
    Own own = Own::zero;
    for (const Entry& entry : step.entries) {
      const bool diagonal = entry.row == entry.col;
      if (part_.below(entry.pair, diagonal) != 0.0) own = std::max(own, diagonal ? Own::diagonal : Own::full);
    }
    return layout.is_shared() ? static_cast<Own>(layout.grid->comm().reduced(static_cast<int>(own), MPI_MAX))
                              : own;
  }

  void assemble(const Step& step, const StepFactor& factor, Walk::Inputs inputs, const View& front) {
    algebra_.assemble(front, Form::hermitian, Mapped::both, [&](auto add) {
      for (std::size_t i = 0; i < inputs.size(); ++i) {
        if (!inputs[i]->is_zero()) add(*inputs[i], factor.runs(step, i));
      }
    });
    algebra_.add_entries(front, [&](auto add) {
      factor.each(step.entries, [&](int pair, int row, int col) {
        const Complex value = part_.below(pair, row == col);
        row >= col ? add(row, col, value) : add(col, row, std::conj(value));
      });
    });
  }

  /// t ← −l·diagonal.
  void scale_columns(const View& t, const View& l, const View& diagonal) {
    for (int j = 0; j < t.cols; ++j) {
      algebra_.copy(t.block(0, j, t.rows, 1), l.block(0, j, t.rows, 1), -diagonal(j, j).real());
    }
    algebra_.kernels().count(std::int64_t{t.rows} * t.cols);
  }

  Walk& walk_;
  Algebra& algebra_;
  const Factors& factors_;
  const HermitianPart& part_;
  bool use_blocks_;
  Noise& noise_;
};

}  // namespace

void reduce_noise(Walk& walk, const Factors& factors, const HermitianPart& part, bool use_blocks,
                  Noise& noise) {
  noise.arena.clear();
  Reduction pass(walk, factors, part, use_blocks, noise);
  walk.forward(Mapped::both, pass, Form::hermitian);
}

}  // namespace findgf::engine
