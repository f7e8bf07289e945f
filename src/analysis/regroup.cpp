// Dissection cuts a part without knowing what lies around it, and eliminates each separator whole. With all
// the cuts made, the small parts between them can be merged in a better order, a stretch of separator at a
// time.

#include <algorithm>
#include <map>
#include <utility>

#include "analysis/cluster_tree.hpp"
#include "analysis/merge_order.hpp"

namespace findgf::analysis {
namespace {

constexpr int none = -1;
constexpr int least_block = 16;

bool meet(const std::vector<int>& x, const std::vector<int>& y) {
  return std::find_first_of(x.begin(), x.end(), y.begin(), y.end()) != x.end();
}

class Regrouping {
 public:
  Regrouping(const Graph& graph, const ClusterTree& tree, int largest_domain)
      : graph_(graph),
        old_(tree),
        largest_domain_(largest_domain),
        leaf_of_(graph.size(), none),
        joint_of_(graph.size(), none) {}

  ClusterTree run(int ranks) && {
    const int root = add_merges(old_.root());
    find_segments();
    find_boundaries();
    anneal(merges_, ranks);
    new_.weight = old_.weight;
    new_.order.reserve(old_.order.size());
    seen_in_.assign(members_.size(), none);
    add_clusters(root);
    return std::move(new_);
  }

 private:
  /// A node in no domain. Joints that are neighbours have a leaf in common, and so stay above one another.
  struct Joint {
    int node;
    std::vector<int> leaves;
  };

  int add_node(int first, int second, int domain = none) {
    merges_.nodes.push_back({{first, second}});
    domain_.push_back(domain);
    return static_cast<int>(domain_.size()) - 1;
  }

  /// The leaves are the *domains*, small subtrees that stay as they are, and the dense blocks.
  int add_merges(int c) {
    const Cluster& cluster = old_.clusters[c];
    const int weight = old_.weight_between(cluster.begin, cluster.end);
    if (cluster.children.empty() || weight <= largest_domain_) {
      const int leaf = add_node(none, none, c);
      merges_.nodes[leaf].weight = weight;
      for (int k = cluster.begin; k < cluster.end; ++k) leaf_of_[old_.order[k]] = leaf;
      return leaf;
    }
    const int first_leaf = static_cast<int>(domain_.size());
    const int first = add_merges(cluster.children[0]);
    int second = add_merges(cluster.children[1]);
    for (int k = cluster.own; k < cluster.end; ++k) {
      const int v = old_.order[k];
      if (starts_block(v)) second = add_node(second, add_block(v));
      add_joint(v, first_leaf);
    }
    return add_node(first, second);
  }

  [[nodiscard]] bool is_free_and_dense(int v) const { return old_.is_dense[v] && leaf_of_[v] == none; }

  [[nodiscard]] bool starts_block(int v) const {
    if (!is_free_and_dense(v)) return false;
    int others = old_.weight_of(v) - 1;
    for (const int w : graph_.neighbours(v)) others += is_free_and_dense(w) ? old_.weight_of(w) : 0;
    return others >= least_block;
  }

  int add_block(int member) {
    const int block = leaf_of_[member] = add_node(none, none);
    for (const int w : graph_.neighbours(member)) {
      if (is_free_and_dense(w)) leaf_of_[w] = block;
    }
    return block;
  }

  void add_joint(int v, int fallback) {
    std::vector<int> leaves;
    const auto touch = [&](int leaf) {
      if (std::find(leaves.begin(), leaves.end(), leaf) == leaves.end()) leaves.push_back(leaf);
    };
    for (const int w : graph_.neighbours(v)) {
      if (leaf_of_[w] != none && domain_[leaf_of_[w]] != none) touch(leaf_of_[w]);
    }
    if (leaf_of_[v] != none) touch(leaf_of_[v]);
    for (const int w : graph_.neighbours(v)) {
      if (joint_of_[w] == none || (leaf_of_[v] != none && leaf_of_[v] == leaf_of_[w])) continue;
      const std::vector<int>& others = joints_[joint_of_[w]].leaves;
      if (!meet(leaves, others)) leaves.push_back(others.front());
    }
    if (leaves.empty()) leaves.push_back(fallback);
    std::sort(leaves.begin(), leaves.end());
    joint_of_[v] = static_cast<int>(joints_.size());
    joints_.push_back({v, std::move(leaves)});
  }

