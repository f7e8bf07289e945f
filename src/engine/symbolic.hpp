#pragma once

#include "engine/distribute.hpp"
#include "engine/traversal.hpp"

namespace findgf::engine {

/// What the analysis fixes for all later calls: a rank's plan, and the ways that values travel. Every call is
/// collective.
class Symbolic {
 public:
  Symbolic(std::shared_ptr<const parallel::Communicator> ranks, Index order, Index first_index,
           const Options& chosen, std::shared_ptr<const Analysis> made);

  [[nodiscard]] const analysis::RankPlan& plan() const { return analysis.plan; }

  void clear(PairValues& values) const;
  /// For a pass that sets the pairs which this rank computes.
  void make_room(PairValues& values) const;
  /// From the caller's array to the owners.
  void scatter(const parallel::ScatterPlan& way, std::span<const Complex> given, PairValues& values);
  /// From the owners to the caller's array of wanted entries.
  void gather(const PairValues& values, std::span<Complex> result);
  void send_to_ghosts(PairValues& values);
  void sum_at_owners(PairValues& values);
  /// Combines the values that several ranks have for one node, and gives the result to them all.
  void combine_by_node(std::span<Complex> values, parallel::ScatterPlan::Combine combine);
  void clear_scratch();
  /// The same for the scratch, once the chunks have added to its places.
  void combine_scratch(parallel::ScatterPlan::Combine combine);
  [[nodiscard]] double largest(const PairValues& values) const;

  std::shared_ptr<const parallel::Communicator> kept_comm;
  const parallel::Communicator& comm;
  const Options options;
  const Index size;
  const Index base;
  const std::shared_ptr<const Analysis> kept_analysis;  ///< which twins share
  const Analysis& analysis;
  Traversal traversal;
  Algebra& algebra;
  /// Room for a number at each of the chunks' places. It holds nothing from one call to the next.
  std::vector<Complex> place_scratch;
  const std::span<Complex> node_scratch;  ///< the nodes' own places

 private:
  std::vector<int> ghost_nodes_;  // whose diagonal is owned elsewhere
  std::vector<Complex> ghost_values_;
  parallel::ScatterPlan ghost_scatter_;
};

/// Throws unless one of the caller's arrays has the expected length.
void require_length(std::size_t length, std::size_t expected, const char* name);

}  // namespace findgf::engine
