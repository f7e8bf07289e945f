#pragma once

#include "dense/zmatrix.hpp"
#include "transport/model/subsystem.hpp"

namespace findgf::transport {

using dense::ZMatrix;

/// The cell that a lead repeats, which touches only its two neighbours.
struct PrincipalLayer {
  ZMatrix h00;
  ZMatrix h01;
  ZMatrix s00;
  ZMatrix s01;

  static constexpr std::array blocks{&PrincipalLayer::h00, &PrincipalLayer::h01, &PrincipalLayer::s00,
                                     &PrincipalLayer::s01};

  [[nodiscard]] int size() const { return h00.rows(); }
  [[nodiscard]] bool is_real() const {
    return h00.is_real() && h01.is_real() && s00.is_real() && s01.is_real();
  }
  /// The same crystal, going the other way.
  [[nodiscard]] PrincipalLayer reversed() const { return {h00, h01.adjoint(), s00, s01.adjoint()}; }
  bool operator==(const PrincipalLayer& other) const;
};

/// What a lead's blocks of H and S are made of; sorted.
struct LeadTerms {
  int size = 0;
  std::vector<Term> within;    ///< a cell's upper triangle
  std::vector<Term> onward;    ///< to the next cell
  std::vector<Term> coupling;  ///< from a place among the terminal's sites

  [[nodiscard]] PrincipalLayer layer_in(const Subsystem& subsystem) const;
  [[nodiscard]] std::vector<Element> coupling_in(const Subsystem& subsystem) const {
    return elements_in(subsystem, coupling, Triangle::both);
  }
};

/// H and S of a device and its leads, at one potential.
struct Hamiltonian {
  DeviceRows rows;  ///< spread over all ranks
  std::vector<LeadTerms> leads{};
};

/// The model's own with a potential, as Calculator::set_potential() says. Collective.
std::shared_ptr<const Hamiltonian> with_potential(const Communicator& comm, const Model& model,
                                                  std::span<const double> on_orbitals,
                                                  const std::vector<std::vector<double>>& on_leads);

}  // namespace findgf::transport
