#pragma once

#include "parallel/deliver.hpp"
#include "transport/green/system_entries.hpp"

namespace findgf::transport {

/// Adds up terms on sites, some of which are other ranks'.
template <class T>
class SiteSums {
 public:
  explicit SiteSums(const SystemEntries& entries) : entries_(entries), sums_(entries.rows.sites.size()) {}

  void add(Index site, T value) {
    const Stretch& own = entries_.rows.sites;
    if (own.contains(site)) {
      sums_[site - own.first] += value;
    } else if (!for_others_.empty() && for_others_.back().site == site) {
      for_others_.back().value += value;
    } else {
      for_others_.push_back({site, value});
    }
  }

  /// Adds term(element, place, mirror) to both ends of each element of S that the listing has.
  template <class Term>
  void add_over_overlap(Term term, const Listing& listing = {}) {
    entries_.each_element([&](const Element& element, std::size_t place) {
      if (element.s == 0.0 || !listing.has(element)) return;
      const T value = term(element, place, element.row == element.col ? place : place + 1);
      add(element.row, value);
      if (element.row != element.col) add(element.col, value);
    });
  }

  std::vector<T> total() && {
    const auto send_all = [&](auto send) {
      for (const Item& item : for_others_)
        send(Stretch::part_with(item.site, entries_.model.size, entries_.comm.size()), item);
    };
    for (const Item& item : parallel::deliver<Item>(entries_.comm, send_all)) add(item.site, item.value);
    return std::move(sums_);
  }

 private:
  struct Item {
    Index site;
    T value;
  };
  const SystemEntries& entries_;
  std::vector<T> sums_;
  std::vector<Item> for_others_;
};

}  // namespace findgf::transport
