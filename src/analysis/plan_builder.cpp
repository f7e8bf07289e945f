#include "analysis/plan_builder.hpp"

#include <algorithm>
#include <utility>

namespace findgf::analysis {
namespace {

/// Keeps the steps listed in `order`, in that order.
void rearrange(std::vector<Step>& steps, const std::vector<int>& order) {
  std::vector<int> moved_to(steps.size(), -1);
  std::vector<Step> result;
  result.reserve(order.size());
  for (const int step : order) {
    moved_to[step] = static_cast<int>(result.size());
    result.push_back(std::move(steps[step]));
  }
  for (Step& step : result) {
    for (Input& input : step.inputs) input.from.step = moved_to[input.from.step];
  }
  steps = std::move(result);
}

}  // namespace

PlanBuilder::PlanBuilder(const Ordering& ordering, const Options& options, int ranks)
    : ordering_(ordering),
      options_(options),
      workload_(ordering.workload),
      position_(ordering.tree.order.size()),
      stamp_(ordering.tree.order.size(), -1) {
  plan_.ranks = ranks;
  for (const Cluster& cluster : ordering.tree.clusters) plan_.leaves += cluster.children.empty() ? 1 : 0;
}

void PlanBuilder::share_ranks(const ClusterCosts& costs) {
  mapping_ = map_to_ranks(ordering_.tree, options_.method == Method::rgf ? 1 : plan_.ranks, costs);
}

int PlanBuilder::add(Role role, int cluster, std::vector<int> inputs, std::span<const int> pairs,
                     std::vector<int> kept, bool in_halves) {
  const int id = static_cast<int>(plan_.steps.size());
  const Pairs& table = ordering_.pairs;
  std::erase(inputs, -1);
  Step& step = plan_.steps.emplace_back();
  step.role = role;
  step.cluster = cluster;

  front_.clear();
  for (const int node : kept) stamp_[node] = id;
  const auto include = [&](int node) {
    if (std::exchange(stamp_[node], id) != id) front_.push_back(node);
  };
  for (const int input : inputs) std::for_each(kept_[input].begin(), kept_[input].end(), include);
  for (const int pair : pairs) {
    include(table.low[pair]);
    include(table.high[pair]);
  }
  std::sort(front_.begin(), front_.end());
  if (in_halves && inputs.size() == 2) order_in_halves(step, inputs[0], pairs, kept);

  const ClusterTree& tree = ordering_.tree;
  const auto width = [&](int node) { return tree.weight.empty() ? 1 : tree.weight[tree.order[node]]; };
  step.nodes.reserve(front_.size());
  for (const int node : front_) {
    step.nodes.push_back(tree.order[node]);
    position_[node] = std::exchange(step.eliminated, step.eliminated + width(node));
  }
  for (const int node : kept)
    position_[node] = step.eliminated + std::exchange(step.kept, step.kept + width(node));

  step.inputs.reserve(inputs.size());
  for (const int from : inputs) {
    Input& input = step.inputs.emplace_back();
    input.from.step = from;
    for (const int node : kept_[from]) {
      if (input.runs.empty() || input.runs.back().to + input.runs.back().length != position_[node]) {
        input.runs.push_back({input.size, position_[node], 0});
      }
      input.runs.back().length += width(node);
      input.size += width(node);
    }
    step.has_sigma = step.has_sigma || plan_.steps[from].has_sigma;
  }
  step.entries.reserve(pairs.size());
  for (const int pair : pairs) {
    step.entries.push_back({pair, position_[table.high[pair]], position_[table.low[pair]]});
    step.entry_count += ordering_.pairs_between(pair, pair + 1);
    step.has_sigma = step.has_sigma || (ordering_.flags[pair] & Ordering::in_sigma) != 0;
  }
  kept_.push_back(std::move(kept));
  return id;
}

void PlanBuilder::order_in_halves(Step& step, int left_input, std::span<const int> pairs,
                                  std::vector<int>& kept) {
  enum Group { left_half, corner, right_half };
  std::vector<int>& group = position_;  // borrowed, until the positions are known
  for (const int node : front_) group[node] = right_half;
  for (const int node : kept) group[node] = right_half;
  for (const int node : kept_[left_input]) group[node] = left_half;
  const auto is_eliminated = [&](int node) { return std::binary_search(front_.begin(), front_.end(), node); };
  for (const int pair : pairs) {
    const int low = ordering_.pairs.low[pair];
    const int high = ordering_.pairs.high[pair];
    if (is_eliminated(low) != is_eliminated(high)) group[is_eliminated(low) ? high : low] = corner;
  }
  const auto by_group = [&](int a, int b) { return group[a] < group[b]; };
  std::stable_sort(front_.begin(), front_.end(), by_group);
  std::stable_sort(kept.begin(), kept.end(), by_group);
  const auto count = [&](const std::vector<int>& nodes, Group which) {
    return static_cast<int>(
        std::count_if(nodes.begin(), nodes.end(), [&](int v) { return group[v] == which; }));
  };
  step.halves = {true, count(front_, left_half), count(kept, left_half), count(kept, corner)};
}

void PlanBuilder::output(std::span<const int> pairs) {
  Step& step = plan_.steps.back();
  const Pairs& table = ordering_.pairs;
  const auto is_computed = [&](int pair) { return (ordering_.flags[pair] & Ordering::computed) != 0; };
  step.wanted = std::any_of(pairs.begin(), pairs.end(), is_computed);
  step.outputs_are_entries = std::equal(pairs.begin(), pairs.end(), step.entries.begin(), step.entries.end(),
                                        [](int pair, const Entry& entry) { return pair == entry.pair; });
  if (step.outputs_are_entries) return;
  for (const int pair : pairs) {
    step.other_outputs.push_back({pair, position_[table.high[pair]], position_[table.low[pair]]});
  }
}

void PlanBuilder::invert(int step, int parent) {
  plan_.steps[step].inverts = true;
  if (parent < 0) return;
  for (Input& input : plan_.steps[parent].inputs)
    input.hands_back = input.hands_back || input.from.step == step;
}

void PlanBuilder::drop_unused() {
  std::vector<Step>& steps = plan_.steps;
  std::vector<bool> used(steps.size());
  std::vector<int> order;
  for (std::size_t k = steps.size(); k-- > 0;) {
    if (!used[k] && !steps[k].inverts) continue;
    order.push_back(static_cast<int>(k));
    for (const Input& input : steps[k].inputs) used[input.from.step] = true;
  }
  std::reverse(order.begin(), order.end());
  rearrange(steps, order);
}

void PlanBuilder::mark_repeats() {
  std::vector<Step>& steps = plan_.steps;
  const auto first_last = std::ranges::find(steps, Role::last, &Step::role);
  for (auto step = steps.begin(); step != steps.end(); ++step) step->repeats = step != first_last;
  for (auto step = steps.rbegin(); step != steps.rend(); ++step) {
    for (const Input& input : step->inputs) steps[input.from.step].repeats &= step->repeats;
  }
}

void PlanBuilder::link() {
  for (int k = 0; k < static_cast<int>(plan_.steps.size()); ++k) {
    Step& step = plan_.steps[k];
    for (int i = 0; i < static_cast<int>(step.inputs.size()); ++i) {
      Link& from = step.inputs[i].from;
      Step& producer = plan_.steps[from.step];
      from = {from.step, i, producer.process_grid == step.process_grid ? -1 : plan_.channels++,
              producer.process_grid};
      producer.consumers.push_back({k, i, from.channel, step.process_grid});
      if (step.inputs[i].hands_back) producer.parent = producer.consumers.back();
    }
  }
}

Plan PlanBuilder::finish() && {
  kept_ = {};
  drop_unused();
  mark_repeats();
  const auto is_domain = [&](const Step& step) {
    return !step.nodes.empty() && step.nodes.front() < std::ssize(ordering_.domain_seconds);
  };
  for (Step& step : plan_.steps) {
    const RankRange range = ranks_of(step.cluster);
    if (range.count == 1 || is_domain(step)) {
      step.process_grid = {range.first};
    } else {
      step.process_grid = choose_process_grid(step, range, workload_, options_);
    }
  }
  if (mapping_.ranges.back().count > 1) {
    rearrange(plan_.steps, even_out(plan_.steps, ordering_.tree, mapping_.ranges, [&](const Step& step) {
                return is_domain(step) ? ordering_.seconds_of_domain(step.cluster)
                                       : step_time(step, workload_).seconds();
              }));
  }
  link();
  return std::move(plan_);
}

Plan make_plan(const Ordering& ordering, const Options& options, int ranks) {
  PlanBuilder builder(ordering, options, ranks);
  if (options.separators == Separators::wide && options.method == Method::find) {
    add_wide_steps(builder);
  } else {
    add_thin_steps(builder);
  }
  return std::move(builder).finish();
}

}  // namespace findgf::analysis
