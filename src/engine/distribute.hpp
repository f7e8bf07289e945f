#pragma once

#include "analysis/rank_plan.hpp"
#include "parallel/route.hpp"

namespace findgf::engine {

/// Throws unless the options and this rank's share of the structure make sense by themselves.
void validate(const Structure& structure, const Options& options);
void validate_indices(std::span<const Index> indices, Index base, Index count, const std::string& name);

/// Whether the plan is none of the paper's variants.
bool is_default_plan(const Options& options);
/// Our vector kernels beat PBLAS on every team, so with them `automatic` is `own`.
Options resolved(Options options);

/// A rank's part of the analysis.
struct Analysis {
  analysis::RankPlan plan;
  parallel::Route a;
  parallel::Route sigma;
  parallel::Route wanted;
  parallel::Route guests;  ///< from the slots after the home pairs' to their homes
  std::vector<Index> wanted_rows;
  std::vector<Index> wanted_cols;
  bool has_sigma = false;  ///< on any rank
};

/// Collective.
Analysis analyse(const parallel::Communicator& comm, const Structure& structure, const Options& options);

}  // namespace findgf::engine
