#include "distributed/rank_plans.hpp"

#include <numeric>
#include <unordered_map>

#include "distributed/plan_archive.hpp"

namespace findgf::distributed {
namespace {

using analysis::Entry;
using analysis::Link;
using analysis::RankPlan;
using analysis::Step;

/// A pair's place in a step of the top.
struct Use {
  enum Kind : std::uint8_t { owned, added, output };

  int step;
  Kind kind;
  int row;
  int col;
  std::array<Index, 2> nodes;  // high, low
};

class RankPlanner {
 public:
  RankPlanner(const Communicator& comm, Pattern& pattern, SkeletonShare share)
      : comm_(comm),
        pattern_(pattern),
        share_(std::move(share)),
        top_(share_.top),
        local_step_(top_.plan.steps.size(), -1) {}

  RankPlan run() && {
    std::vector<Use> uses = deliver_top_pairs();
    std::ranges::stable_sort(uses, {}, [](const Use& use) { return std::tuple(use.step, use.col); });
    list_steps(deliver_domains(), uses);
    deliver_top_nodes();
    part_.first_pair = comm_.all_gather(static_cast<int>(owned_pairs_.size()));
    part_.first_pair.push_back(0);
    std::exclusive_scan(part_.first_pair.begin(), part_.first_pair.end(), part_.first_pair.begin(), 0);
    pattern_.number_pairs(owned_pairs_, part_.first_pair[comm_.rank()]);
    add_ghosts(uses);
    list_nodes();
    analysis::count_steps(top_.plan, part_);
    part_.complete = pattern_.is_complete();
    return std::move(part_);
  }

 private:
  std::vector<Use> deliver_top_pairs() {
    // The uses of each pair of segments. The first that adds it owns it.
    std::vector<std::vector<Use>> of_pair(top_.pairs.size());
    for (const bool outputs : {false, true}) {
      for (int k = 0; k < std::ssize(top_.plan.steps); ++k) {
        const Step& step = top_.plan.steps[k];
        if (top_.stands_for_domain(step)) continue;
        for (const Entry& entry : outputs ? step.other_outputs : step.entries) {
          std::vector<Use>& known = of_pair[entry.pair];
          known.push_back({k,
                           outputs         ? Use::output
                           : known.empty() ? Use::owned
                                           : Use::added,
                           entry.row, entry.col});
        }
      }
    }
    std::vector<Use> uses = deliver<Use>(comm_, [&](auto send) {
      for (const auto& [nodes, places] : share_.top_pairs) {
        const auto order = [&](const Place& place) {
          return std::pair(top_.position[place.vertex], place.index);
        };
        const int high = order(places[0]) > order(places[1]) ? 0 : 1;
        const int low = 1 - high;
        for (Use use : of_pair[top_.pairs.slot(order(places[0]).first, order(places[1]).first) / 2]) {
          use = {use.step,
                 use.kind,
                 use.row + places[high].index,
                 use.col + places[low].index,
                 {nodes[high], nodes[low]}};
          const parallel::ProcessGrid& process_grid = top_.plan.steps[use.step].process_grid;
          send(process_grid.first + use.col % process_grid.size(), use);
        }
      }
    });
    share_.top_pairs = {};
    return uses;
  }

  std::unordered_map<int, DomainPlan> deliver_domains() {
    std::vector<int> rank_of(top_.domains);
    for (const Step& step : top_.plan.steps) {
      if (top_.stands_for_domain(step)) rank_of[step.nodes.front()] = step.process_grid.first;
    }
    std::unordered_map<int, DomainPlan> mine;
    std::vector<std::vector<DomainPlan>> leaving(comm_.size());
    for (DomainPlan& domain : share_.domains) leaving[rank_of[domain.vertex]].push_back(std::move(domain));
    std::vector<std::string> packed(comm_.size());
    for (int rank = 0; rank < comm_.size(); ++rank) {
      if (rank != comm_.rank() && !leaving[rank].empty())
        packed[rank] = pack_domains(std::exchange(leaving[rank], {}));
    }
    std::vector<std::size_t> counts;
    const std::vector<char> bytes = comm_.all_to_all<char>(std::exchange(packed, {}), &counts);
    const char* next = bytes.data();
    for (int rank = 0; rank < comm_.size(); next += counts[rank++]) {
      if (counts[rank] > 0) leaving[rank] = unpack_domains({next, counts[rank]});
      for (DomainPlan& domain : leaving[rank]) mine.emplace(domain.vertex, std::move(domain));
    }
    return mine;
  }

  void localise(Link& link) const {
    link.step = link.is_remote() || link.step < 0 ? -1 : local_step_[link.step];
  }

  void list_steps(std::unordered_map<int, DomainPlan> domains, std::span<const Use> uses) {
    int count = 0;
    for (std::size_t k = 0; k < top_.plan.steps.size(); ++k) {
      const Step& step = top_.plan.steps[k];
      if (!step.process_grid.contains(comm_.rank())) continue;
      count +=
          top_.stands_for_domain(step) ? static_cast<int>(domains.at(step.nodes.front()).steps.size()) : 1;
      local_step_[k] = count - 1;
    }
    part_.steps.reserve(count);
    for (int k = 0; k < std::ssize(top_.plan.steps); ++k) {
      if (local_step_[k] < 0) continue;
      Step step = top_.plan.steps[k];
      for (analysis::Input& input : step.inputs) localise(input.from);
      for (Link& consumer : step.consumers) localise(consumer);
      localise(step.parent);
      if (top_.stands_for_domain(step)) {
        const auto domain = domains.extract(step.nodes.front());
        add_domain(std::move(domain.mapped()), std::move(step));
        continue;
      }
      step.nodes.assign(step.eliminated, 0);
      step.entries = step.other_outputs = std::vector<Entry>();
      for (; !uses.empty() && uses.front().step == k; uses = uses.subspan(1)) {
        if (uses.front().kind != Use::owned) continue;
        step.entries.push_back({static_cast<int>(owned_pairs_.size()), uses.front().row, uses.front().col});
        owned_pairs_.push_back(uses.front().nodes);
      }
      part_.steps.push_back(std::move(step));
    }
  }

