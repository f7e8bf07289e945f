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
  template <class Matrix>
  void set_blocks(const Matrix& green, Complex energy, bool with_overlap, Embedding& embedding) const;
  [[nodiscard]] Embedding bordered(const Surface& surface, double energy, bool with_overlap) const;

  Crystals& crystals_;
  Crystals::Use use_;
  std::vector<Element> coupling_;  // from a place among the terminal's sites to an orbital of the first cell
  int sites_;
  bool is_real_;
};

/// Throws unless each lead's S(k) is positive definite. Collective.
void require_definite_leads(const Communicator& comm, const Problem& problem);

}  // namespace findgf::transport
