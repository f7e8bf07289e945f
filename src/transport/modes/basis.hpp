#pragma once

#include "dense/kernels.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

/// One valley of a grid in the lowest modes of each slice: a chain of small blocks between two leads.
///
/// A matrix on that chain is a list of column-major blocks: those within each slice, and then those from
/// each slice to the next.
struct ValleyModes {
  Index nodes = 0;                            ///< of a slice, walls too
  std::vector<Index> counts;                  ///< of each slice's modes
  std::vector<std::size_t> first_modes{0};    ///< of each slice, and their total
  std::vector<std::size_t> first_entries{0};  ///< of each block, and their total
  std::vector<bool> is_open;                  ///< for each node of the grid: no wall
  std::vector<double> shapes;                 ///< mode × node
  std::vector<double> subbands;               ///< each mode's energy at rest
  std::vector<double> tails;                  ///< with phonons, for each node of the grid; see tails_of()
  std::vector<Complex> minus_h;
  std::array<Terminal, 2> terminals;
  std::array<LeadTerms, 2> leads;

  [[nodiscard]] int slices() const { return static_cast<int>(counts.size()); }
  [[nodiscard]] int slice_of(std::size_t lead) const { return lead == 0 ? 0 : slices() - 1; }
  [[nodiscard]] std::size_t entries(bool with_onward) const {
    return with_onward ? first_entries.back() : first_entries[counts.size()];
  }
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
/// if it does not fit in `memory`. Collective.
std::shared_ptr<const Basis> make_basis(const Communicator& all, const Model& model,
                                        const Hamiltonian& hamiltonian, std::span<const int> counts,
                                        double memory);

/// For each valley, how many subbands of a lead's end slice lie below that lead's energy, at most.
/// Collective.
std::vector<int> subbands_below(const Communicator& all, const Model& model, const Hamiltonian& hamiltonian,
                                std::array<double, 2> energies);

}  // namespace findgf::transport
