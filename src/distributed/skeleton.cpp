#include "distributed/skeleton.hpp"

#include <map>
#include <numeric>

#include "analysis/cost.hpp"
#include "distributed/plan_archive.hpp"

namespace findgf::distributed {
namespace {

using analysis::Cluster;
using analysis::Ordering;

constexpr int none = -1;
// Nodes of a separator that touch no domain are near each other only if they follow each other.
constexpr int loose_nodes_in_a_segment = 8;

/// A node that is in no domain.
struct Joint {
  ClusterName cluster;
  Index node;
  std::span<const Rows::Entry> row;
  Place place{};
};

/// Numbers the segments on the first rank. Each rank describes its share of a segment as the cluster, whether
/// it is dense, the domains that it touches, and its number of nodes.
class SegmentNumbering {
 public:
  using Key = std::vector<std::int64_t>;

  /// Returns the number of the rank's share, and the node's place in that.
  Place add(const Key& key) {
    const auto [found, is_new] = number_.try_emplace(key, static_cast<int>(counts_.size()));
    if (is_new) {
      counts_.push_back(0);
      keys_.push_back(&found->first);
    }
    return {found->second, counts_[found->second]++};
  }

  /// Where each of the rank's shares begins. Fills `segments` on the first rank. Collective.
  std::vector<Place> agree(const Communicator& comm, int first_vertex, std::vector<Segment>& segments) const {
    std::vector<std::int64_t> words;
    for (std::size_t k = 0; k < keys_.size(); ++k) {
      words.insert(words.end(), {counts_[k], std::ssize(*keys_[k])});
      words.insert(words.end(), keys_[k]->begin(), keys_[k]->end());
    }
    words = comm.gather<std::int64_t>(words);
    std::map<Key, int> number;
    std::vector<Place> starts;
    for (auto at = words.begin(); at != words.end(); at += 2 + at[1]) {
      const auto [found, is_new] =
          number.try_emplace(Key(at + 2, at + 2 + at[1]), static_cast<int>(segments.size()));
      if (is_new) segments.push_back({at[2], 0, at[3] != 0});
      int& weight = segments[found->second].weight;
      starts.push_back({first_vertex + found->second, weight});
      weight += static_cast<int>(at[0]);
    }
    return comm.scatter(std::move(starts), comm.all_gather(keys_.size()));
  }

 private:
  std::map<Key, int> number_;
  std::vector<const Key*> keys_;
  std::vector<int> counts_;
};

class SkeletonBuilder {
 public:
  SkeletonBuilder(const Communicator& comm, const Pattern& pattern, const Dissection& dissection,
                  const Options& options, analysis::Workload workload)
      : comm_(comm),
        pattern_(pattern),
        dissection_(dissection),
        rows_(dissection.rows),
        tree_(dissection.tree),
        options_(options),
        workload_(workload),
        row_of_(rows_.nodes),
        places_(rows_.size(), {none}),
        position_(rows_.size()) {
    for (int k = 0; k < rows_.size(); ++k) position_[tree_.order[k]] = k;
  }

  SkeletonShare run() && {
    find_domains();
    look_up_foreign_places();
    find_segments();
    look_up_foreign_places();
    for (std::size_t d = 0; d < domain_roots_.size(); ++d)
      plan_domain(first_domain_ + static_cast<int>(d), domain_roots_[d]);
    list_top();
    const SkeletonReport all{comm_.gather<SkeletonReport::Cluster>(report_.clusters),
                             comm_.gather<SkeletonReport::Domain>(report_.domains),
                             comm_.gather<SkeletonReport::Edge>(report_.edges)};
    std::string packed;
    if (comm_.is_root()) packed = pack_top(plan_top(all, segments_, options_, workload_, comm_.size()));
    comm_.broadcast(packed);
    share_.top = unpack_top(packed);
    return std::move(share_);
  }

 private:
  void find_domains() {
    const std::int64_t size = comm_.reduced<std::int64_t>(pattern_.rows().size(), MPI_SUM);
    const int largest =
        std::max(options_.leaf_size, analysis::largest_domain(static_cast<int>(size), comm_.size()));
    if (!tree_.clusters.empty()) list_clusters(tree_.root(), largest);
    for (const Dissection::Top& top : dissection_.closed)
      report_.clusters.push_back({top.name, none, top.has_children});
    for (const Dissection::Separator& separator : dissection_.separators) {
      for (int k = 0; k < separator.rows.size(); ++k)
        joints_.push_back({separator.cluster, separator.rows.nodes[k], separator.rows.row(k), {none}});
    }
    const std::vector<int> counts = comm_.all_gather(static_cast<int>(domain_roots_.size()));
    first_domain_ = std::accumulate(counts.begin(), counts.begin() + comm_.rank(), 0);
    domains_ = std::accumulate(counts.begin(), counts.end(), 0);
    for (SkeletonReport::Cluster& cluster : report_.clusters) {
      if (cluster.domain == none) continue;
      const Cluster& root = tree_.clusters[domain_roots_[cluster.domain]];
      cluster.domain += first_domain_;
      for (int k = root.begin; k < root.end; ++k) places_[tree_.order[k]].vertex = cluster.domain;
    }
  }