  void find_segments() {
    std::map<std::vector<int>, int> segment_of;
    for (int j = 0; j < std::ssize(joints_); ++j) {
      const auto [found, is_new] = segment_of.try_emplace(joints_[j].leaves, members_.size());
      if (is_new) {
        members_.emplace_back();
        for (const int leaf : found->first) merges_.nodes[leaf].boundary.push_back(found->second);
      }
      members_[found->second].push_back(j);
    }
    for (const std::vector<int>& members : members_) {
      int& size = merges_.segment_size.emplace_back();
      for (const int j : members) size += old_.weight_of(joints_[j].node);
    }
  }

  /// So far a merge comes after all that is under it.
  void find_boundaries() {
    std::vector<int> first;  // under each
    for (int x = 0; x < std::ssize(merges_.nodes); ++x) {
      MergeTree::Node& node = merges_.nodes[x];
      first.push_back(node.is_leaf() ? x : first[node.children[0]]);
      if (node.is_leaf()) continue;
      const std::vector<int>& a = merges_.nodes[node.children[0]].boundary;
      const std::vector<int>& b = merges_.nodes[node.children[1]].boundary;
      std::set_union(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(node.boundary));
      std::erase_if(node.boundary, [&](int segment) {
        const std::vector<int>& leaves = joints_[members_[segment].front()].leaves;
        return first[x] <= leaves.front() && leaves.back() < x;
      });
    }
  }

  [[nodiscard]] int placed() const { return static_cast<int>(new_.order.size()); }

  /// Returns the cluster that stands for merge x, if any.
  int add_clusters(int x) {
    const MergeTree::Node& node = merges_.nodes[x];
    if (node.is_leaf()) {
      if (domain_[x] == none) return none;
      append_subtree(new_, old_, domain_[x]);
      return new_.root();
    }
    Cluster cluster;
    cluster.begin = placed();
    for (const int child : node.children) {
      if (const int below = add_clusters(child); below != none) cluster.children.push_back(below);
    }
    std::vector<int> own;
    for (const int segment : node.boundary) seen_in_[segment] = x;
    for (const int child : node.children) {
      for (const int segment : merges_.nodes[child].boundary) {
        if (std::exchange(seen_in_[segment], x) != x)
          own.insert(own.end(), members_[segment].begin(), members_[segment].end());
      }
    }
    if (own.empty() && cluster.children.size() < 2)
      return cluster.children.empty() ? none : cluster.children[0];
    std::sort(own.begin(), own.end());  // along their separators, as they were
    cluster.own = placed();
    for (const int joint : own) new_.order.push_back(joints_[joint].node);
    cluster.end = placed();
    new_.clusters.push_back(std::move(cluster));
    return new_.root();
  }

  const Graph& graph_;
  const ClusterTree& old_;
  int largest_domain_;
  ClusterTree new_;
  MergeTree merges_;
  std::vector<int> domain_;   // of each of the merge tree's nodes: the old cluster that it is, if any
  std::vector<int> leaf_of_;  // of each of the graph's nodes: its domain or dense block
  std::vector<int> joint_of_;
  std::vector<Joint> joints_;
  std::vector<std::vector<int>> members_;  // the joints of each segment
  std::vector<int> seen_in_;
};

}  // namespace

void append_subtree(ClusterTree& target, const ClusterTree& source, int root) {
  const Cluster& whole = source.clusters[root];
  int first = root;
  while (!source.clusters[first].children.empty()) first = source.clusters[first].children[0];
  const int shift = static_cast<int>(target.order.size()) - whole.begin;
  const int renumbering = target.root() + 1 - first;
  for (int k = first; k <= root; ++k) {
    Cluster& cluster = target.clusters.emplace_back(source.clusters[k]);
    for (int* place : {&cluster.begin, &cluster.own, &cluster.end}) *place += shift;
    for (int& child : cluster.children) child += renumbering;
  }
  target.order.insert(target.order.end(), source.order.begin() + whole.begin,
                      source.order.begin() + whole.end);
}

int largest_domain(int nodes, int ranks) {
  // More domains save less than a hundredth of the work, but each rank needs several for its balance.
  constexpr int domains = 512;
  constexpr int domains_per_rank = 8;
  constexpr int least_domain = 64;
  return std::max(least_domain, nodes / std::max(domains, domains_per_rank * ranks));
}

ClusterTree regroup(const Graph& graph, const ClusterTree& tree, int ranks, bool is_skeleton) {
  const int largest = is_skeleton ? 0 : largest_domain(tree.weight_between(0, graph.size()), ranks);
  return Regrouping(graph, tree, largest).run(ranks);
}

}  // namespace findgf::analysis
