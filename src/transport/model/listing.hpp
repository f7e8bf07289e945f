#pragma once

#include "transport/model/elements.hpp"

namespace findgf::transport {

/// The orbitals that the DOS of every kind and the links are of.
class Listing {
 public:
  Listing() = default;
  /// None stands for all. Throws if one is not the device's.
  Listing(std::vector<Index> orbitals, Index size);

  [[nodiscard]] bool is_whole() const { return orbitals_.empty(); }
  /// Sorted; none if it is whole.
  [[nodiscard]] std::span<const Index> orbitals() const { return orbitals_; }
  [[nodiscard]] bool has(Index site) const { return is_whole() || is_listed_[site]; }
  [[nodiscard]] bool has(const Element& element) const { return has(element.row) && has(element.col); }
  /// The places in the list of those among some sites.
  [[nodiscard]] Stretch among(Stretch sites) const;

  /// Gives rows their links: the terms between two listed orbitals. Collective.
  void add_links(const Communicator& comm, DeviceRows& rows) const;

 private:
  std::vector<Index> orbitals_;
  std::vector<bool> is_listed_;
};

/// Calls visit(terms) for each link, which has a term for each flavour or one for all.
template <class Visit>
void each_link(const DeviceRows& rows, Visit visit) {
  const std::vector<Term>& terms = *rows.link_terms;
  for (auto first = terms.begin(), end = first; first != terms.end(); first = end) {
    end = std::find_if(first, terms.end(), [&](const Term& term) {
      return std::tie(term.row, term.col, term.cell) != std::tie(first->row, first->col, first->cell);
    });
    visit(std::span(first, end));
  }
}

}  // namespace findgf::transport
