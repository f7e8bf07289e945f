#include "transport/observables/local_spectra.hpp"

#include <numbers>

#include "transport/model/sum_across.hpp"
#include "transport/observables/site_sums.hpp"

namespace findgf::transport {
namespace {

/// Im(lesser S)ᵢᵢ / 2π on the listed orbitals, where lesser(place, mirror) gives the entries.
template <class Lesser>
std::vector<double> states_on_listed(const SystemEntries& entries, Lesser lesser) {
  const Listing& listing = entries.model.listing;
  SiteSums<double> sums(entries);
  sums.add_over_overlap(
      [&](const Element& element, std::size_t place, std::size_t mirror) {
        return (lesser(place, mirror) * std::conj(element.s)).imag() / (2 * std::numbers::pi);
      },
      listing);
  std::vector<double> values = std::move(sums).total();
  std::size_t kept = 0;
  for (auto site = static_cast<Index>(entries.rows.sites.first); const double value : values) {
    if (listing.has(site++)) values[kept++] = value;
  }
  values.resize(kept);
  return values;
}

std::vector<double> fed_by(const Green& green, std::size_t lead) {
  return states_on_listed(green.entries,
                          [&](std::size_t place, std::size_t) { return green.fed[lead][place]; });
}

}  // namespace

std::vector<double> ldos(const Green& green) {
  return states_on_listed(green.entries, [&](std::size_t place, std::size_t mirror) {
    return std::conj(green.retarded[mirror]) - green.retarded[place];
  });
}

std::vector<double> lead_ldos(const Green& green) {
  std::vector<double> values;
  for (std::size_t lead = 0; lead < green.fed.size(); ++lead)
    std::ranges::copy(fed_by(green, lead), std::back_inserter(values));
  return transposed(values, green.fed.size(), values.size() / green.fed.size());
}

std::vector<double> lead_dos(const Green& green, const Observables& /*wanted*/) {
  std::vector<double> sums;
  for (std::size_t lead = 0; lead < green.fed.size(); ++lead) {
    const std::vector<double> values = fed_by(green, lead);
    sums.push_back(std::accumulate(values.begin(), values.end(), 0.0));
  }
  green.entries.comm.reduce(std::span(sums), MPI_SUM);
  return sums;
}

std::vector<double> link_transmission(const Green& green, const Subsystem& subsystem) {
  const DeviceRows& rows = green.entries.rows;
  std::vector<double> values;
  values.reserve(rows.links.size() * green.fed.size());
  BlochPhases phase_in(subsystem.k);
  auto element = rows.elements.begin();
  std::size_t place = 0;
  each_link(rows, [&](std::span<const Term> terms) {
    for (; element->row != terms[0].row || element->col != terms[0].col; ++element)
      place += element->row == element->col ? 1 : 2;
    Complex hopping = 0;
    for (const Term& term : terms) {
      if (term.flavour == Term::every_flavour || term.flavour == subsystem.flavour)
        hopping += term.hopping(green.energy.real());
    }
    const Complex back = std::conj(hopping * phase_in(terms[0].cell));
    for (const std::vector<Complex>& lesser : green.fed) values.push_back(-2 * (back * lesser[place]).real());
  });
  return values;
}

}  // namespace findgf::transport
