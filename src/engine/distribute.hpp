#pragma once

#include "engine/pair_chunks.hpp"

namespace findgf::engine {

/// Throws unless the options and this rank's share of the structure make sense by themselves.
void validate(const Structure& structure, const Options& options);
void validate_indices(std::span<const Index> indices, Index base, Index count, const std::string& name);

/// Throws unless all ranks give so many Σ, and a result for each. Collective.
void require_as_many_results(const parallel::Communicator& comm, std::size_t sigmas, std::size_t results);

/// Our vector kernels beat PBLAS on every process grid, so with them `automatic` is `own`.
Options resolved(Options options);

/// Throws unless each rank's `need` is within its `limit`, and says what would help. Collective.
void require_memory(const parallel::Communicator& comm, double need, std::int64_t limit, Index rows,
                    const char* what);
/// Throws unless the structure makes sense and its analysis fits in memory. Collective.
void require_analysable(const parallel::Communicator& comm, const Structure& structure,
                        const Options& options);

/// A rank's part of the analysis, as plain data.
struct Planned {
  analysis::RankPlan plan;
  std::vector<Index> wanted_rows;
  std::vector<Index> wanted_cols;
  bool has_sigma = false;  ///< on any rank
  /// Of this rank's entries of A, Σ< and the results, numbered over all ranks.
  std::vector<int> a_slots;
  std::vector<int> sigma_slots;
  std::vector<int> wanted_slots;
};

/// The same with the scatter plans between the caller's arrays and the slots.
struct Analysis : Planned {
  parallel::ScatterPlan a;
  parallel::ScatterPlan sigma;
  parallel::ScatterPlan wanted;
  parallel::ScatterPlan ghosts;  ///< from the slots after the owned pairs' to their owners
  PairChunks chunks;
};

// These are collective.
Planned analyse(const parallel::Communicator& comm, const Structure& structure, const Options& options);
/// The first rank makes the whole plan. With `widths`, the structure counts blocks of so many rows.
Planned analyse_on_first_rank(const parallel::Communicator& comm, const Structure& structure,
                              const Options& options, std::span<const int> widths = {},
                              bool in_lanes = false);
/// Gives the first peer's part to the others, which have to have the same share of the structure.
void pass_on(const parallel::Communicator& peers, const Structure& structure, Planned& planned);
Analysis connect(const parallel::Communicator& comm, Planned planned);

}  // namespace findgf::engine
