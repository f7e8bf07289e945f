#pragma once

#include "blocks/lane_outputs.hpp"

namespace findgf::blocks {

/// The engine's passes for a group of energies in lanes. All lanes take the pivots in one order and delay
/// none, so a step is a few products, and its factors have the planned sizes.
class LanePasses {
 public:
  /// A lane has failed if a multiplier is larger. The residuals then vouch for the others.
  static constexpr double largest_multiplier = 200;

  /// `factors` is cleared, and `parts` are the Hermitian parts of all Σ.
  LanePasses(const LaneGroup& group, dense::Arena& factors, LaneSource a, dense::Form form,
             std::span<const LaneSource> parts);

  void eliminate();
  void substitute(LaneOutputs& outputs);

  /// Each lane's largest multiplier.
  [[nodiscard]] std::span<const double> growth() const { return growth_; }
  /// For each energy.
  [[nodiscard]] std::int64_t multiply_adds() const { return multiply_adds_; }

 private:
  /// A step's front of A or Gr, and beside it one for each part.
  struct Fronts {
    LaneBuffer all;
    int waiting = 0;

    LaneMatrix operator[](std::size_t m) const {
      return all.block(0, static_cast<int>(m) * all.rows, all.rows, all.rows);
    }
  };
  /// F_BS or F_SBᵀ. Between the layers of a tight-binding model, nearly all of it is zero.
  struct Coupling {
    LaneMatrix matrix;
    std::vector<dense::Place> nonzero;
    bool is_sparse = false;

    void take(const dense::BlockKernels& kernels, const LaneMatrix& block);
  };
  /// A step's factors: [D; 𝓛], and for each part [D R_SS D†; T D†]. X follows if A is general.
  [[nodiscard]] LaneMatrix columns(int k, std::size_t m) const;
  [[nodiscard]] LaneMatrix x_of(int k) const;

  bool assemble(int k, std::size_t m, const LaneSource& source);
  void copy_as(dense::Form form, const LaneMatrix& target, const LaneMatrix& source) const;
  void eliminate_a(int k);
  void reduce_sigma(int k, std::size_t m, bool reaches_kept);
  [[nodiscard]] LaneMatrix kept_block(int k, std::size_t m);
  void substitute_retarded(int k, const LaneMatrix& g_bb);
  void substitute_lesser(int k, std::size_t m, const LaneMatrix& g_bb);
  void multiply(const LaneMatrix& c, dense::Update update, const Coupling& a, const LaneMatrix& b,
                dense::Op op_b);
  void multiply(const LaneMatrix& c, dense::Update update, const LaneMatrix& a, dense::Op op_a,
                const LaneMatrix& b, dense::Op op_b);

  const LaneGroup& group_;
  const dense::BlockKernels& kernels_;
  std::span<const analysis::Step> steps_;
  LaneSource a_;
  dense::Form form_;
  std::span<const LaneSource> parts_;
  std::vector<double*> factors_;
  std::vector<Fronts> fronts_;
  Coupling coupling_;  // F_BS of the step at hand
  std::vector<double> growth_;
  std::int64_t multiply_adds_ = 0;
};

}  // namespace findgf::blocks
