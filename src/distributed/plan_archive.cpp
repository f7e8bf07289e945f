#include "distributed/plan_archive.hpp"

#include "parallel/archive.hpp"

namespace findgf::analysis {

using parallel::all_as_bytes;

template <class Archive>
void serialize(Archive& archive, Input& input, unsigned /*version*/) {
  all_as_bytes(archive, input.from, input.size, input.runs, input.hands_back);
}

template <class Archive>
void serialize(Archive& archive, Step& step, unsigned /*version*/) {
  all_as_bytes(archive, step.role, step.process_grid, step.cluster, step.eliminated, step.kept,
               step.entry_count, step.halves, step.inverts, step.wanted, step.has_sigma,
               step.outputs_are_entries, step.repeats, step.nodes, step.consumers, step.parent, step.entries,
               step.other_outputs);
  archive& step.inputs;
}

template <class Archive>
void serialize(Archive& archive, RankPlan& plan, unsigned /*version*/) {
  all_as_bytes(archive, plan.nodes, plan.owned_pairs, plan.ghosts, plan.diagonals, plan.first_pair,
               plan.channels, plan.leaves, plan.shared_fronts, plan.last_steps, plan.complete);
  archive& plan.steps;
}

}  // namespace findgf::analysis

namespace findgf::distributed {

template <class Archive>
void serialize(Archive& archive, TopPlan& top, unsigned /*version*/) {
  parallel::all_as_bytes(archive, top.plan.ranks, top.plan.channels, top.plan.leaves, top.domains, top.weight,
                         top.position, top.pairs.first, top.pairs.low, top.pairs.high);
  archive& top.plan.steps;
}

template <class Archive>
void serialize(Archive& archive, DomainPlan& domain, unsigned /*version*/) {
  parallel::all_as_bytes(archive, domain.vertex, domain.pairs);
  archive& domain.steps;
}

namespace {

template <class T>
T unpacked(const std::string& packed) {
  T value;
  parallel::unpack(packed, value);
  return value;
}

}  // namespace

std::string pack_plan(const analysis::RankPlan& plan) {
  return parallel::pack(plan);
}
analysis::RankPlan unpack_plan(const std::string& packed) {
  return unpacked<analysis::RankPlan>(packed);
}

std::string pack_top(const TopPlan& top) {
  return parallel::pack(top);
}
TopPlan unpack_top(const std::string& packed) {
  return unpacked<TopPlan>(packed);
}

std::string pack_domains(const std::vector<DomainPlan>& domains) {
  return parallel::pack(domains);
}
std::vector<DomainPlan> unpack_domains(const std::string& packed) {
  return unpacked<std::vector<DomainPlan>>(packed);
}

}  // namespace findgf::distributed
