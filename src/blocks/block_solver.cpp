#include <map>

#include "blocks/energy_solver.hpp"
#include "blocks/lane_solver.hpp"
#include "engine/counted_call.hpp"
#include "parallel/cores.hpp"
#include "parallel/memory.hpp"
#include "threads/loops.hpp"

namespace findgf {

/// Gives a stack's energies to the lanes where that pays, and those that are left to the engine one by one.
/// Threads take an energy each, as far as there are energies and memory for that.
class [[gnu::visibility("hidden")]] BlockSolver::Implementation {
 public:
  Implementation(std::shared_ptr<const parallel::Communicator> ranks, const BlockStructure& structure,
                 const Options& options)
      : comm(std::move(ranks)),
        options_(options),
        pattern_(*comm, structure, options),
        plan_(*comm, pattern_, options, /*in_lanes=*/false),
        work_(analysis::work_of(plan_.plan.steps)) {
    const parallel::Threads threads = parallel::threads_for(*comm, options.threads);
    options_.threads = threads.count;
    options_.memory_limit = std::max<std::int64_t>(1, parallel::memory_room(*comm, options.memory_limit));
    statistics = solvers_.emplace_back(*comm, pattern_, plan_, options_).statistics();
    statistics.threads = threads.count;
    statistics.note = threads.note;
  }

  void solve(const blocks::Call& call) {
    engine::restart_counts(statistics);
    statistics.delayed_pivots = statistics.energies_in_lanes = 0;
    statistics.residual.reset();
    statistics.warnings.clear();
    std::int64_t energies = 0;
    comm->together([&] { energies = blocks::checked_energies(*comm, pattern_, call); });
    if (energies > 1 && !lanes_ && blocks::LaneSolver::may_suit(*comm, pattern_, options_))
      lanes_.emplace(*comm, pattern_, options_);
    std::vector<char> is_solved(std::max<std::int64_t>(energies, 1));
    Warnings warnings;
    threads::with_team(
        analysis::threads_worth(work_ * static_cast<double>(is_solved.size()), options_.threads), [&] {
          if (energies > 1 && lanes_) lanes_->solve(call, is_solved, statistics);
          std::vector<std::int64_t> left;
          for (std::int64_t energy = 0; energy < std::ssize(is_solved); ++energy) {
            if (is_solved[energy] == 0) left.push_back(energy);
          }
          warnings = solve_one_by_one(call, left, energies > 0);
        });
    statistics.has_lost_digits = !warnings.empty();
    for (const auto& [text, at] : warnings) {
      const std::string others = at.size() > 1 ? " and at " + std::to_string(at.size() - 1) + " more" : "";
      statistics.warnings.push_back(
          energies == 0 ? text : where(std::ranges::min(at)).append(others).append(": " + text));
    }
  }

  std::int64_t multiply_adds() {
    std::int64_t sum = lanes_ ? lanes_->multiply_adds() : 0;
    for (blocks::EnergySolver& solver : solvers_) sum += solver.multiply_adds();
    return sum;
  }

  const std::shared_ptr<const parallel::Communicator> comm;
  Statistics statistics;

 private:
  using Warnings = std::map<std::string, std::vector<std::int64_t>>;  // with their energies

  [[nodiscard]] std::string where(std::int64_t energy) const {
    return "at index " + std::to_string(pattern_.base + energy) + " of the stack";
  }

  Warnings solve_one_by_one(const blocks::Call& call, std::span<const std::int64_t> energies, bool is_stack) {
    const double fit =
        static_cast<double>(options_.memory_limit) / solvers_.front().bytes_for(call.sigmas.size());
    const auto count = static_cast<int>(energies.size());
    const int seats =
        comm->size() > 1
            ? 1
            : std::max(1, static_cast<int>(std::min<double>(std::min(count, threads::width()), fit)));
    Options each = options_;
    each.threads = threads::width() / seats;
    while (std::ssize(solvers_) < seats) solvers_.emplace_back(*comm, pattern_, plan_, each);
    Warnings warnings;
    std::mutex mutex;
    threads::each_seated(count, seats, [&](int k, int seat) {
      const threads::Width wide(std::min(each.threads, solvers_[seat].threads()));
      try {
        comm->together([&] { solvers_[seat].solve(call, energies[k]); });
      } catch (const Error& error) {
        if (!is_stack || error.failure() == Failure::memory) throw;
        throw Error(error.failure(), where(energies[k]) + ": " + error.what());
      }
      const Statistics& own = solvers_[seat].statistics();
      const std::scoped_lock lock(mutex);
      statistics.delayed_pivots += own.delayed_pivots;
      statistics.residual = std::max(statistics.residual, own.residual);
      for (const std::string& text : own.warnings) warnings[text].push_back(energies[k]);
      if (k + 1 < count) return;
      statistics.pivot_threshold = own.pivot_threshold;
      statistics.factorisation = own.factorisation;
      statistics.bytes_needed = seats * own.bytes_needed;
    });
    return warnings;
  }

  Options options_;
  const blocks::Pattern pattern_;
  const blocks::BlockPlan plan_;
  const double work_;                         // of one energy
  std::deque<blocks::EnergySolver> solvers_;  // by seat
  std::optional<blocks::LaneSolver> lanes_;
};

BlockPositions tridiagonal_blocks(Index count, Index first, Index end, Index base) {
  if (first < base || first > end || end - base > count) {
    throw Error(Failure::input, "the block rows from " + std::to_string(first) + " up to before " +
                                    std::to_string(end) + " are not among the " + std::to_string(count) +
                                    " that there are, which count from " + std::to_string(base));
  }
  BlockPositions positions;
  for (const auto& [down, along] : {std::pair(0, 0), std::pair(1, 0), std::pair(0, 1)}) {
    for (Index i = first; i < end && i + down + along - base < count; ++i) {
      positions.rows.push_back(i + down);
      positions.cols.push_back(i + along);
    }
  }
  return positions;
}

BlockSolver::BlockSolver(MPI_Comm comm, const BlockStructure& structure, const Options& options) {
  const auto own = parallel::Communicator::duplicate(comm).shared();
  std::unique_ptr<Implementation> made;
  own->together([&] { made = std::make_unique<Implementation>(own, structure, options); });
  implementation_ = std::move(made);
}

BlockSolver::BlockSolver(BlockSolver&&) noexcept = default;
BlockSolver& BlockSolver::operator=(BlockSolver&&) noexcept = default;
BlockSolver::~BlockSolver() = default;

void BlockSolver::solve(std::span<const InputBlock> a, std::span<const std::span<const InputBlock>> sigmas,
                        std::span<const OutputBlock> gr, std::span<const std::span<const OutputBlock>> gless,
                        Symmetry of_a, Symmetry of_sigmas) {
  Implementation& self = *implementation_;
  engine::run_counted(*self.comm, self, self.statistics, [&] {
    blocks::Call call{a, sigmas, {gr}, of_a, of_sigmas};
    call.results.insert(call.results.end(), gless.begin(), gless.end());
    self.solve(call);
  });
}

const Statistics& BlockSolver::statistics() const {
  return implementation_->statistics;
}

}  // namespace findgf
