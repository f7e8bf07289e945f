#include "engine/symbolic.hpp"

#include "threads/loops.hpp"

namespace findgf::engine {
namespace {

std::span<Complex> slots_of(PairValues& values) {
  return {reinterpret_cast<Complex*>(values.data()), 2 * values.size()};
}

template <class Value>
void fill_zero(std::span<Value> values) {
  threads::each_stretch(values.size(), threads::least_items, [&](std::size_t first, std::size_t end) {
    std::ranges::fill(values.subspan(first, end - first), Value());
  });
}

}  // namespace

Symbolic::Symbolic(std::shared_ptr<const parallel::Communicator> ranks, Index order, Index first_index,
                   const Options& chosen, std::shared_ptr<const Analysis> made)
    : kept_comm(std::move(ranks)),
      comm(*kept_comm),
      options(chosen),
      size(order),
      base(first_index),
      kept_analysis(std::move(made)),
      analysis(*kept_analysis),
      traversal(comm, plan(), options.use_blas ? dense::reference_kernels() : dense::fastest_kernels(),
                options.threads),
      algebra(traversal.algebra()),
      place_scratch(analysis.chunks.size()),
      node_scratch(place_scratch.data(), plan().nodes.size()) {
  analysis::assert_invariants(plan(), comm.rank());
  std::vector<int> diagonals;
  for (std::size_t v = 0; v < plan().nodes.size(); ++v) {
    if (plan().nodes[v].diagonal < 0) continue;
    ghost_nodes_.push_back(static_cast<int>(v));
    diagonals.push_back(plan().nodes[v].diagonal);
  }
  ghost_values_.resize(ghost_nodes_.size());
  ghost_scatter_ = {comm, std::move(diagonals), plan().first_pair};
  ghost_scatter_.renumber_visitors([&](int pair) { return plan().owned_pairs[pair].low; });
}

void Symbolic::clear(PairValues& values) const {
  values.empty() ? values.resize(plan().pair_count()) : fill_zero(std::span(values));
}

void Symbolic::clear_scratch() {
  fill_zero(std::span(place_scratch));
}

void Symbolic::combine_scratch(parallel::ScatterPlan::Combine combine) {
  analysis.chunks.fold(place_scratch, combine);
  combine_by_node(node_scratch, combine);
}

void Symbolic::make_room(PairValues& values) const {
  // Alone, a rank overwrites all that it computes.
  if (comm.size() > 1 || !plan().complete || values.empty()) clear(values);
}

void Symbolic::scatter(const parallel::ScatterPlan& way, std::span<const Complex> given, PairValues& values) {
  clear(values);
  way.add_to_slots(algebra.workspace(), given, slots_of(values));
}

void Symbolic::gather(const PairValues& values, std::span<Complex> result) {
  analysis.wanted.read_slots(algebra.workspace(),
                             {reinterpret_cast<const Complex*>(values.data()), 2 * values.size()}, result);
}

void Symbolic::send_to_ghosts(PairValues& values) {
  const std::span<Complex> slots = slots_of(values);
  analysis.ghosts.read_slots(algebra.workspace(), slots, slots.last(analysis.ghosts.size()));
}

void Symbolic::sum_at_owners(PairValues& values) {
  const std::span<Complex> slots = slots_of(values);
  analysis.ghosts.add_to_slots(algebra.workspace(), slots.last(analysis.ghosts.size()), slots);
}

void Symbolic::combine_by_node(std::span<Complex> values, parallel::ScatterPlan::Combine combine) {
  if (comm.size() == 1) return;
  for (std::size_t k = 0; k < ghost_nodes_.size(); ++k) ghost_values_[k] = values[ghost_nodes_[k]];
  ghost_scatter_.add_to_slots(algebra.workspace(), ghost_values_, values, combine);
  ghost_scatter_.read_slots(algebra.workspace(), values, ghost_values_);
  for (std::size_t k = 0; k < ghost_nodes_.size(); ++k) values[ghost_nodes_[k]] = ghost_values_[k];
}

double Symbolic::largest(const PairValues& values) const {
  return comm.reduced(
      threads::largest_of(plan().owned_pairs.size(), [&](std::size_t p) { return size_of(values[p]); }),
      MPI_MAX);
}

void require_length(std::size_t length, std::size_t expected, const char* name) {
  if (length == expected) return;
  throw Error(Failure::input, std::string(name) + " has " + std::to_string(length) + " values, where " +
                                  std::to_string(expected) + " are expected");
}

}  // namespace findgf::engine
