#pragma once

#include "transport/model/sparse_layer.hpp"
#include "transport/model/subsystem.hpp"

namespace findgf::transport {

/// What a lead's blocks of H and S are made of; sorted.
struct LeadTerms {
  int size = 0;
  std::vector<Term> within;    ///< a cell's upper triangle
  std::vector<Term> onward;    ///< to the next cell
  std::vector<Term> coupling;  ///< from a place among the terminal's sites
  double shift = 0;            ///< the potential of a contact without bands, which has no terms

  [[nodiscard]] SparseLayer layer_in(const Subsystem& subsystem) const;
  [[nodiscard]] std::vector<Element> coupling_in(const Subsystem& subsystem) const {
    return elements_in(subsystem, coupling, Triangle::both);
  }
};

struct Basis;

/// H and S of a device and its leads, at one potential.
struct Hamiltonian {
  DeviceRows rows;  ///< spread over all ranks
  std::vector<LeadTerms> leads{};
  std::shared_ptr<const Basis> basis{};  ///< if it is to be solved in modes
};

/// `bare`, or else the model's own, with a potential as Calculator::set_potential() says. Collective.
std::shared_ptr<const Hamiltonian> with_potential(const Communicator& comm, const Model& model,
                                                  std::span<const double> on_orbitals,
                                                  const std::vector<std::vector<double>>& on_leads,
                                                  const Hamiltonian* bare = nullptr);
/// The model's own with another H for the device, as Calculator::set_hamiltonian() says. Collective.
Hamiltonian with_device(const Communicator& comm, const Model& model, const SparseMatrix& hamiltonian,
                        std::vector<std::string>& notes);

}  // namespace findgf::transport
