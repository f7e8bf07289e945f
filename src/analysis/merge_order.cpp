#include "analysis/merge_order.hpp"

#include <cmath>
#include <random>

#include "analysis/cost.hpp"

namespace findgf::analysis {
namespace {

constexpr double most_passes = 200;
// The search may look at one segment for so many multiply-adds of a solve.
constexpr double work_per_look = 40;
// A rotation that adds this share to the cost of its two merges is taken about one time in three.
constexpr double first_temperature = 0.04;
// Each level of the tree's mean depth counts as a share of the work. One rank does best on long chains of
// merges, in which many would wait for each other.
constexpr double price_per_rank = 0.001;
constexpr double highest_price = 0.06;

class Annealing {
 public:
  Annealing(MergeTree& tree, double price_of_a_level)
      : nodes_(tree.nodes),
        size_(tree.segment_size),
        state_(nodes_.size()),
        needed_(size_.size()),
        seen_(size_.size()) {
    for (int x = 0; x <= root(); ++x) state_[x].kept = size_of(nodes_[x].boundary);
    for (int x = 0; x <= root(); ++x) {
      if (nodes_[x].is_leaf()) continue;
      const auto [a, b] = nodes_[x].children;
      nodes_[x].weight = nodes_[a].weight + nodes_[b].weight;
      state_[a].parent = state_[b].parent = x;
      state_[x].cost =
          cost(joined_size(nodes_[a].boundary, state_[a].kept, nodes_[b].boundary), state_[x].kept);
    }
    depth_price_ = price_of_a_level * total() / nodes_.back().weight;
  }

  [[nodiscard]] double total() const {
    double total = 0;
    for (int x = 0; x <= root(); ++x) total += state_[x].cost + depth_price_ * nodes_[x].weight;
    return total;
  }

  /// Offers each merge one rotation: ((a, b), c) → (a, (b, c)).
  void pass(double temperature) {
    for (int x = 0; x < root(); ++x) {
      if (nodes_[x].is_leaf()) continue;
      const double luck = -std::log(static_cast<double>(random_()) / std::minstd_rand::modulus);
      try_rotation(x, static_cast<int>(random_() >> 8U & 1U), 1 + temperature * luck);
    }
  }

 private:
  struct State {
    int parent = -1;
    int kept = 0;
    double cost = 0;
  };

  [[nodiscard]] int root() const { return static_cast<int>(nodes_.size()) - 1; }

  static double cost(int size, int kept) {
    return step_work(size - kept, kept, /*inverts=*/true, /*has_sigma=*/false, {}) + step_overhead(size, {});
  }

  [[nodiscard]] int size_of(const std::vector<int>& segments) const {
    int size = 0;
    for (const int s : segments) size += size_[s];
    return size;
  }

  int joined_size(const std::vector<int>& first, int first_size, const std::vector<int>& second) {
    ++stamp_;
    for (const int s : first) seen_[s] = stamp_;
    for (const int s : second) first_size += seen_[s] == stamp_ ? 0 : size_[s];
    return first_size;
  }

  void try_rotation(int x, int rising, double tolerance) {
    const int parent = state_[x].parent;
    int& a = nodes_[x].children[rising];
    const int b = nodes_[x].children[1 - rising];
    int& c = nodes_[parent].children[nodes_[parent].children[0] == x ? 1 : 0];
    ++stamp_;
    for (const int s : nodes_[a].boundary) needed_[s] = stamp_;
    for (const int s : nodes_[parent].boundary) needed_[s] = stamp_;
    boundary_.resize(nodes_[b].boundary.size() + nodes_[c].boundary.size());
    std::size_t count = 0;
    int size = 0;
    int kept = 0;
    for (const int input : {b, c}) {
      for (const int s : nodes_[input].boundary) {
        const int fresh = seen_[s] != stamp_ ? 1 : 0;
        const int stays = needed_[s] == stamp_ ? fresh : 0;
        seen_[s] = stamp_;
        size += fresh * size_[s];
        kept += stays * size_[s];
        boundary_[count] = s;
        count += stays;
      }
    }
    boundary_.resize(count);
    const double allowed = tolerance * (state_[x].cost + state_[parent].cost) +
                           depth_price_ * (nodes_[a].weight - nodes_[c].weight);
    const double lower = cost(size, kept);
    if (lower > allowed) return;
    const double upper = cost(joined_size(boundary_, kept, nodes_[a].boundary), state_[parent].kept);
    if (lower + upper > allowed) return;
    nodes_[x].boundary.swap(boundary_);
    nodes_[x].weight = nodes_[b].weight + nodes_[c].weight;
    state_[x] = {parent, kept, lower};
    state_[parent].cost = upper;
    state_[a].parent = parent;
    state_[c].parent = x;
    std::swap(a, c);
  }

  std::vector<MergeTree::Node>& nodes_;
  const std::vector<int>& size_;
  std::vector<State> state_;
  std::vector<int> needed_;
  std::vector<int> seen_;
  std::vector<int> boundary_;
  int stamp_ = 0;
  double depth_price_ = 0;   // of taking one node a level down
  std::minstd_rand random_;  // NOLINT(cert-msc32-c,cert-msc51-cpp)
};

}  // namespace

void anneal(MergeTree& tree, int ranks) {
  Annealing annealing(tree, std::min(highest_price, price_per_rank * (ranks + 2)));
  const double before = annealing.total();
  std::vector<MergeTree::Node> original = tree.nodes;
  double looks = 0;
  for (const MergeTree::Node& node : tree.nodes) looks += 1 + static_cast<double>(node.boundary.size());
  const auto passes = static_cast<int>(std::min(most_passes, before / (work_per_look * looks)));
  for (int k = passes; k-- > 0;) annealing.pass(first_temperature * k / passes);
  if (annealing.total() > before) tree.nodes = std::move(original);
  // Then few blocks wait at a time, on the way up and on the way down.
  for (MergeTree::Node& node : tree.nodes) {
    auto& [first, second] = node.children;
    if (!node.is_leaf() && tree.nodes[first].weight < tree.nodes[second].weight) std::swap(first, second);
  }
}

}  // namespace findgf::analysis
