// The steps for thin separators. A cluster's boundary is the nodes of its ancestors' separators that it
// touches, and its complement's block lives on that same boundary.

#include <algorithm>
#include <numeric>

#include "analysis/plan_builder.hpp"

namespace findgf::analysis {
namespace {

class ThinSteps {
 public:
  explicit ThinSteps(PlanBuilder& builder)
      : builder_(builder),
        ordering_(builder.ordering()),
        clusters_(ordering_.tree.clusters),
        state_(clusters_.size()) {}

  void add_all() {
    find_boundaries();
    share_ranks();
    const int root = ordering_.tree.root();
    place_outputs(root, {});
    for (int c = 0; c <= root; ++c) choose_merges(c);
    for (int c = 0; c <= root; ++c) add_upward(c);
    add_downward(root, -1);
  }

 private:
  /// Where G on a cluster's front comes from.
  enum class Source {
    parent,      // back-substitution
    complement,  // a last step on its boundary
    nowhere,     // its children's boundaries hold all its pairs
  };

  struct State {
    std::vector<int> boundary;
    Source source = Source::parent;
    bool descends = false;          // the complement pass goes on to its children
    std::vector<int> last_outputs;  // its ancestors' pairs that its last step computes
    bool meets_sigma = false;       // its subtree
    int step = -1;
    bool is_merged = false;
    // What a cluster that is merged into its parent leaves to it.
    std::vector<int> inputs;
    std::vector<int> pairs;
    double eliminated = 0;
  };

  [[nodiscard]] std::vector<int> own_pairs(int c) const {
    const int first = ordering_.pairs.first[clusters_[c].own];
    std::vector<int> pairs(ordering_.pairs.first[clusters_[c].end] - first);
    std::iota(pairs.begin(), pairs.end(), first);
    return pairs;
  }

  [[nodiscard]] double own(int c) const {
    return ordering_.tree.weight_between(clusters_[c].own, clusters_[c].end);
  }
  [[nodiscard]] double kept(int c) const { return ordering_.tree.weight_at(state_[c].boundary); }

  /// In multiply-adds on one rank, and in seconds on more.
  [[nodiscard]] double cost(double s, int c, int ranks) const {
    const Workload workload = builder_.workload();
    if (ranks == 1) return front_cost(s, kept(c), workload);
    return step_seconds(StepShape{s, kept(c), true, state_[c].meets_sigma}, ranks, workload);
  }

  void find_boundaries() {
    const Pairs& pairs = ordering_.pairs;
    std::vector<int> seen_in(ordering_.tree.order.size(), -1);
    std::vector<int> boundary;
    for (int c = 0; c < static_cast<int>(clusters_.size()); ++c) {
      const Cluster& cluster = clusters_[c];
      boundary.clear();
      const auto include = [&](int node) {
        if (node < cluster.end || seen_in[node] == c) return;
        seen_in[node] = c;
        boundary.push_back(node);
      };
      bool& meets_sigma = state_[c].meets_sigma;
      for (const int child : cluster.children) {
        std::for_each(state_[child].boundary.begin(), state_[child].boundary.end(), include);
        meets_sigma = meets_sigma || state_[child].meets_sigma;
      }
      for (int pair = pairs.first[cluster.own]; pair < pairs.first[cluster.end]; ++pair) {
        include(pairs.high[pair]);
        meets_sigma = meets_sigma || (ordering_.flags[pair] & Ordering::in_sigma) != 0;
      }
      std::sort(boundary.begin(), boundary.end());
      state_[c].boundary = boundary;
    }
  }

  void share_ranks() {
    std::vector<int> parent(clusters_.size());
    for (int c = 0; c < std::ssize(clusters_); ++c) {
      for (const int child : clusters_[c].children) parent[child] = c;
    }
    const auto shape = [&](int c, Duty duty) -> StepShape {
      const int merge = duty == Duty::complement ? parent[c] : c;
      const double entries = ordering_.pairs_between(ordering_.pairs.first[clusters_[merge].own],
                                                     ordering_.pairs.first[clusters_[merge].end]);
      if (duty == Duty::last) return {kept(c), 0};
      return {own(merge) + kept(merge) - kept(c), kept(c), duty == Duty::inverted,
              duty == Duty::complement || state_[c].meets_sigma, entries};
    };
    builder_.share_ranks({[&](int c, Duty duty, double ranks) {
                            if (duty == Duty::inverted && ordering_.is_domain(c))
                              return ordering_.seconds_of_domain(c);
                            return step_seconds(shape(c, duty), ranks, builder_.workload());
                          },
                          [&](int c) { return deal(c, own_pairs(c)).has_value(); }});
  }

  [[nodiscard]] bool holds(int c, int node) const {
    return std::binary_search(state_[c].boundary.begin(), state_[c].boundary.end(), node);
  }

  /// For each child, its pairs and the nodes that its boundary lacks for them.
  struct Deal {
    std::vector<std::vector<int>> pairs;
    std::vector<std::vector<int>> carried;
  };

