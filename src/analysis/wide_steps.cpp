// The steps for wide separators, as Li and Darve have them. The leaves partition the nodes. A cluster's
// boundary is its own nodes with a neighbour outside, and its complement's boundary is those neighbours,
// so nodes on the device's physical edge are inner nodes and go early.

#include <algorithm>

#include "analysis/plan_builder.hpp"

namespace findgf::analysis {
namespace {

class WideSteps {
 public:
  explicit WideSteps(PlanBuilder& builder)
      : builder_(builder),
        ordering_(builder.ordering()),
        pairs_(ordering_.pairs),
        clusters_(ordering_.tree.clusters),
        to_leaves_(builder.options().handover == Handover::leaves),
        state_(clusters_.size()),
        claimed_(pairs_.size()) {}

  void add_all() {
    find_cuts();
    if (to_leaves_ && builder_.options().tiling) choose_tiles();
    const int root = ordering_.tree.root();
    for (int c = root; c >= 0; --c) {
      for (const int child : clusters_[c].children) state_[child].inverts = state_[c].inverts || stops_at(c);
    }
    for (int c = 0; c <= root; ++c) add_upward(c);
    add_downward(root, -1);
  }

 private:
  struct State {
    std::vector<int> inner;  // pairs inside a leaf, or between a cluster's children
    std::vector<int> cut;    // pairs with one node outside
    bool inverts = false;    // below where the complement pass stops
    bool skipped = false;    // a leaf whose pairs its neighbours' last steps compute
    int step = -1;
  };

  [[nodiscard]] bool stops_at(int c) const {
    return clusters_[c].children.empty() || (!to_leaves_ && builder_.ranks_of(c).count == 1);
  }

  [[nodiscard]] int end_of(int pair, int c, bool inside) const {
    return clusters_[c].contains(pairs_.low[pair]) == inside ? pairs_.low[pair] : pairs_.high[pair];
  }

  /// The boundary of a cluster, or of its complement.
  [[nodiscard]] std::vector<int> boundary(int c, bool inside) const {
    std::vector<int> nodes;
    for (const int pair : state_[c].cut) nodes.push_back(end_of(pair, c, inside));
    std::sort(nodes.begin(), nodes.end());
    nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
    return nodes;
  }

  void find_cuts() {
    leaf_of_.resize(ordering_.tree.order.size());
    for (int c = 0; c < static_cast<int>(clusters_.size()); ++c) {
      std::fill(leaf_of_.begin() + clusters_[c].own, leaf_of_.begin() + clusters_[c].end, c);
    }
    for (int pair = 0; pair < pairs_.size(); ++pair) {
      const int low = leaf_of_[pairs_.low[pair]];
      const int high = leaf_of_[pairs_.high[pair]];
      (low == high ? state_[low].inner : state_[low].cut).push_back(pair);
      if (low != high) state_[high].cut.push_back(pair);
    }
    std::vector<double> work(clusters_.size());
    std::vector<double> kept(clusters_.size());
    for (int c = 0; c < static_cast<int>(clusters_.size()); ++c) {
      double size = clusters_[c].end - clusters_[c].own;
      for (const int child : clusters_[c].children) {
        size += kept[child];
        for (const int pair : state_[child].cut) {
          if (!clusters_[c].contains(end_of(pair, child, /*inside=*/false))) {
            state_[c].cut.push_back(pair);
          } else if (child == clusters_[c].children[0]) {
            state_[c].inner.push_back(pair);
          }
        }
      }
      kept[c] = static_cast<double>(boundary(c, /*inside=*/true).size());
      work[c] =
          step_work(size - kept[c], kept[c], /*inverts=*/true, /*has_sigma=*/true, builder_.workload()) +
          step_overhead(size, builder_.workload());
    }
    builder_.share_ranks({[&](int c, Duty duty, double ranks) {
                            return duty == Duty::inverted || duty == Duty::upward ? (1 + work[c]) / ranks : 0;
                          },
                          [](int) { return true; }});
  }

  /// The pairs in a leaf's last step, whose front is the leaf and its neighbours.
  [[nodiscard]] std::vector<int> covered_by(int leaf) const {
    std::vector<int> covered = state_[leaf].inner;
    covered.insert(covered.end(), state_[leaf].cut.begin(), state_[leaf].cut.end());
    const std::vector<int> ring = boundary(leaf, /*inside=*/false);
    for (const int node : ring) {
      for (int pair = pairs_.first[node]; pair < pairs_.first[node + 1]; ++pair) {
        if (std::binary_search(ring.begin(), ring.end(), pairs_.high[pair])) covered.push_back(pair);
      }
    }
    std::erase_if(covered, [&](int pair) {
      return pairs_.low[pair] != pairs_.high[pair] && (ordering_.flags[pair] & Ordering::computed) == 0;
    });
    return covered;
  }