  void list_clusters(int c, int largest_domain) {
    const Cluster& cluster = tree_.clusters[c];
    const ClusterName name = std::int64_t{comm_.rank()} << 31U | c;
    if (dissection_.is_chain || cluster.end - cluster.begin <= largest_domain) {
      report_.clusters.push_back({name, static_cast<int>(domain_roots_.size()), false});
      return domain_roots_.push_back(c);
    }
    for (const int child : cluster.children) list_clusters(child, largest_domain);
    report_.clusters.push_back({name, none, !cluster.children.empty()});
    for (int k = cluster.own; k < cluster.end; ++k)
      joints_.push_back({name, rows_.nodes[tree_.order[k]], rows_.row(tree_.order[k]), {none}});
  }

  /// Learns the places of the nodes that this rank's rows touch, as far as their ranks know them by now.
  void look_up_foreign_places() {
    if (foreign_.empty()) {
      RecentNodes recent;
      const auto include = [&](const Rows& rows) {
        for (const Rows::Entry entry : rows.entries) {
          if (row_of_(entry.node()) < 0 && recent.is_new(entry.node())) foreign_.push_back(entry.node());
        }
      };
      include(rows_);
      for (const Dissection::Separator& separator : dissection_.separators) include(separator.rows);
      std::ranges::sort(foreign_);
      foreign_.erase(std::unique(foreign_.begin(), foreign_.end()), foreign_.end());
      foreign_.shrink_to_fit();
      foreign_of_.emplace(foreign_);
    }
    std::vector<Index> known = rows_.nodes;
    std::vector<Place> places = places_;
    for (const Joint& joint : joints_) {
      known.push_back(joint.node);
      places.push_back(joint.place);
    }
    foreign_places_ = pattern_.look_up<Place>(known, places, foreign_);
  }

  [[nodiscard]] Place place_of(Index node) const {
    const int row = row_of_(node);
    return row >= 0 ? places_[row]
                    : foreign_places_[(*foreign_of_)(node)];  // NOLINT(bugprone-unchecked-optional-access)
  }

  void find_segments() {
    SegmentNumbering numbering;
    SegmentNumbering::Key key;
    std::int64_t loose = 0;
    for (Joint& joint : joints_) {
      key.clear();
      for (const Rows::Entry entry : joint.row) {
        if (const int domain = place_of(entry.node()).vertex; domain != none) key.push_back(domain);
      }
      std::ranges::sort(key);
      key.erase(std::unique(key.begin(), key.end()), key.end());
      if (key.empty()) key = {-1 - comm_.rank(), loose++ / loose_nodes_in_a_segment};
      key.insert(key.begin(), {joint.cluster, std::ssize(joint.row) > dissection_.dense_degree ? 1 : 0});
      joint.place = numbering.add(key);
    }
    const std::vector<Place> starts = numbering.agree(comm_, domains_, segments_);
    for (Joint& joint : joints_) {
      joint.place = {starts[joint.place.vertex].vertex, starts[joint.place.vertex].index + joint.place.index};
      if (const int row = row_of_(joint.node); row >= 0) places_[row] = joint.place;
    }
  }

