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

/// An on-site energy of +infinity is a wall. One of 1e30 eV does the same to all digits.
inline double finite_wall(double energy) {
  return std::min(energy, 1e30);
}

/// A rank's rows of the device's H and S.
struct DeviceRows {
  Stretch sites;
  Stretch bonds;                  ///< the elements off the diagonal, numbered over all ranks
  std::vector<Element> elements;  ///< the whole diagonal and the upper triangle, sorted
};

/// Checks H and S, and gives each rank an even stretch of their rows. Collective.
DeviceRows rows_of(const Communicator& comm, const Job& job, std::vector<std::string>& notes);
/// The same rows again, spread over each group of ranks. `group` has consecutive ranks of `all`. Collective.
DeviceRows spread_over(const Communicator& group, const Communicator& all, const DeviceRows& rows,
                       Index size);

/// The entries of a device's matrix that this rank answers for.
Stretch entries_of(const Communicator& comm, const Job& job, const SparseMatrix& matrix);

/// "file: name" for a message.
std::string describe(const SparseMatrix& matrix, const std::string& name);
bool is_given(const SparseMatrix& matrix);
/// Throws unless the matrix has this shape, and its entries make sense.
void check(const SparseMatrix& matrix, const std::string& name, Index rows, Index cols);
/// Sorts, and adds up the elements at one position.
void merge(std::vector<Element>& elements);
/// The upper triangle of a Hermitian matrix, as the elements' `h`, for a rank that has all of it.
std::vector<Element> hermitian_elements(const SparseMatrix& matrix, const std::string& name,
                                        std::vector<std::string>& notes);

}  // namespace findgf::transport
