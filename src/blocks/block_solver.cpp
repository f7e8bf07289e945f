#include "blocks/energy_solver.hpp"
#include "blocks/lane_solver.hpp"
#include "engine/counted_call.hpp"

namespace findgf {

/// Gives a stack's energies to the lanes where that pays, and those that are left to the engine one by one.
class [[gnu::visibility("hidden")]] BlockSolver::Implementation {
 public:
  Implementation(std::shared_ptr<const parallel::Communicator> ranks, const BlockStructure& structure,
                 const Options& options)
      : comm(std::move(ranks)),
        options_(options),
        pattern_(*comm, structure, options),
        alone_(*comm, pattern_, options) {
    statistics = alone_.statistics();
  }

  void solve(const blocks::Call& call) {
    engine::restart_counts(statistics);
    statistics.delayed_pivots = statistics.energies_in_lanes = 0;
    statistics.residual.reset();
    statistics.warnings.clear();
    std::int64_t energies = 0;
    comm->together([&] { energies = blocks::checked_energies(*comm, pattern_, call); });
    if (energies > 1 && !lanes_ && blocks::LaneSolver::may_suit(*comm, pattern_, options_))
      lanes_.emplace(*comm, pattern_, options_, kernels());
    std::vector<bool> is_solved(std::max<std::int64_t>(energies, 1));
    if (energies > 1 && lanes_) lanes_->solve(call, is_solved, statistics);
    std::vector<Warning> warnings;
    for (std::int64_t energy = 0; energy < std::ssize(is_solved); ++energy) {
      if (!is_solved[energy]) solve_alone(call, energy, energies > 0, warnings);
    }
    statistics.has_lost_digits = !warnings.empty();
    for (const auto& [text, first, others] : warnings) {
      statistics.warnings.push_back(
          (energies == 0
               ? ""
               : where(first) + (others > 0 ? " and at " + std::to_string(others) + " more: " : ": ")) +
          text);
    }
  }

  dense::Kernels& kernels() {
    return alone_.kernels();
  }

  const std::shared_ptr<const parallel::Communicator> comm;
  Statistics statistics;

 private:
  struct Warning {
    std::string text;
    std::int64_t first_energy;
    std::int64_t other_energies = 0;
  };

  [[nodiscard]] std::string where(std::int64_t energy) const {
    return "at index " + std::to_string(pattern_.base + energy) + " of the stack";
  }

  void solve_alone(const blocks::Call& call, std::int64_t energy, bool is_stack,
                   std::vector<Warning>& warnings) {
    try {
      comm->together([&] { alone_.solve(call, energy); });
    } catch (const Error& error) {
      if (!is_stack || error.failure() == Failure::memory) throw;
      throw Error(error.failure(), where(energy) + ": " + error.what());
    }
    const Statistics& last = alone_.statistics();
    statistics.delayed_pivots += last.delayed_pivots;
    statistics.residual = std::max(statistics.residual, last.residual);
    statistics.pivot_threshold = last.pivot_threshold;
    statistics.factorisation = last.factorisation;
    statistics.bytes_needed = last.bytes_needed;
    for (const std::string& text : last.warnings) {
      const auto known = std::ranges::find(warnings, text, &Warning::text);
      known == warnings.end() ? warnings.push_back({text, energy}) : void(++known->other_energies);
    }
  }

  const Options options_;
  const blocks::Pattern pattern_;
  blocks::EnergySolver alone_;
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
  engine::run_counted(*self.comm, self.kernels(), self.statistics, [&] {
    blocks::Call call{a, sigmas, {gr}, of_a, of_sigmas};
    call.results.insert(call.results.end(), gless.begin(), gless.end());
    self.solve(call);
  });
}

const Statistics& BlockSolver::statistics() const {
  return implementation_->statistics;
}

}  // namespace findgf
