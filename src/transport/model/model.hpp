#pragma once

#include <memory>

#include "dense/zmatrix.hpp"
#include "transport/model/occupation.hpp"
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
  std::vector<Term> coupling;  ///< from a place among the contact's sites
};

/// A lead where it meets the device.
struct Contact {
  std::string name;
  std::string owner;                            ///< " of lead …", for messages
  std::shared_ptr<const PrincipalLayer> layer;  ///< equal leads have one
  std::vector<Index> sites;                     ///< of the device that it touches
  std::vector<Element> coupling;                ///< from a place in `sites` to an orbital of the first cell
  double mu = 0;
  double temperature = 0;
  std::shared_ptr<const LeadTerms> terms{};

  [[nodiscard]] double kt() const { return boltzmann * temperature; }
  /// Sets the layer and the coupling from the terms.
  void select(const Subsystem& subsystem);
};

/// A job, checked and in one canonical order.
struct Model {
  /// Throws if the job makes no sense, or if it cannot be set up in `memory` bytes a rank. Collective.
  Model(const Communicator& comm, const Job& job, double memory);

  Index size = 0;
  std::int64_t bond_count = 0;
  std::int64_t term_count = 0;
  DeviceRows rows;                ///< spread over all ranks
  std::vector<Contact> contacts;  ///< as the first subsystem has them
  std::vector<KPoint> kpoints;    ///< at least one, with weights that add up to 1
  std::vector<Flavour> flavours;  ///< at least one
  std::vector<Subsystem> subsystems;
  bool is_spin_polarised = false;
  int free_dimensions = 0;
  double free_spacing = 1;
  std::vector<Phonon> phonons;
  Born born;
  Dephasing dephasing;
  Observables wanted;
  std::optional<Integration> integration;
  double spin_degeneracy = 2;

  bool has_terms = false;          ///< so that the subsystems differ
  bool is_real = true;             ///< in every subsystem
  bool has_time_reversal = false;  ///< H(R) is real, and each k has its −k
  bool has_overlap = false;
  bool overlaps_leads = false;  ///< so that an orbital's electrons have a share in them
  double energy_scale = 0;      ///< the largest hopping

  bool is_share = false;
  bool has_positions = false;
  std::vector<std::array<double, 3>> positions;  ///< of a share, or all on the first rank
  std::string overlap_name;
  std::vector<std::string> file_notes;
  std::vector<std::string> notes;
  std::vector<std::string> warnings;

  [[nodiscard]] bool is_dephased() const { return dephasing.strength > 0; }
  [[nodiscard]] bool has_scattering() const { return is_dephased() || !phonons.empty(); }
  /// Whether scattering joins the points, so that they are iterated together.
  [[nodiscard]] bool is_coupled() const { return !phonons.empty() || (is_dephased() && kpoints.size() > 1); }
  /// The free directions that the occupations sum over. Scattering between their states needs subsystems for
  /// them instead.
  [[nodiscard]] int supply_dimensions() const { return is_coupled() ? 0 : free_dimensions; }
  [[nodiscard]] double occupation(const Contact& contact, double energy) const {
    return supply(supply_dimensions(), energy - contact.mu, contact.kt());
  }
  [[nodiscard]] std::vector<Contact> contacts_in(const Subsystem& subsystem) const;
  [[nodiscard]] bool wants_integrals() const {
    return wanted.density || wanted.current || wanted.bond_current;
  }
  /// Whether the leads' occupations differ.
  [[nodiscard]] bool is_biased() const;
  [[nodiscard]] double mean_mu() const;
  [[nodiscard]] std::vector<std::string> lead_names() const;
  /// Of a list over orbitals or bonds, what this rank's results have.
  [[nodiscard]] Stretch results_part(const Communicator& comm, std::int64_t total) const {
    return is_share ? Stretch::of(total, comm) : Stretch{0, total};
  }
};

/// Throws an Error about the input unless the condition holds.
inline void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

}  // namespace findgf::transport