  /// Distributes pairs to the children whose boundaries hold both nodes. A few strays are carried along by
  /// widening a boundary; many, as of a contact block, are not, and then nothing is distributed.
  [[nodiscard]] std::optional<Deal> deal(int c, const std::vector<int>& pairs) const {
    const std::vector<int>& children = clusters_[c].children;
    std::vector<std::vector<int>> distributed(children.size());
    std::vector<std::vector<int>> carried(children.size());
    std::vector<int> most_carried;
    for (const int child : children)
      most_carried.push_back(ordering_.is_domain(child) ? 0 : 4 + static_cast<int>(kept(child)) / 16);
    for (const int pair : pairs) {
      const int low = ordering_.pairs.low[pair];
      const int high = ordering_.pairs.high[pair];
      if (low != high && (ordering_.flags[pair] & Ordering::computed) == 0) continue;
      const auto lacks = [&](std::size_t k, int node) {
        return !holds(children[k], node) && std::count(carried[k].begin(), carried[k].end(), node) == 0;
      };
      const auto missing = [&](std::size_t k) { return (lacks(k, low) ? 1 : 0) + (lacks(k, high) ? 1 : 0); };
      // Ties go by parity, so that both sides get their share.
      std::size_t best = pair % children.size();
      for (std::size_t k = 0; k < children.size(); ++k) best = missing(k) < missing(best) ? k : best;
      for (const int node : {low, high}) {
        if (lacks(best, node)) carried[best].push_back(node);
      }
      if (ordering_.tree.weight_at(carried[best]) > most_carried[best]) return std::nullopt;
      distributed[best].push_back(pair);
    }
    return Deal{std::move(distributed), std::move(carried)};
  }

  void widen_boundaries(const std::vector<int>& children, const std::vector<std::vector<int>>& carried) {
    for (std::size_t k = 0; k < children.size(); ++k) {
      std::vector<int>& boundary = state_[children[k]].boundary;
      boundary.insert(boundary.end(), carried[k].begin(), carried[k].end());
      std::sort(boundary.begin(), boundary.end());
    }
  }

  void place_outputs(int c, std::vector<int> inherited) {
    State& state = state_[c];
    const std::vector<int>& children = clusters_[c].children;
    const bool to_leaves =
        builder_.options().handover == Handover::leaves && builder_.options().method == Method::find;
    std::vector<std::vector<int>> distributed(children.size());
    state.source = Source::complement;
    if (!children.empty() && (to_leaves || builder_.divides_ranks(c))) {
      std::vector<int> pairs = own_pairs(c);
      pairs.insert(pairs.end(), inherited.begin(), inherited.end());
      if (std::optional<Deal> possible = deal(c, pairs)) {
        widen_boundaries(children, possible->carried);
        distributed = std::move(possible->pairs);
        state.source = Source::nowhere;
        inherited.clear();
      }
      state.descends = state.source == Source::nowhere || to_leaves;
    }
    state.last_outputs = std::move(inherited);
    if (!state.descends) return;
    for (std::size_t k = 0; k < children.size(); ++k) place_outputs(children[k], std::move(distributed[k]));
  }

  /// Whether one front for both costs less than a front each.
  [[nodiscard]] bool merges(int child, int c) const {
    const RankRange range = builder_.ranks_of(c);
    if (state_[c].descends || builder_.ranks_of(child) != range || ordering_.is_domain(child)) return false;
    return cost(state_[c].eliminated + state_[child].eliminated, c, range.count) <
           cost(state_[c].eliminated, c, range.count) + cost(state_[child].eliminated, child, range.count);
  }

  void add_step(int c) {
    State& state = state_[c];
    const bool is_root = c == ordering_.tree.root();
    std::vector<int> boundary = state.boundary;
    // A domain was planned before this tree, with its boundary in the skeleton's own order.
    if (ordering_.is_domain(c))
      std::ranges::sort(boundary, {}, [&](int node) { return ordering_.tree.order[node]; });
    state.step =
        builder_.add(is_root ? Role::last : Role::upward, c, state.inputs, state.pairs, std::move(boundary));
    if (state.source != Source::nowhere) builder_.output(state.pairs);
    if (!state.descends) {
      for (const int input : state.inputs) builder_.invert(input, state.step);
    }
    state.pairs = std::vector<int>();
  }

  void choose_merges(int c) {
    State& state = state_[c];
    state.eliminated = own(c);
    for (const int child : clusters_[c].children) {
      state_[child].is_merged = merges(child, c);
      if (state_[child].is_merged) state.eliminated += state_[child].eliminated;
    }
  }

  void add_upward(int c) {
    State& state = state_[c];
    for (const int child : clusters_[c].children) {
      State& below = state_[child];
      if (below.is_merged) {
        state.inputs.insert(state.inputs.end(), below.inputs.begin(), below.inputs.end());
        state.pairs.insert(state.pairs.end(), below.pairs.begin(), below.pairs.end());
        below = State();
      } else {
        state.inputs.push_back(below.step);
      }
    }
    const std::vector<int> own = own_pairs(c);
    state.pairs.insert(state.pairs.end(), own.begin(), own.end());
    if (!state.is_merged) add_step(c);
  }

  void add_downward(int c, int complement) {
    const State& state = state_[c];
    if (state.source == Source::complement) {
      int last = -1;
      if (c != ordering_.tree.root()) {
        last = builder_.add(Role::last, c, {state.step, complement}, {}, {});
        builder_.output(state.last_outputs);
        builder_.invert(last, -1);
      }
      builder_.invert(state.step, last);
    }
    if (!state.descends) return;
    const std::vector<int>& children = clusters_[c].children;
    const std::vector<int> pairs = own_pairs(c);
    for (std::size_t k = children.size(); k-- > 0;) {
      const int child = children[k];
      const int sibling = children.size() == 2 ? state_[children[1 - k]].step : -1;
      add_downward(
          child, builder_.add(Role::complement, child, {complement, sibling}, pairs, state_[child].boundary));
    }
  }

  PlanBuilder& builder_;
  const Ordering& ordering_;
  const std::vector<Cluster>& clusters_;
  std::vector<State> state_;
};

}  // namespace

void add_thin_steps(PlanBuilder& builder) {
  ThinSteps(builder).add_all();
}

}  // namespace findgf::analysis
