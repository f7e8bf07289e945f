#pragma once

#include "transport/model/model.hpp"

namespace findgf::transport {

/// The entries of A that a rank of a group has: its rows of the device, and then its columns of each lead's
/// block. Values of A, Gr and G< are all in this order.
class SystemEntries {
 public:
  /// A bordered system has room for every lead's extra unknowns.
  SystemEntries(const Communicator& group, const Model& of, const DeviceRows& own_rows, bool bordered)
      : comm(group),
        model(of),
        rows(own_rows),
        is_bordered(bordered),
        size(of.size),
        device_count(own_rows.sites.size() + 2 * own_rows.bonds.size()) {
    for (const Terminal& terminal : model.terminals) {
      std::vector<Index>& list = unknowns.emplace_back(terminal.open_sites);
      for (int k = 0; bordered && !terminal.bandless && k < terminal.orbitals; ++k) list.push_back(size++);
    }
  }

  /// Calls visit(element, place). An element off the diagonal has its mirror image at place + 1.
  template <class Visit>
  void each_element(Visit visit) const {
    std::size_t place = 0;
    for (const Element& element : rows.elements) {
      visit(element, place);
      place += element.row == element.col ? 1 : 2;
    }
  }

  /// Calls visit(site, place) for the diagonal, with the rank's own sites counted from 0.
  template <class Visit>
  void each_site(Visit visit) const {
    if (rows.bonds.size() == 0) {
      for (std::size_t site = 0; site < device_count; ++site) visit(site, site);
      return;
    }
    each_element([&](const Element& element, std::size_t place) {
      if (element.row == element.col) visit(static_cast<std::size_t>(element.row - rows.sites.first), place);
    });
  }

  /// Calls visit(lead, i, j, place), for a lead's unknowns i and j.
  template <class Visit>
  void each_lead_entry(Visit visit) const {
    std::size_t place = device_count;
    for (std::size_t lead = 0; lead < unknowns.size(); ++lead) {
      const auto count = static_cast<int>(unknowns[lead].size());
      const bool is_diagonal = model.terminals[lead].is_wide_band();
      for (int j = comm.rank(); j < count; j += comm.size()) {
        for (int i = is_diagonal ? j : 0; i < (is_diagonal ? j + 1 : count); ++i) visit(lead, i, j, place++);
      }
    }
  }

  [[nodiscard]] std::vector<Complex> diagonal_of(std::span<const Complex> values) const {
    std::vector<Complex> diagonal(rows.sites.size());
    each_site([&](std::size_t site, std::size_t place) { diagonal[site] = values[place]; });
    return diagonal;
  }

  const Communicator& comm;
  const Model& model;
  const DeviceRows& rows;
  bool is_bordered;
  Index size;                                ///< of A
  std::size_t device_count;                  ///< of the entries before the leads'
  std::vector<std::vector<Index>> unknowns;  ///< of each lead
};

/// A rank's entries with the bonds and without. Where those are not needed, the second save most of the work.
class BondsOrSites {
 public:
  BondsOrSites(const Communicator& group, const Model& model, const DeviceRows& rows)
      : diagonal_(diagonal_of(rows.sites)),
        entries_{{{group, model, diagonal_, /*bordered=*/false}, {group, model, rows, /*bordered=*/false}}} {}
  BondsOrSites(const BondsOrSites&) = delete;
  BondsOrSites& operator=(const BondsOrSites&) = delete;

  [[nodiscard]] SystemEntries& operator()(bool with_bonds) { return entries_[with_bonds ? 1 : 0]; }

 private:
  static DeviceRows diagonal_of(Stretch sites) {
    DeviceRows rows{sites, {}, {}};
    for (auto site = static_cast<Index>(sites.first); site < sites.end; ++site)
      rows.elements.push_back({site, site, 0, 1});
    return rows;
  }

  DeviceRows diagonal_;
  std::array<SystemEntries, 2> entries_;
};

}  // namespace findgf::transport