  /// The domain's last step takes the place of the one that stood for it.
  void add_domain(DomainPlan domain, Step stand_in) {
    const auto first_step = static_cast<int>(part_.steps.size());
    const auto first_pair = static_cast<int>(owned_pairs_.size());
    const auto shift = [&](Link& link) {
      link = {link.step + first_step, link.input, -1, stand_in.process_grid};
    };
    owned_pairs_.insert(owned_pairs_.end(), domain.pairs.begin(), domain.pairs.end());
    for (Step& step : domain.steps) {
      step.process_grid = stand_in.process_grid;
      for (analysis::Input& input : step.inputs) shift(input.from);
      std::ranges::for_each(step.consumers, shift);
      shift(step.parent);
      for (Entry& entry : step.entries) entry.pair += first_pair;
      part_.steps.push_back(std::move(step));
    }
    Step& root = part_.steps.back();
    root.role = stand_in.role;
    root.consumers = std::move(stand_in.consumers);
    root.parent = stand_in.parent;
  }

  void deliver_top_nodes() {
    using Named = std::array<int, 3>;
    for (const auto& [step, place, node] : deliver<Named>(comm_, [&](auto send) {
           for (int k = 0; k < std::ssize(top_.plan.steps); ++k) {
             const Step& whole = top_.plan.steps[k];
             int first = 0;
             for (const int vertex : whole.nodes) {
               const auto& nodes = share_.top_nodes;
               auto member = std::ranges::lower_bound(
                   nodes, vertex, {}, [](const auto& top_node) { return top_node.place.vertex; });
               for (; member != nodes.end() && member->place.vertex == vertex; ++member) {
                 for (int rank = whole.process_grid.first; whole.process_grid.contains(rank); ++rank)
                   send(rank, Named{k, first + member->place.index, member->node});
               }
               first += top_.weight[vertex];
             }
           }
         })) {
      part_.steps[local_step_[step]].nodes[place] = node;
    }
  }

  void add_ghosts(std::vector<Use>& uses) {
    std::erase_if(uses, [](const Use& use) { return use.kind == Use::owned; });
    std::array<std::vector<Index>, 2> at;
    for (const Use& use : uses) {
      for (const int k : {0, 1}) at[k].push_back(use.nodes[k]);
    }
    const std::vector<int> slots = pattern_.slots_of({at[0], at[1]}, 0);
    analysis::PairNumbering numbering(part_, comm_.rank());
    std::unordered_map<int, Index> ghost_node;
    for (std::size_t k = 0; k < uses.size(); ++k) {
      Step& step = part_.steps[local_step_[uses[k].step]];
      const int pair = numbering.local(slots[k] / 2);
      (uses[k].kind == Use::output ? step.other_outputs : step.entries)
          .push_back({pair, uses[k].row, uses[k].col});
      if (uses[k].row == uses[k].col) ghost_node[pair] = uses[k].nodes[0];
    }
    analysis::list_diagonals(part_, owned_pairs_.size() + part_.ghosts.size(), [&](int pair) {
      return pair < std::ssize(owned_pairs_) ? owned_pairs_[pair][0] : ghost_node.at(pair);
    });
  }

  /// Those with their diagonal owned here come first, in its order.
  void list_nodes() {
    std::vector<std::pair<Index, int>> known;
    for (const auto& [high, low] : owned_pairs_) {
      if (high != low) continue;
      known.emplace_back(low, part_.nodes.size());
      part_.nodes.push_back({low, -1});
    }
    std::vector<Index> sorted;
    const auto sort_known = [&] {
      std::ranges::sort(known);
      sorted.clear();
      for (const auto& [node, number] : known) sorted.push_back(node);
      return NodeFinder(sorted);
    };
    NodeFinder place_of = sort_known();
    std::vector<Index> ghosts;
    for (const auto& pair : owned_pairs_) {
      for (const Index node : pair) {
        if (place_of(node) < 0) ghosts.push_back(node);
      }
    }
    std::ranges::sort(ghosts);
    ghosts.erase(std::unique(ghosts.begin(), ghosts.end()), ghosts.end());
    const std::vector<int> slots = pattern_.slots_of({ghosts, ghosts}, 0);
    for (std::size_t k = 0; k < ghosts.size(); ++k) {
      known.emplace_back(ghosts[k], part_.nodes.size());
      part_.nodes.push_back({ghosts[k], slots[k] / 2});
    }
    place_of = sort_known();
    part_.owned_pairs.reserve(owned_pairs_.size());
    for (const auto& [high, low] : owned_pairs_)
      part_.owned_pairs.push_back({known[place_of(high)].second, known[place_of(low)].second});
  }

  const Communicator& comm_;
  Pattern& pattern_;
  SkeletonShare share_;
  const TopPlan& top_;
  std::vector<int> local_step_;  // of each step of the top
  std::vector<std::array<Index, 2>> owned_pairs_;
  RankPlan part_;
};

}  // namespace

RankPlan make_rank_plan(const Communicator& comm, Pattern& pattern, SkeletonShare share) {
  return RankPlanner(comm, pattern, std::move(share)).run();
}

}  // namespace findgf::distributed
