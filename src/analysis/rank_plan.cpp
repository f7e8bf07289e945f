#include "analysis/rank_plan.hpp"

#include <numeric>
#include <unordered_map>

#include "analysis/forecast.hpp"

namespace findgf::analysis {
namespace {

/// A shared step's entries are dealt to its ranks in equal stretches.
std::span<const Entry> stretch(std::span<const Entry> entries, const Team& team, int rank) {
  const std::size_t k = rank - team.first;
  const std::size_t begin = entries.size() * k / team.size();
  return entries.subspan(begin, entries.size() * (k + 1) / team.size() - begin);
}

}  // namespace

PlanSlicer::PlanSlicer(const Ordering& ordering, Plan plan)
    : ordering_(ordering),
      plan_(std::move(plan)),
      steps_of_(plan_.ranks),
      footprints_{footprints(plan_, false), footprints(plan_, true)},
      number_(ordering.pairs.size(), -1),
      shared_number_(ordering.tree.order.size(), -1),
      local_node_(ordering.tree.order.size(), -1),
      local_step_(plan_.steps.size(), -1) {
  common_.channels = plan_.channels;
  common_.leaves = plan_.leaves;
  common_.complete = ordering.complete;
  std::vector<int>& home = number_;
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    const Step& step = plan_.steps[k];
    common_.shared_fronts += step.team.is_shared() ? 1 : 0;
    common_.last_steps += step.role == Role::last ? 1 : 0;
    for (int rank = step.team.first; step.team.contains(rank); ++rank) {
      steps_of_[rank].push_back(k);
      for (const Entry& entry : stretch(step.entries, step.team, rank)) {
        if (home[entry.pair] < 0) home[entry.pair] = rank;
      }
    }
  }

  std::vector<int>& first_pair = common_.first_pair;
  first_pair.assign(plan_.ranks + 1, 0);
  std::vector<int> known_to(ordering.tree.order.size(), -1);
  for (int pair = 0; pair < ordering.pairs.size(); ++pair) {
    ++first_pair[home[pair] + 1];
    for (const int node : {ordering.pairs.low[pair], ordering.pairs.high[pair]}) {
      if (known_to[node] < 0) known_to[node] = home[pair];
      if (known_to[node] != home[pair] && shared_number_[node] < 0)
        shared_number_[node] = common_.shared_nodes++;
    }
  }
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
  const int first = common_.first_pair[rank];
  const int home_count = common_.first_pair[rank + 1] - first;
  std::unordered_map<int, int> guest_number;
  std::vector<int> diagonal_of(home_count, -1);
  const auto localise = [&](std::vector<Entry>& entries, bool are_outputs) {
    for (Entry& entry : entries) {
      const int node = ordering_.pairs.low[entry.pair];
      const int number = number_[entry.pair];
      entry.pair = number - first;
      if (entry.pair < 0 || entry.pair >= home_count) {
        const auto [guest, is_new] = guest_number.try_emplace(number, static_cast<int>(diagonal_of.size()));
        if (is_new) {
          part.guests.push_back(number);
          diagonal_of.push_back(-1);
        }
        entry.pair = guest->second;
      }
      if (entry.row != entry.col) continue;
      if (diagonal_of[entry.pair] < 0) {
        diagonal_of[entry.pair] = static_cast<int>(part.diagonals.size());
        part.diagonals.push_back({ordering_.tree.order[node], entry.pair, false});
      }
      if (are_outputs) part.diagonals[diagonal_of[entry.pair]].is_output = true;
    }
  };
  for (Step& step : part.steps) {
    localise(step.entries, step.outputs_are_entries);
    localise(step.other_outputs, true);
  }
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
    part.nodes.push_back({ordering_.tree.order[node], shared_number_[node]});
    local_node_[node] = -1;
  }
}

RankPlan PlanSlicer::slice(int rank) {
  RankPlan part = common_;
  part.footprint = {footprints_[0][rank], footprints_[1][rank]};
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
