#include "transport/observables/needs.hpp"

#include "transport/observables/datasets.hpp"

namespace findgf::transport {

Needs needs_of(const Problem& problem, Point::Kind kind) {
  const auto& [model, state, request] = problem;
  Needs needs{.parts = request.parts()};
  if (kind == Point::ladder) {
    needs.retarded = needs.lesser = needs.currents = true;
    needs.density = request.wanted.density;
    needs.bond_currents = request.wanted.bond_current;
    needs.states = needs.density && model.overlaps_leads;
    needs.bonds = needs.bond_currents || (needs.density && matrices_in(request.wanted) > 0);
    return needs;
  }
  const bool is_spectrum = kind == Point::spectrum;
  for (const Dataset& dataset : all_datasets()) {
    if (is_spectrum && dataset.need != nullptr && dataset.is_wanted(problem)) needs.*dataset.need = true;
  }
  const Observables& wanted = request.wanted;
  const bool integrates = is_spectrum ? !request.integration : kind != Point::probe;
  // In equilibrium the contour gives all of the density and the bond currents.
  const bool has_sites =
      integrates && (kind != Point::window || state.reservoirs.is_biased() || !request.feeders.empty());
  const bool has_profile = is_spectrum && !model.phonons.empty();
  needs.density = has_sites && wanted.density;
  needs.bond_currents = has_profile || (has_sites && wanted.bond_current &&
                                        (kind != Point::contour || !model.has_time_reversal));
  needs.currents = has_profile || (integrates && kind != Point::contour && request.wants_flows());
  needs.transmission = needs.transmission || needs.currents;
  // Its trace shows the levels that an integral would miss.
  needs.retarded = needs.retarded || !is_spectrum || has_profile || needs.ldos || needs.density;
  needs.lesser = kind != Point::contour && (needs.density || needs.bond_currents || needs.spectral_density ||
                                            (has_sites && needs.currents && model.is_dephased()));
  needs.states = needs.transmission || (needs.density && needs.lesser && model.overlaps_leads);
  needs.bonds = needs.bond_currents || (needs.density && matrices_in(wanted) > 0) ||
                (needs.fed && wanted.link_transmission);
  needs.response = needs.currents && model.phonons.empty() &&
                   (kind == Point::window || wanted.thermoelectric ||
                    (wanted.heat_current && model.supply_dimensions() > 0));
  return needs;
}

Needs most_needs_of(const Problem& problem) {
  const auto& [model, state, request] = problem;
  Needs most = needs_of(problem, Point::spectrum);
  most.retarded =
      most.retarded || model.has_scattering() || (request.integration && request.wants_integrals());
  most.in_scattering =
      model.is_coupled() || (model.is_dephased() && (request.wants_integrals() || most.spectral_density));
  const Observables& wanted = request.wanted;
  most.is_listed = !model.listing.is_whole() && !model.has_scattering() && !most.lesser && !wanted.density &&
                   !(request.integration && request.wants_integrals());
  return most;
}

std::vector<std::vector<double>> fillings_at(const Problem& problem, const Point& point) {
  std::vector<std::vector<double>> fillings;
  for (const std::vector<std::size_t>& leads : problem.request.feeders) {
    std::vector<double>& occupations = fillings.emplace_back(problem.lead_count());
    for (const std::size_t lead : leads) occupations[lead] = 1;
  }
  if (!fillings.empty()) return fillings;
  const Reservoirs& reservoirs = problem.state.reservoirs;
  const bool is_whole = point.kind == Point::spectrum || point.kind == Point::ladder;
  return {is_whole ? reservoirs.occupations(point.energy.real())
                   : reservoirs.deviations(point.energy.real())};
}

}  // namespace findgf::transport