  /// The leaves, each next to one before it.
  [[nodiscard]] std::vector<int> leaves_by_distance(int first) const {
    std::vector<int> order;
    std::vector<bool> seen(clusters_.size());
    const auto visit = [&](int leaf) {
      if (!seen[leaf]) order.push_back(leaf);
      seen[leaf] = true;
    };
    std::size_t head = 0;
    visit(first);
    for (const int seed : leaf_of_) {
      for (; head < order.size(); ++head) {
        for (const int pair : state_[order[head]].cut)
          visit(leaf_of_[end_of(pair, order[head], /*inside=*/false)]);
      }
      visit(seed);
    }
    return order;
  }

  /// A greedy cover: drops each leaf whose pairs the others still cover. Going outward from one leaf
  /// makes that a checkerboard on a mesh.
  void choose_tiles() {
    const std::vector<int> leaves = leaves_by_distance(leaf_of_.front());
    std::vector<int> coverage(pairs_.size());
    for (const int leaf : leaves) {
      for (const int pair : covered_by(leaf)) ++coverage[pair];
    }
    // Leaves an even number of steps from the first are asked first, so that an edge does not shift the
    // pattern.
    std::vector<int> distance(clusters_.size(), -1);
    for (const int leaf : leaves) {
      distance[leaf] = std::max(distance[leaf], 0);
      for (const int pair : state_[leaf].cut) {
        int& next = distance[leaf_of_[end_of(pair, leaf, /*inside=*/false)]];
        if (next < 0) next = distance[leaf] + 1;
      }
    }
    for (const int parity : {0, 1}) {
      for (const int leaf : leaves) {
        if (distance[leaf] % 2 != parity) continue;
        const std::vector<int> covered = covered_by(leaf);
        if (!std::all_of(covered.begin(), covered.end(), [&](int pair) { return coverage[pair] > 1; }))
          continue;
        state_[leaf].skipped = true;
        for (const int pair : covered) --coverage[pair];
      }
    }
  }

  void output_unclaimed(std::vector<int> pairs) {
    std::erase_if(pairs, [&](int pair) { return claimed_[pair]; });
    for (const int pair : pairs) claimed_[pair] = true;
    builder_.output(pairs);
  }

  void add_upward(int c) {
    State& state = state_[c];
    std::vector<int> inputs;
    for (const int child : clusters_[c].children) inputs.push_back(state_[child].step);
    const bool inverts = !to_leaves_ && (state.inverts || stops_at(c));
    state.step = builder_.add(Role::upward, c, inputs, state.inner, boundary(c, /*inside=*/true), !inverts);
    if (!inverts) return;
    output_unclaimed(state.inner);
    for (const int input : inputs) builder_.invert(input, state.step);
  }

  void add_last(int c, int complement) {
    const State& state = state_[c];
    std::vector<int> pairs = state.cut;
    if (to_leaves_) pairs.insert(pairs.end(), state.inner.begin(), state.inner.end());
    const int last = builder_.add(Role::last, c, {to_leaves_ ? -1 : state.step, complement}, pairs, {});
    output_unclaimed(to_leaves_ ? covered_by(c) : pairs);
    builder_.invert(last, -1);
    if (!to_leaves_) builder_.invert(state.step, last);
  }

  void add_downward(int c, int complement) {
    if (stops_at(c)) {
      if (!state_[c].skipped) add_last(c, complement);
      return;
    }
    const std::vector<int>& children = clusters_[c].children;
    for (const int child : {children[1], children[0]}) {
      const int sibling = children[0] + children[1] - child;
      std::vector<int> pairs = state_[c].cut;
      std::erase_if(pairs,
                    [&](int pair) { return !clusters_[sibling].contains(end_of(pair, c, /*inside=*/true)); });
      add_downward(child, builder_.add(Role::complement, child, {complement, state_[sibling].step}, pairs,
                                       boundary(child, /*inside=*/false), /*in_halves=*/true));
    }
  }

  PlanBuilder& builder_;
  const Ordering& ordering_;
  const Pairs& pairs_;
  const std::vector<Cluster>& clusters_;
  bool to_leaves_;
  std::vector<State> state_;
  std::vector<int> leaf_of_;
  std::vector<bool> claimed_;
};

}  // namespace

void add_wide_steps(PlanBuilder& builder) {
  WideSteps(builder).add_all();
}

}  // namespace findgf::analysis
