#pragma once

#include <optional>

#include "transport/leads/products.hpp"
#include "transport/model/hamiltonian.hpp"

namespace findgf::transport {

/// Where each orbital of `other` is in `layer`, if the two differ in nothing but their numbering.
std::optional<std::vector<int>> find_renumbering(const SparseLayer& layer, const SparseLayer& other);
/// The energy by which all levels of `other` lie above those of `layer`, if the two differ in nothing else
/// but rounding.
std::optional<double> find_shift(const SparseLayer& layer, const SparseLayer& other);
/// How many orbitals can be told apart by their surroundings. With n sectors it is about one in n.
int kinds_of_orbitals(const SparseLayer& layer);

/// A part of a lead that nothing joins to the rest.
struct Sector {
  ZMatrix basis;  ///< orthonormal columns; empty if the sector is all of the lead
  PrincipalLayer layer;
};
/// A lead that repeats n times across falls into a sector for each transverse k, which is Bloch's expansion.
/// So does one with a conserved spin or a mirror plane. All are found from the blocks, in any order of the
/// orbitals.
std::vector<Sector> sectors_of(Products& products, const PrincipalLayer& layer);

}  // namespace findgf::transport
