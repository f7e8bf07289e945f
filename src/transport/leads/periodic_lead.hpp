#pragma once

#include "transport/leads/contact.hpp"
#include "transport/leads/crystals.hpp"
#include "transport/model/problem.hpp"

namespace findgf::transport {

/// A half-line of cells: one end of a crystal, which other leads may share.
class PeriodicLead final : public Contact {
 public:
  PeriodicLead(Crystals& crystals, const Model& model, const Terminal& terminal, const LeadTerms& terms,
               const Subsystem& subsystem);

  Embedding at(Complex energy, bool with_overlap) override;
  Embedding broadened_at(double energy) override;
  Bands bands(const Communicator& all, double low, double high) override {
    return crystals_.bands(use_, all, low, high);
  }
  bool is_below_bands(double energy) override { return crystals_.is_below_bands(use_, energy); }
  [[nodiscard]] bool may_have_poles() const override { return use_.kind->stock->crystal.may_have_poles(); }

 private:
  /// Calls add(site, orbital, value) for h·coupling + s·its overlap.
  template <class Add>
  void list_coupling(Complex h, Complex s, Add add) const;
  /// That matrix times x.
  [[nodiscard]] ZMatrix times(Complex h, Complex s, const ZMatrix& x) const;
  [[nodiscard]] SpreadMatrix times(Complex h, Complex s, const SpreadMatrix& x) const;
  /// Gives Σr, and sets the blocks of the overlap if they are wanted.
  template <class Matrix>
  Matrix self_energy(const Matrix& green, Complex energy, bool with_overlap, Embedding& embedding) const;
  /// The same for a surface that is left in its sectors. It also sets the sources.
  ZMatrix from_sectors(const Surface& surface, Complex energy, bool with_overlap, Embedding& embedding);
  /// take(Σr, embedding) gets Σr whole or spread.
  template <class Take>
  Embedding embed(const Surface& surface, Complex energy, bool with_overlap, Take take);
  [[nodiscard]] Embedding bordered(const Surface& surface, double energy, bool with_overlap) const;

  Crystals& crystals_;
  Crystals::Use use_;
  std::vector<Element>
      coupling_;  // from a place among the terminal's open sites to an orbital of the first cell
  int sites_;
  bool is_real_;
  double eta_;
  double coupling_eta_;                // the device's, which only an overlap feels
  std::array<ZMatrix, 2> to_sectors_;  // the coupling and its overlap in the crystal's basis, once needed
};

/// Throws unless each lead's S(k) is positive definite. Collective.
void require_definite_leads(const Communicator& comm, const Problem& problem);

}  // namespace findgf::transport
