#include "blocks/lane_passes.hpp"

#include "dense/kernels.hpp"

namespace findgf::blocks {
namespace {

using analysis::Step;
using dense::adjoint;
using dense::Form;
using dense::IndexRun;
using dense::plain;
using LaneQuarters = dense::Quarters<LaneMatrix>;

/// Calls visit(piece of the block, piece of the front) for all of an input.
template <class Visit>
void each_piece(const LaneMatrix& block, const LaneMatrix& front, dense::ExtendAddMap runs, Visit visit) {
  for (const IndexRun& cols : runs) {
    for (const IndexRun& rows : runs)
      visit(block.block(rows.from, cols.from, rows.length, cols.length),
            front.block(rows.to, cols.to, rows.length, cols.length));
  }
}

bool inputs_reach_kept(const Step& step) {
  return std::ranges::any_of(step.inputs, [&](const analysis::Input& input) {
    return std::ranges::any_of(input.runs,
                               [&](const IndexRun& run) { return run.to + run.length > step.eliminated; });
  });
}

}  // namespace

LanePasses::LanePasses(const LaneGroup& group, dense::Arena& factors, LaneSource a, Form form,
                       std::span<const LaneSource> parts)
    : group_(group),
      kernels_(group.kernels),
      steps_(group.plan.plan.steps),
      a_(a),
      form_(form),
      parts_(parts),
      fronts_(steps_.size()),
      growth_(group.layout.lanes()) {
  factors.clear();
  for (const Step& step : steps_) {
    factors_.push_back(
        factors.take((1 + parts.size()) * group.layout.doubles(step.size(), step.eliminated) +
                     (form == Form::general ? group.layout.doubles(step.eliminated, step.kept) : 0)));
  }
}

LaneMatrix LanePasses::columns(int k, std::size_t m) const {
  const Step& step = steps_[k];
  return group_.layout.at(factors_[k] + m * group_.layout.doubles(step.size(), step.eliminated), step.size(),
                          step.eliminated);
}

LaneMatrix LanePasses::x_of(int k) const {
  const Step& step = steps_[k];
  if (form_ == Form::general)
    return group_.layout.at(columns(k, 1 + parts_.size()).data, step.eliminated, step.kept);
  return LaneQuarters(columns(k, 0), step.eliminated).bs.transposed();
}

void LanePasses::multiply(const LaneMatrix& c, dense::Update update, const LaneMatrix& a, dense::Op op_a,
                          const LaneMatrix& b, dense::Op op_b) {
  multiply_adds_ += dense::entry_count(c.rows, c.cols, update.lower) * (op_a.transpose ? a.rows : a.cols);
  kernels_.multiply_lanes(c, update, a, op_a, b, op_b);
}

void LanePasses::Coupling::take(const dense::BlockKernels& kernels, const LaneMatrix& block) {
  constexpr int least_entries = 16;
  constexpr int one_in = 4;
  matrix = block;
  const int entries = block.rows * block.cols;
  nonzero.resize(entries / one_in);
  const int count = entries < least_entries ? -1 : kernels.find_nonzero_lanes(block, nonzero);
  is_sparse = count >= 0;
  if (is_sparse) nonzero.resize(count);
}

void LanePasses::multiply(const LaneMatrix& c, dense::Update update, const Coupling& a, const LaneMatrix& b,
                          dense::Op op_b) {
  if (!a.is_sparse) return multiply(c, update, a.matrix, plain, b, op_b);
  multiply_adds_ += std::ssize(a.nonzero) * (update.lower ? (c.cols + 1) / 2 : c.cols);
  kernels_.multiply_sparse_lanes(c, update, a.matrix, a.nonzero, b, op_b);
}

/// Returns whether the block between S and B can be other than zero.
bool LanePasses::assemble(int k, std::size_t m, const LaneSource& source) {
  const Step& step = steps_[k];
  const LaneMatrix front = fronts_[k][m];
  const int s = step.eliminated;
  const bool needs_upper = m == 0 && form_ == Form::general;
  bool reaches_kept = inputs_reach_kept(step);
  kernels_.zero_lanes(front);
  for (const analysis::Input& input : step.inputs) {
    each_piece(LaneQuarters(fronts_[input.from.step][m], steps_[input.from.step].eliminated).bb, front,
               input.runs, [&](const LaneMatrix& from, const LaneMatrix& to) {
                 kernels_.mix_lanes(to, from, {.accumulate = true});
               });
  }
  for (const auto& [pair, row, col] : step.entries) {
    if (!source.has(pair)) continue;
    const auto& [high, low, place] = group_.plan.pairs[pair];
    if (needs_upper || col < s || row >= s)
      source.load(group_, front.block(row, col, high.width, low.width), 2 * pair, true);
    if (row != col && (needs_upper || row < s || col >= s))
      source.load(group_, front.block(col, row, low.width, high.width), 2 * pair + 1, true);
    reaches_kept = reaches_kept || std::max(row, col) >= s;
  }
  return reaches_kept;
}

/// The rounding of an inverse, and of a product with one, is small on one side in the directions that the
/// step below multiplies most. An average keeps that, where mirroring a triangle would not.
void LanePasses::copy_as(Form form, const LaneMatrix& target, const LaneMatrix& source) const {
  kernels_.mix_lanes(target, source, {form == Form::general ? 1 : 0.5});
  if (form != Form::general)
    kernels_.mix_lanes(target, source.transposed(), {0.5, form == Form::hermitian, true});
}

void LanePasses::eliminate_a(int k) {
  const int s = steps_[k].eliminated;
  const LaneQuarters f(fronts_[k][0], s);
  const LaneQuarters stored(columns(k, 0), s);
  const LaneMatrix& d = stored.ss;
  const LaneMatrix& l = stored.bs;
  kernels_.invert_lanes(f.ss, largest_multiplier, growth_.data());
  multiply_adds_ += std::int64_t{s} * s * s;
  copy_as(form_, d, f.ss);
  if (form_ == Form::general) {
    coupling_.take(kernels_, f.sb.transposed());
    multiply(x_of(k).transposed(), dense::assign, coupling_, d, dense::transposed);
    kernels_.raise_lanes(x_of(k), growth_.data());
  }
  coupling_.take(kernels_, f.bs);
  multiply(l, dense::assign, coupling_, d, plain);
  kernels_.raise_lanes(l, growth_.data());
  multiply(f.bb, dense::subtract_from.lower_if(form_ != Form::general), coupling_, x_of(k), plain);
  if (form_ != Form::general) kernels_.mirror_lanes(f.bb, f.bb.rows, form_);
}

/// With P = D R_SS D† and V = T D† = R_BS D† − F_BS P:  ℛ = R_BB − R_BS D† F_BS† − F_BS V†.
void LanePasses::reduce_sigma(int k, std::size_t m, bool reaches_kept) {
  const int s = steps_[k].eliminated;
  const LaneQuarters r(fronts_[k][m], s);
  const LaneMatrix d = LaneQuarters(columns(k, 0), s).ss;
  const LaneQuarters stored(columns(k, m), s);
  const LaneMatrix& p = stored.ss;
  const LaneMatrix& v = stored.bs;
  const LaneBuffer half(group_, s, s);
  multiply(half, dense::assign, r.ss, plain, d, adjoint);
  multiply(r.ss, dense::assign, d, plain, half, plain);
  copy_as(Form::hermitian, p, r.ss);
  if (reaches_kept) {
    multiply(v, dense::assign, r.bs, plain, d, adjoint);
    multiply(r.bb, dense::subtract_from.lower_only(), v, plain, coupling_.matrix, adjoint);
  }
  multiply(v, {-1, reaches_kept}, coupling_, p, plain);
  multiply(r.bb, dense::subtract_from.lower_only(), coupling_, v, adjoint);
  kernels_.mirror_lanes(r.bb, r.bb.rows, Form::hermitian);
}

void LanePasses::eliminate() {
  const dense::FlushSubnormals flush;
  const auto count = static_cast<int>(1 + parts_.size());
  for (int k = 0; k < std::ssize(steps_); ++k) {
    const Step& step = steps_[k];
    fronts_[k].all = LaneBuffer(group_, step.size(), count * step.size());
    assemble(k, 0, a_);
    eliminate_a(k);
    for (int m = 1; m < count; ++m) reduce_sigma(k, m, assemble(k, m, parts_[m - 1]));
    for (const analysis::Input& input : step.inputs) fronts_[input.from.step] = {};
  }
  fronts_.back() = {};
}

/// G_BB or K_BB. Where it is in one piece above and no step below needs it, it stays there.
LaneMatrix LanePasses::kept_block(int k, std::size_t m) {
  const Step& step = steps_[k];
  const LaneMatrix own = LaneQuarters(fronts_[k][m], step.eliminated).bb;
  if (step.parent.step < 0) return own;
  const LaneMatrix above = fronts_[step.parent.step][m];
  const dense::ExtendAddMap runs = steps_[step.parent.step].inputs[step.parent.input].runs;
  if (runs.size() == 1 && !inputs_reach_kept(step))
    return above.block(runs[0].to, runs[0].to, step.kept, step.kept);
  each_piece(own, above, runs,
             [&](const LaneMatrix& to, const LaneMatrix& from) { kernels_.mix_lanes(to, from, {}); });
  return own;
}

void LanePasses::substitute_retarded(int k, const LaneMatrix& g_bb) {
  const int s = steps_[k].eliminated;
  const LaneQuarters g(fronts_[k][0], s);
  const LaneQuarters stored(columns(k, 0), s);
  const LaneMatrix x = x_of(k);
  multiply(g.bs, dense::assign_negated, g_bb, plain, stored.bs, plain);
  kernels_.mix_lanes(g.ss, stored.ss, {});
  multiply(g.ss, dense::subtract_from.lower_if(form_ != Form::general), x, plain, g.bs, plain);
  if (form_ != Form::general) return kernels_.mirror_lanes(fronts_[k][0], s, form_);
  multiply(g.sb, dense::assign_negated, x, plain, g_bb, plain);
}

/// With Q = G_BB V:  K_BS = Q − K_BB X†  and  K_SS = P − X Q − K_SB X†.
void LanePasses::substitute_lesser(int k, std::size_t m, const LaneMatrix& g_bb) {
  const int s = steps_[k].eliminated;
  const LaneQuarters lesser(fronts_[k][m], s);
  const LaneQuarters stored(columns(k, m), s);
  const LaneMatrix x = x_of(k);
  constexpr dense::Update subtract_lower = dense::subtract_from.lower_only();
  multiply(lesser.bs, dense::assign, g_bb, plain, stored.bs, plain);
  kernels_.mix_lanes(lesser.ss, stored.ss, {});
  multiply(lesser.ss, subtract_lower, x, plain, lesser.bs, plain);
  multiply(lesser.bs, dense::subtract_from, kept_block(k, m), plain, x, adjoint);
  multiply(lesser.ss, subtract_lower, lesser.bs, adjoint, x, adjoint);
  kernels_.mirror_lanes(fronts_[k][m], s, Form::hermitian);
}

void LanePasses::substitute(LaneOutputs& outputs) {
  const dense::FlushSubnormals flush;
  std::vector<LaneMatrix> fronts(1 + parts_.size());
  for (int k = static_cast<int>(steps_.size()); k-- > 0;) {
    const Step& step = steps_[k];
    fronts_[k] = {LaneBuffer(group_, step.size(), static_cast<int>(fronts.size()) * step.size()),
                  static_cast<int>(step.inputs.size())};
    outputs.expect(step);
    const int parent = step.parent.step;
    const LaneMatrix g_bb = kept_block(k, 0);
    for (std::size_t m = 0; m < fronts.size(); ++m) {
      fronts[m] = fronts_[k][m];
      m == 0 ? substitute_retarded(k, g_bb) : substitute_lesser(k, m, g_bb);
    }
    if (parent >= 0 && --fronts_[parent].waiting == 0) fronts_[parent] = {};
    outputs.read(step, fronts);
    if (step.inputs.empty()) fronts_[k] = {};
  }
}

}  // namespace findgf::blocks