  /// A domain's nodes and then its boundary, which is sorted by place and so made of whole segments.
  [[nodiscard]] Ordering ordering_of(int root, std::vector<std::pair<Place, Index>>& boundary) const {
    const Cluster& domain = tree_.clusters[root];
    const auto inside = [&](Index node) {
      const int row = row_of_(node);
      return row >= 0 && domain.contains(position_[row]) ? position_[row] - domain.begin : none;
    };
    Ordering ordering;
    ordering.workload = workload_;
    analysis::append_subtree(ordering.tree, tree_, root);
    for (int& node : ordering.tree.order) {
      for (const Rows::Entry entry : rows_.row(node)) {
        if (inside(entry.node()) == none) boundary.emplace_back(place_of(entry.node()), entry.node());
      }
      node = rows_.nodes[node];
    }
    std::ranges::sort(boundary);
    boundary.erase(std::unique(boundary.begin(), boundary.end()), boundary.end());
    const int size = domain.end - domain.begin;
    for (const auto& [place, node] : boundary) ordering.tree.order.push_back(node);

    analysis::Pairs& pairs = ordering.pairs;
    std::vector<std::array<int, 2>> highs;
    for (int low = 0; low < size; ++low) {
      highs.clear();
      for (const Rows::Entry entry : rows_.row(tree_.order[domain.begin + low])) {
        int high = inside(entry.node());
        if (high == none)
          high = size + static_cast<int>(std::ranges::lower_bound(
                                             boundary, std::pair(place_of(entry.node()), entry.node())) -
                                         boundary.begin());
        if (high >= low) highs.push_back({high, static_cast<int>(entry.flags)});
      }
      std::ranges::sort(highs);
      pairs.first.push_back(pairs.size());
      for (const auto& [high, flags] : highs) {
        pairs.low.push_back(low);
        pairs.high.push_back(high);
        ordering.flags.push_back(static_cast<std::uint8_t>(flags));
      }
    }
    pairs.first.push_back(pairs.size());
    return ordering;
  }

  void plan_domain(int vertex, int root) {
    std::vector<std::pair<Place, Index>> boundary;
    const Ordering ordering = ordering_of(root, boundary);
    analysis::Plan plan = analysis::make_plan(ordering, options_, 1);
    double seconds = 0;
    for (const analysis::Step& step : plan.steps) seconds += analysis::step_time(step, workload_).seconds();
    report_.domains.push_back(
        {ordering.tree.clusters.back().end, plan.leaves, plan.steps.back().has_sigma, seconds});
    for (const auto& [place, node] : boundary) {
      if (place.index == 0) report_.edges.push_back({{vertex, place.vertex}, 0, 0});
    }
    DomainPlan& domain = share_.domains.emplace_back(DomainPlan{vertex, std::move(plan.steps)});
    for (int pair = 0; pair < ordering.pairs.size(); ++pair)
      domain.pairs.push_back(
          {ordering.tree.order[ordering.pairs.high[pair]], ordering.tree.order[ordering.pairs.low[pair]]});
  }

  void list_top() {
    std::map<std::array<int, 2>, SkeletonReport::Edge> edges;
    SkeletonReport::Edge* last = nullptr;
    for (const Joint& joint : joints_) {
      share_.top_nodes.push_back({joint.place, joint.node});
      for (const Rows::Entry entry : joint.row) {
        // Either node's rank could list a pair. They take turns, so that a dense block's are spread.
        if ((entry.node() < joint.node) == ((entry.node() + joint.node) % 2 == 0) &&
            entry.node() != joint.node)
          continue;
        const Place other = place_of(entry.node());
        if (other.vertex < domains_) continue;
        share_.top_pairs.push_back({{joint.node, entry.node()}, {joint.place, other}});
        const std::array vertices{joint.place.vertex, other.vertex};
        if (last == nullptr || last->vertices != vertices)
          last = &edges.try_emplace(vertices, SkeletonReport::Edge{vertices}).first->second;
        last->flags |= entry.flags;
        ++last->pairs;
      }
    }
    for (const auto& [vertices, edge] : edges) report_.edges.push_back(edge);
    std::ranges::sort(share_.top_nodes, {}, &SkeletonShare::TopNode::place);
  }

  const Communicator& comm_;
  const Pattern& pattern_;
  const Dissection& dissection_;
  const Rows& rows_;
  const analysis::ClusterTree& tree_;
  const Options& options_;
  analysis::Workload workload_;
  NodeFinder row_of_;
  std::vector<Place> places_;  // of each of those rows
  std::vector<int> position_;  // likewise, in the tree's order
  std::vector<Index> foreign_;
  std::optional<NodeFinder> foreign_of_;
  std::vector<Place> foreign_places_;
  std::vector<int> domain_roots_;
  int first_domain_ = 0;
  int domains_ = 0;  // of all ranks
  std::vector<Joint> joints_;
  std::vector<Segment> segments_;  // on the first rank
  SkeletonReport report_;
  SkeletonShare share_;
};

}  // namespace

SkeletonShare plan_skeleton(const Communicator& comm, const Pattern& pattern, const Dissection& dissection,
                            const Options& options, analysis::Workload workload) {
  return SkeletonBuilder(comm, pattern, dissection, options, workload).run();
}

}  // namespace findgf::distributed
