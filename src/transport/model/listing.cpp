#include "transport/model/listing.hpp"

#include <fmt/format.h>

namespace findgf::transport {

Listing::Listing(std::vector<Index> orbitals, Index size) : orbitals_(std::move(orbitals)) {
  if (is_whole()) return;
  std::ranges::sort(orbitals_);
  orbitals_.erase(std::unique(orbitals_.begin(), orbitals_.end()), orbitals_.end());
  for (const Index site : {orbitals_.front(), orbitals_.back()})
    require(site >= 0 && site < size,
            fmt::format("output.orbitals has {}, but the device's count from 0 to {}", site, size - 1));
  is_listed_.resize(size);
  for (const Index site : orbitals_) is_listed_[site] = true;
}

Stretch Listing::among(Stretch sites) const {
  if (is_whole()) return sites;
  const auto before = [&](std::int64_t site) {
    return std::ranges::lower_bound(orbitals_, site) - orbitals_.begin();
  };
  return {before(sites.first), before(sites.end)};
}

void Listing::add_links(const Communicator& comm, DeviceRows& rows) const {
  std::vector<Term> terms;
  const auto add = [&](const Term& term) {
    if (has(term) && (term.row != term.col || term.cell != decltype(term.cell){})) terms.push_back(term);
  };
  std::ranges::for_each(rows.terms, add);
  for (const Element& element : rows.elements) {
    if (rows.terms.empty()) add({element});
  }
  rows.link_terms = std::make_shared<const std::vector<Term>>(std::move(terms));
  std::int64_t count = 0;
  each_link(rows, [&](std::span<const Term>) { ++count; });
  const std::int64_t before = comm.sum_before(count);
  rows.links = {before, before + count};
}

}  // namespace findgf::transport
