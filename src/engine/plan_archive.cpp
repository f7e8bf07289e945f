#include "engine/plan_archive.hpp"

#include "parallel/archive.hpp"

namespace findgf::analysis {

using parallel::all_as_bytes;

template <class Archive>
void serialize(Archive& archive, Input& input, unsigned /*version*/) {
  all_as_bytes(archive, input.from, input.size, input.runs, input.hands_back);
}

template <class Archive>
void serialize(Archive& archive, Step& step, unsigned /*version*/) {
  all_as_bytes(archive, step.role, step.team, step.cluster, step.eliminated, step.kept, step.halves,
               step.inverts, step.wanted, step.has_sigma, step.outputs_are_entries, step.nodes,
               step.consumers, step.parent, step.entries, step.other_outputs);
  archive& step.inputs;
}

template <class Archive>
void serialize(Archive& archive, RankPlan& plan, unsigned /*version*/) {
  all_as_bytes(archive, plan.nodes, plan.home_pairs, plan.guests, plan.diagonals, plan.first_pair,
               plan.shared_nodes, plan.channels, plan.leaves, plan.shared_fronts, plan.last_steps,
               plan.complete, plan.footprint);
  archive& plan.steps;
}

}  // namespace findgf::analysis

namespace findgf::engine {

std::string pack_plan(const analysis::RankPlan& plan) {
  return parallel::pack(plan);
}

analysis::RankPlan unpack_plan(const std::string& packed) {
  analysis::RankPlan plan;
  parallel::unpack(packed, plan);
  return plan;
}

}  // namespace findgf::engine
