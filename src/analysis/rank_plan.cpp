#include "analysis/rank_plan.hpp"

#include <numeric>

namespace findgf::analysis {
namespace {

/// A shared step's entries are dealt to its ranks in equal stretches.
std::span<const Entry> stretch(std::span<const Entry> entries, const Team& team, int rank) {
  const std::size_t k = rank - team.first;
  const std::size_t begin = entries.size() * k / team.size();
  return entries.subspan(begin, entries.size() * (k + 1) / team.size() - begin);
}

}  // namespace

void list_diagonals(RankPlan& part, std::size_t pairs, const std::function<Index(int)>& node_of) {
  std::vector<int> diagonal_of(pairs, -1);
  const auto list = [&](std::span<const Entry> entries, bool are_outputs) {
    for (const Entry& entry : entries) {
      if (entry.row != entry.col) continue;
      if (diagonal_of[entry.pair] < 0) {
        diagonal_of[entry.pair] = static_cast<int>(part.diagonals.size());
        part.diagonals.push_back({node_of(entry.pair), entry.pair, false});
      }
      if (are_outputs) part.diagonals[diagonal_of[entry.pair]].is_output = true;
    }
  };
  for (const Step& step : part.steps) {
    list(step.entries, step.outputs_are_entries);
    list(step.other_outputs, true);
  }
}

void count_steps(const Plan& plan, RankPlan& part) {
  part.channels = plan.channels;
  part.leaves = plan.leaves;
  for (const Step& step : plan.steps) {
    part.shared_fronts += step.team.is_shared() ? 1 : 0;
    part.last_steps += step.role == Role::last ? 1 : 0;
  }
}

PlanSlicer::PlanSlicer(const Ordering& ordering, Plan plan)
    : ordering_(ordering),
      plan_(std::move(plan)),
      steps_of_(plan_.ranks),
      number_(ordering.pairs.size(), -1),
      local_node_(ordering.tree.order.size(), -1),
      local_step_(plan_.steps.size(), -1) {
  count_steps(plan_, common_);
  common_.complete = ordering.complete;
  std::vector<int>& home = number_;
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    const Step& step = plan_.steps[k];
    for (int rank = step.team.first; step.team.contains(rank); ++rank) {
      steps_of_[rank].push_back(k);
      for (const Entry& entry : stretch(step.entries, step.team, rank)) {
        if (home[entry.pair] < 0) home[entry.pair] = rank;
      }
    }
  }

  std::vector<int>& first_pair = common_.first_pair;
  first_pair.assign(plan_.ranks + 1, 0);
  for (const int rank : home) ++first_pair[rank + 1];
  std::partial_sum(first_pair.begin(), first_pair.end(), first_pair.begin());
  std::vector<int> next = first_pair;
  pair_at_.resize(number_.size());
  for (int pair = 0; pair < ordering.pairs.size(); ++pair) {
    number_[pair] = next[home[pair]]++;
    pair_at_[number_[pair]] = pair;
  }
}

void PlanSlicer::renumber(std::vector<int>& slots) const {
  for (int& slot : slots) slot = 2 * number_[slot / 2] + slot % 2;
}

Step PlanSlicer::take_step(int step, int rank) {
  Step& whole = plan_.steps[step];
  if (!whole.team.is_shared()) return std::move(whole);
  std::vector<Entry> entries = std::move(whole.entries);
  std::vector<Entry> outputs = std::move(whole.other_outputs);
  Step part = whole;
  const auto my_entries = stretch(entries, whole.team, rank);
  const auto my_outputs = stretch(outputs, whole.team, rank);
  part.entries.assign(my_entries.begin(), my_entries.end());
  part.other_outputs.assign(my_outputs.begin(), my_outputs.end());
  whole.entries = std::move(entries);
  whole.other_outputs = std::move(outputs);
  return part;
}

void PlanSlicer::localise_pairs(RankPlan& part, int rank) {
  PairNumbering numbering(part, rank);
  for (Step& step : part.steps) {
    for (std::vector<Entry>* entries : {&step.entries, &step.other_outputs}) {
      for (Entry& entry : *entries) entry.pair = numbering.local(number_[entry.pair]);
    }
  }
  const int first = common_.first_pair[rank];
  const int home_count = common_.first_pair[rank + 1] - first;
  list_diagonals(part, home_count + part.guests.size(), [&](int pair) {
    return ordering_.tree.order
        [ordering_.pairs.low[pair_at_[pair < home_count ? first + pair : part.guests[pair - home_count]]]];
  });
}

void PlanSlicer::list_nodes(RankPlan& part, int rank) {
  std::vector<int> listed;
  const auto local = [&](int node) {
    if (local_node_[node] < 0) {
      local_node_[node] = static_cast<int>(listed.size());
      listed.push_back(node);
    }
    return local_node_[node];
  };
  part.home_pairs.reserve(common_.first_pair[rank + 1] - common_.first_pair[rank]);
  for (int number = common_.first_pair[rank]; number < common_.first_pair[rank + 1]; ++number) {
    const int pair = pair_at_[number];
    part.home_pairs.push_back({local(ordering_.pairs.high[pair]), local(ordering_.pairs.low[pair])});
  }
  part.nodes.reserve(listed.size());
  for (const int node : listed) {
    const int diagonal = number_[ordering_.pairs.first[node]];
    const bool is_home = common_.first_pair[rank] <= diagonal && diagonal < common_.first_pair[rank + 1];
    part.nodes.push_back({ordering_.tree.order[node], is_home ? -1 : diagonal});
    local_node_[node] = -1;
  }
}

RankPlan PlanSlicer::slice(int rank) {
  RankPlan part = common_;
  part.steps.reserve(steps_of_[rank].size());
  for (const int step : steps_of_[rank]) {
    local_step_[step] = static_cast<int>(part.steps.size());
    part.steps.push_back(take_step(step, rank));
  }
  const auto localise = [&](Link& link) {
    link.step = link.is_remote() || link.step < 0 ? -1 : local_step_[link.step];
  };
  for (Step& step : part.steps) {
    for (Input& input : step.inputs) localise(input.from);
    for (Link& consumer : step.consumers) localise(consumer);
    localise(step.parent);
  }
  localise_pairs(part, rank);
  list_nodes(part, rank);
  return part;
}

}  // namespace findgf::analysis
