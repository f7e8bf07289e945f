#pragma once

#include "dense/kernels.hpp"
#include "transport/model/chain.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

/// One valley of a grid in the lowest modes of each slice, which are the chain's rows.
struct ValleyModes : Chain {
  Index nodes = 0;                          ///< of a slice, walls too
  std::vector<std::size_t> first_modes{0};  ///< of each slice, and their total
  std::vector<bool> is_open;                ///< for each node of the grid: no wall
  std::vector<double> shapes;               ///< mode × node
  std::vector<double> subbands;             ///< each mode's energy at rest
  std::vector<double> tails;                ///< with phonons, for each node of the grid; see tails_of()
  std::array<Terminal, 2> terminals;
  std::array<LeadTerms, 2> leads;

  /// Node × mode.
  [[nodiscard]] dense::Matrix shapes_of(int slice) const {
    // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): a Matrix is a view, which is only read here
    return {const_cast<double*>(&shapes[first_modes[slice] * nodes]), nullptr, nodes, counts[slice], nodes};
  }
};

/// The modes of all valleys at one potential. Every rank has all of it.
struct Basis {
  std::vector<ValleyModes> valleys;
  int widest = 0;  ///< of the slices, in nodes that are no walls
};

/// With so many modes for each valley, or as many as a slice has nodes. Null if a slice is all wall. Throws
/// if it does not fit in `memory`. Valleys that a `known` basis of that H has are copied. Collective.
std::shared_ptr<const Basis> make_basis(const Communicator& all, const Model& model,
                                        const Hamiltonian& hamiltonian, std::span<const int> counts,
                                        double memory, const Basis* known = nullptr);

/// For each valley, how many subbands of a lead's end slice lie below that lead's energy, at most.
/// Collective.
std::vector<int> subbands_below(const Communicator& all, const Model& model, const Hamiltonian& hamiltonian,
                                std::array<double, 2> energies);

}  // namespace findgf::transport
