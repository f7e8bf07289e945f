#include "blocks/lane_solver.hpp"

#include <atomic>

#include "blocks/lane_passes.hpp"
#include "blocks/tiles.hpp"
#include "parallel/memory.hpp"
#include "threads/loops.hpp"

namespace findgf::blocks {
namespace {

using dense::Form;

// Beyond this, a front has enough rows to fill vectors by itself, and in lanes it would leave the cache.
constexpr int widest_front = 36;
// Tiny fronts take several vectors at once, which share the time of each call, while they stay in the
// first-level cache and their factors in the last.
constexpr double front_bytes = 24e3;
constexpr double factor_bytes = 8e6;
constexpr int most_vectors = 16;
// Results of more than this will have left every cache before the caller reads them.
constexpr double cache_bytes = 40e6;

LaneSource averaged(const Inputs& inputs, std::optional<engine::Survey::Kind> kind, Complex factor) {
  if (!kind) return {&inputs, factor};
  dense::Mix across = half_reflected(*kind);
  across.factor *= factor;
  return {&inputs, 0.5 * factor, across};
}

}  // namespace

/// A call's blocks at their slots.
struct LaneSolver::Stack {
  const Call& call;
  std::span<char> is_solved;
  Statistics& statistics;
  std::vector<Inputs> inputs{};                        // A, and then each Σ
  std::vector<std::vector<LaneSurveyor>> surveyors{};  // by seat
  std::vector<Results> results{};
  double result_bytes = 0;
  std::mutex mutex{};  // for the statistics
};

bool LaneSolver::may_suit(const Communicator& comm, const Pattern& pattern, const Options& options) {
  return comm.size() == 1 && !options.use_blas && pattern.size() <= widest_front * std::ssize(pattern.sizes);
}

LaneSolver::LaneSolver(const Communicator& comm, const Pattern& pattern, const Options& options,
                       const dense::BlockKernels& table)
    : comm_(comm),
      plan_(comm, pattern, options, /*in_lanes=*/true),
      table_(table),
      use_symmetry_(options.use_symmetry),
      memory_limit_(static_cast<double>(parallel::memory_room(comm, options.memory_limit))) {
  double work = 0;
  for (const analysis::Step& step : plan_.plan.steps) {
    const double n = step.size();
    largest_front_ = std::max(largest_front_, step.size());
    work += step.eliminated * n * n;
    typical_front_ += step.eliminated * n * n * n;
    factor_entries_ += step.eliminated * (n + step.kept + 3);
  }
  typical_front_ /= work;
}

int LaneSolver::group_size(std::size_t sigmas) const {
  const double entry_bytes = static_cast<double>(sizeof(Complex)) * table_.lanes;
  const double front = entry_bytes * largest_front_ * largest_front_;
  const double factors = entry_bytes * factor_entries_ * static_cast<double>(1 + sigmas);
  const auto vectors = static_cast<int>(std::clamp<double>(
      std::min(front_bytes / front, std::max(2.0, factor_bytes / factors)), 1, most_vectors));
  const int size = vectors * table_.lanes;
  return typical_front_ <= widest_front && bytes_of_group(size, sigmas) <= memory_limit_ / 2 ? size : 0;
}

double LaneSolver::bytes_of_group(int energies, std::size_t sigmas) const {
  // A Σ may have two parts, and a few fronts wait at a time.
  return 2.0 * sizeof(Complex) * energies * (factor_entries_ + 4.0 * largest_front_ * largest_front_) *
         static_cast<double>(1 + sigmas);
}

void LaneSolver::solve_group(const LaneGroup& group, Stack& stack, int seat) {
  const Call& call = stack.call;
  std::vector<engine::Survey> surveys;
  for (LaneSurveyor& surveyor : stack.surveyors[seat]) {
    const std::optional<engine::Survey> found = surveyor.survey(group);
    if (!found) return;  // the engine names the value
    surveys.push_back(*found);
  }
  surveys[0].nonpositive_diagonal = 1;  // lanes have no use for Cholesky
  const engine::SymmetryOfA symmetry = engine::symmetry_of_a(surveys[0], call.of_a, use_symmetry_);
  const Form form = symmetry.form == Form::symmetric ? Form::symmetric : Form::general;
  const LaneSource a = averaged(stack.inputs[0], symmetry.imposed, 1);

  std::vector<LaneSource> parts;
  parts.reserve(2 * call.sigmas.size());
  std::vector<LaneOutputs::Sigma> sigmas;
  for (std::size_t m = 0; m < call.sigmas.size(); ++m) {
    const engine::SigmaParts found = engine::parts_of_sigma(surveys[m + 1], call.of_sigmas, use_symmetry_,
                                                            engine::sigma_name(m, call.sigmas.size()));
    const std::span<const Complex> phases = found.phases();
    for (const Complex phase : phases) {
      const auto kind = phase.imag() == 0 ? engine::Survey::hermitian : engine::Survey::skew;
      parts.push_back(
          averaged(stack.inputs[m + 1], phases.size() == 1 ? found.imposed : kind, std::conj(phase)));
    }
    sigmas.push_back({std::span(parts).last(phases.size()), phases});
  }

  LanePasses passes(group, rooms_[seat].factors, a, form, parts);
  passes.eliminate();
  LaneOutputs outputs(group, a, sigmas, stack.results, stack.result_bytes > cache_bytes);
  passes.substitute(outputs);
  std::atomic_thread_fence(std::memory_order_seq_cst);
  const std::vector<double> residuals = outputs.residuals(passes.growth());
  const std::scoped_lock lock(stack.mutex);
  Statistics& statistics = stack.statistics;
  multiply_adds_ += passes.multiply_adds() * group.energies;
  statistics.factorisation = form == Form::general ? "lu" : "ldlt";
  statistics.pivot_threshold = 1 / LanePasses::largest_multiplier;
  for (int lane = 0; lane < group.energies; ++lane) {
    if (passes.growth()[lane] > LanePasses::largest_multiplier || std::isinf(residuals[lane])) continue;
    stack.is_solved[group.first + lane] = 1;
    ++statistics.energies_in_lanes;
    statistics.residual = std::max(statistics.residual.value_or(0), residuals[lane]);
  }
}

void LaneSolver::solve(const Call& call, std::span<char> is_solved, Statistics& statistics) {
  const int size = group_size(call.sigmas.size());
  if (size == 0) return;
  Stack stack{call, is_solved, statistics};
  stack.inputs.emplace_back(comm_, plan_, plan_.a, call.a, 0);
  for (const std::span<const InputBlock> sigma : call.sigmas)
    stack.inputs.emplace_back(comm_, plan_, plan_.sigma, sigma, 0);
  for (const std::span<const OutputBlock> wanted : call.results)
    stack.results.emplace_back(comm_, plan_, wanted, 0);
  for (const OutputBlock& block : call.results[0])
    stack.result_bytes += static_cast<double>(sizeof(Complex) * is_solved.size() * call.results.size()) *
                          block.rows * block.cols;
  const auto groups = static_cast<int>((std::ssize(is_solved) + size - 1) / size);
  const auto seats = static_cast<int>(std::min<double>(
      std::min(groups, threads::width()), memory_limit_ / 2 / bytes_of_group(size, call.sigmas.size())));
  for (int seat = 0; seat < seats; ++seat) {
    if (seat == std::ssize(rooms_))
      rooms_.emplace_back().factors.expect(
          static_cast<std::size_t>(1.25 * sizeof(Complex) * size * factor_entries_) *
          (1 + call.sigmas.size()));
    std::vector<LaneSurveyor>& own = stack.surveyors.emplace_back();
    for (const Inputs& inputs : stack.inputs) own.emplace_back(inputs, !own.empty());
  }
  threads::each_seated(groups, seats, [&](int number, int seat) {
    const std::int64_t first = std::int64_t{number} * size;
    const auto energies = static_cast<int>(std::min<std::int64_t>(size, std::ssize(is_solved) - first));
    // With most lanes empty, only the smallest fronts still gain.
    if (typical_front_ * table_.lanes > 2.0 * widest_front * energies) return;
    solve_group({table_, plan_, rooms_[seat].workspace, first, energies}, stack, seat);
  });
}

}  // namespace findgf::blocks
