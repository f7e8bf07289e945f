#include "analysis/rank_plan.hpp"

#include <numeric>

namespace findgf::analysis {
namespace {

/// A shared step's entries are distributed to its ranks in equal stretches.
std::span<const Entry> stretch(std::span<const Entry> entries, const ProcessGrid& process_grid, int rank) {
  const std::size_t k = rank - process_grid.first;
  const std::size_t begin = entries.size() * k / process_grid.size();
  return entries.subspan(begin, entries.size() * (k + 1) / process_grid.size() - begin);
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
    list(step.other_outputs, /*are_outputs=*/true);
  }
}

void count_steps(const Plan& plan, RankPlan& part) {
  part.channels = plan.channels;
  part.leaves = plan.leaves;
  for (const Step& step : plan.steps) {
    part.shared_fronts += step.process_grid.is_shared() ? 1 : 0;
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
  std::vector<int>& owner = number_;
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    const Step& step = plan_.steps[k];
    for (int rank = step.process_grid.first; step.process_grid.contains(rank); ++rank) {
      steps_of_[rank].push_back(k);
      for (const Entry& entry : stretch(step.entries, step.process_grid, rank)) {
        if (owner[entry.pair] < 0) owner[entry.pair] = rank;
      }
    }
  }

  std::vector<int>& first_pair = common_.first_pair;
  first_pair.assign(plan_.ranks + 1, 0);
  for (const int rank : owner) ++first_pair[rank + 1];
  std::partial_sum(first_pair.begin(), first_pair.end(), first_pair.begin());
  std::vector<int> next = first_pair;
  pair_at_.resize(number_.size());
  for (int pair = 0; pair < ordering.pairs.size(); ++pair) {
    number_[pair] = next[owner[pair]]++;
    pair_at_[number_[pair]] = pair;
  }
}

void PlanSlicer::renumber(std::vector<int>& slots) const {
  for (int& slot : slots) slot = 2 * number_[slot / 2] + slot % 2;
}

Step PlanSlicer::take_step(int step, int rank) {
  Step& whole = plan_.steps[step];
  if (!whole.process_grid.is_shared()) return std::move(whole);
  std::vector<Entry> entries = std::move(whole.entries);
  std::vector<Entry> outputs = std::move(whole.other_outputs);
  Step part = whole;
  const auto my_entries = stretch(entries, whole.process_grid, rank);
  const auto my_outputs = stretch(outputs, whole.process_grid, rank);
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
  const int owned_count = common_.first_pair[rank + 1] - first;
  list_diagonals(part, owned_count + part.ghosts.size(), [&](int pair) {
    return ordering_.tree.order
        [ordering_.pairs.low[pair_at_[pair < owned_count ? first + pair : part.ghosts[pair - owned_count]]]];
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
  part.owned_pairs.reserve(common_.first_pair[rank + 1] - common_.first_pair[rank]);
  for (int number = common_.first_pair[rank]; number < common_.first_pair[rank + 1]; ++number) {
    const int pair = pair_at_[number];
    part.owned_pairs.push_back({local(ordering_.pairs.high[pair]), local(ordering_.pairs.low[pair])});
  }
  part.nodes.reserve(listed.size());
  for (const int node : listed) {
    const int diagonal = number_[ordering_.pairs.first[node]];
    const bool is_owned = common_.first_pair[rank] <= diagonal && diagonal < common_.first_pair[rank + 1];
    part.nodes.push_back({ordering_.tree.order[node], is_owned ? -1 : diagonal});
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

void assert_invariants([[maybe_unused]] const RankPlan& plan, [[maybe_unused]] int rank) {
#ifndef NDEBUG
  for (int k = 0; k < std::ssize(plan.steps); ++k) {
    const Step& step = plan.steps[k];
    assert(step.process_grid.contains(rank) && std::ssize(step.nodes) == step.eliminated);
    assert(step.role != Role::last || step.kept == 0);
    for (const Input& input : step.inputs) {
      assert(input.from.is_remote() ||
             (input.from.step < k && plan.steps[input.from.step].kept == input.size));
      int mapped = 0;
      for (const IndexRun& run : input.runs) {
        assert(run.from == mapped && run.to >= 0 && run.to + run.length <= step.size());
        mapped += run.length;
      }
      assert(mapped == input.size);
    }
    for (const std::span<const Entry> entries : {std::span(step.entries), step.outputs()}) {
      for (const Entry& entry : entries)
        assert(static_cast<std::size_t>(entry.pair) < plan.pair_count() &&
               std::max(entry.row, entry.col) < step.size());
    }
  }
#endif
}

}  // namespace findgf::analysis
