#pragma once

#include <findgf/transport.hpp>

#include "transport/model/stretch.hpp"

namespace findgf::transport {

/// An entry of H and of S.
struct Element {
  Index row;
  Index col;
  Complex h;
  Complex s;

  [[nodiscard]] Complex hopping(Complex energy) const { return h - energy * s; }
  /// Of the mirror image.
  [[nodiscard]] Complex hopping_back(Complex energy) const { return std::conj(h) - energy * std::conj(s); }
};

/// A part of an element: that of one lattice vector across the current, and of one flavour.
struct Term : Element {
  static constexpr int every_flavour = -1;

  std::array<std::int16_t, 2> cell{};
  std::int32_t flavour = every_flavour;
};

/// Where the density matrix has a value: at an element, for one lattice vector.
struct MatrixEntry {
  Index row;
  Index col;
  std::array<std::int16_t, 2> cell;

  [[nodiscard]] MatrixEntry mirrored() const {
    return {col, row, {static_cast<std::int16_t>(-cell[0]), static_cast<std::int16_t>(-cell[1])}};
  }
  [[nodiscard]] bool is_below() const { return row > col || (row == col && cell < decltype(cell){}); }
  auto operator<=>(const MatrixEntry&) const = default;
};

/// An on-site energy of +infinity is a wall. One of 1e30 eV does the same to all digits.
inline double finite_wall(double energy) {
  return std::min(energy, 1e30);
}

/// A rank's rows of the device's H and S.
struct DeviceRows {
  Stretch sites;
  Stretch bonds;                  ///< the elements off the diagonal, numbered over all ranks
  std::vector<Element> elements;  ///< the whole diagonal and the upper triangle, sorted
  /// If H depends on k or the flavour, what the elements are made of; sorted. The elements then have no
  /// values, but in a solver's own copy.
  std::vector<Term> terms{};
  /// If the job wants a density matrix: its entries, sorted, and their numbers over all ranks.
  std::shared_ptr<const std::vector<MatrixEntry>> pattern{};
  Stretch entries{};
  /// If the job wants the links' transmissions: their terms, sorted, and their numbers over all ranks. Only a
  /// group's terms have the potential.
  std::shared_ptr<const std::vector<Term>> link_terms{};
  Stretch links{};

  /// With other elements, and no terms.
  [[nodiscard]] DeviceRows with(std::vector<Element> values) const {
    return {sites, bonds, std::move(values), {}, pattern, entries, link_terms, links};
  }
};

/// How many of the two density matrices.
inline int matrices_in(const Observables& wanted) {
  return (wanted.density_matrix || wanted.valley_density ? 1 : 0) + (wanted.energy_density_matrix ? 1 : 0);
}

/// Checks H and S, and gives each rank an even stretch of their rows. Collective.
DeviceRows rows_of(const Communicator& comm, const Job& job, std::vector<std::string>& notes);
/// The same rows with another H, whose values must all have a place in them. Collective.
DeviceRows with_hamiltonian(const Communicator& comm, DeviceRows rows, const SparseMatrix& hamiltonian,
                            Index size, bool is_share, std::vector<std::string>& notes);
/// Joins the ranks that have one place in groups of one size. The sizes differ by one at most. Collective.
inline Communicator alike_in(const Communicator& all, const Communicator& group) {
  return all.split(2 * group.rank() + group.size() % 2);
}
/// The same rows again, spread over each group of ranks. Collective.
DeviceRows spread_over(const Communicator& group, const Communicator& alike, const Communicator& all,
                       const DeviceRows& rows, Index size);

/// The entries of a device's matrix that this rank answers for.
Stretch entries_of(const Communicator& comm, bool is_share, const SparseMatrix& matrix);

/// "file: name" for a message.
std::string describe(const SparseMatrix& matrix, const std::string& name);
bool is_given(const SparseMatrix& matrix);
double largest_value(const SparseMatrix& matrix);
/// Throws unless the matrix has this shape, and its entries make sense.
void check(const SparseMatrix& matrix, const std::string& name, Index rows, Index cols);
/// Whether the device's H or S, or a lead's, has entries for some lattice vectors or flavours alone.
bool has_terms(const Device& device);
/// Sorts, and adds up those at one position.
template <class Entry>
void merge(std::vector<Entry>& entries);
/// The entries as `part` of terms, for a rank that has all of the matrix.
std::vector<Term> terms_of(const SparseMatrix& matrix, Complex Element::*part);
/// The same for the upper triangle of a Hermitian matrix. On the diagonal, R stands for −R too. `around`
/// is the size of the entries that it was computed with, if they may be larger than its own.
std::vector<Term> hermitian_terms(const SparseMatrix& matrix, const std::string& name, Complex Element::*part,
                                  std::vector<std::string>& notes, double around = 0);

}  // namespace findgf::transport
