#include "transport/loops/request.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>

#include "transport/model/warning.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

constexpr const char* one_energy = "an integral needs more than one energy; add [integration]";
constexpr const char* infinite_tail =
    "with two free directions, a wide-band contact's tail holds infinitely many electrons; give the grid a "
    "second axis, or the contact a self-energy with band_edges";

/// Why this device cannot give an observable at all; nothing if it can.
const char* obstacle(const Model& model, const Request& request, bool Observables::*flag) {
  const bool counts_states = flag == &Observables::density || flag == &Observables::density_matrix ||
                             flag == &Observables::energy_density_matrix ||
                             flag == &Observables::valley_density;
  if (flag == &Observables::valley_density && model.has_overlap)
    return "it is not for an overlap; density_matrix has each spin";
  if (counts_states && !model.self_energy.empty()) return "nothing says how the fixed self-energy is filled";
  if (flag == &Observables::energy_density_matrix && model.has_tails())
    return "a wide-band contact's tail makes it infinite";
  if (counts_states && model.has_tails() && model.free_dimensions == 2) return infinite_tail;
  if (counts_states && model.has_eta() && !request.integration)
    return "eta loses electrons; add [integration], which has none";
  if (flag == &Observables::thermoelectric && model.terminals.size() < 2) return "it takes two leads or more";
  if (flag == &Observables::thermoelectric && model.has_holes()) return "it is not for leads of holes";
  if (flag == &Observables::thermoelectric && model.state.reservoirs.leads.front().temperature == 0)
    return "the first lead is at 0 K; give it a temperature";
  if (flag == &Observables::heat_current && model.is_dephased() && model.supply_dimensions() > 0 &&
      model.terminals.size() > 2)
    return "with dephasing and free directions, it is for two leads only";
  return nullptr;
}

}  // namespace

void require_few_points(std::size_t energies, std::size_t subsystems) {
  constexpr double most_points = 2e7;
  require(static_cast<double>(energies) * static_cast<double>(subsystems) <= most_points,
          "the energies times the k-points and flavours are over 2e7, which is the limit; split the job");
}

Request request_of(const Model& model, const Job& job, bool may_change) {
  Request request{job.observables, {}, job.integration, job.born};
  request.asked = job.observables;
  // Where scattering joins the points, Poisson's loop keeps to the job's own energies.
  if (!request.integration && !model.is_coupled() && (job.poisson || (!may_change && job.energies.empty())))
    request.integration.emplace();
  require(model.self_energy.empty() || !request.integration,
          "a fixed self-energy is for the spectra and the trapezoid rule; give [energy], and leave out "
          "[integration] and [poisson]");
  Observables& wanted = request.wanted;
  wanted.density_matrix = wanted.density_matrix || wanted.valley_density;
  if (model.modes != 0) {
    // The modes are checked by these.
    wanted.transmission = true;
    wanted.dos = wanted.dos || wanted.ldos || wanted.lead_ldos || wanted.spectral_density;
    wanted.current = wanted.current || wanted.bond_current || wanted.heat_current || wanted.thermoelectric;
  }
  wanted.density = wanted.density || job.poisson || matrices_in(wanted) > 0;
  for (const auto& [name, flag] : observable_names(/*per_energy=*/false))
    wanted.*flag = wanted.*flag && obstacle(model, request, flag) == nullptr;
  if (job.poisson && !wanted.density) {
    throw Error(Failure::input, fmt::format("Poisson's equation needs the density, which cannot be given: {}",
                                            obstacle(model, request, &Observables::density)));
  }
  for (const Terminal& terminal : model.terminals) {
    require(!terminal.bandless || terminal.bandless->is_analytic || !request.integration ||
                !(wanted.density || wanted.bond_current),
            "the self-energy" + terminal.owner +
                " is not analytic above the real axis, where the density and the bond currents are "
                "integrated; continue it to complex energies, or ask for neither");
  }
  request.wants_lattice = !model.phonons.empty();
  if (!may_change && job.energies.size() == 1 && !request.integration && !job.poisson)
    wanted.density = wanted.current = wanted.bond_current = wanted.heat_current = wanted.thermoelectric =
        wanted.density_matrix = wanted.energy_density_matrix = false;
  request.subsystems = std::make_shared<const std::vector<Subsystem>>(subsystems_of(model, wanted));
  if (!may_change) require_few_points(job.energies.size(), request.subsystems->size());
  return request;
}

void warn_of_missing(const Problem& problem, Results& point) {
  const Observables& asked = problem.request.asked;
  const Problem as_asked{problem.model, problem.state, {asked}};
  const std::vector<const Dataset*> given = datasets_of(problem, point);
  const bool has_integrals = point.integration || point.energy.size() > 1;
  std::map<std::string, std::vector<std::string>> names_by_cause;
  for (const Dataset& dataset : all_datasets()) {
    const bool is_asked = dataset.flag != nullptr
                              ? asked.*dataset.flag && (asked.are_chosen || !(Observables().*dataset.flag))
                              : dataset.at_point != nullptr && dataset.is_wanted(as_asked);
    const bool will_be_derived = dataset.is_derived && has_integrals && problem.request.wanted.valley_density;
    if (!is_asked || will_be_derived || std::ranges::count(given, &dataset) > 0) continue;
    const char* cause = dataset.has(Axis::energy) ? "there are no energies for a spectrum; add [energy]"
                        : has_integrals           ? obstacle(problem.model, problem.request, dataset.flag)
                                                  : one_energy;
    names_by_cause[cause].emplace_back(dataset.name);
  }
  if (asked.thermoelectric && !point.seebeck) {
    const char* cause = obstacle(problem.model, problem.request, &Observables::thermoelectric);
    const char* otherwise =
        !problem.model.phonons.empty()
            ? "no current flows near the mean chemical potential, or its Born iteration has not converged"
            : "no current flows within 300 kT of the mean chemical potential";
    names_by_cause[cause != nullptr ? cause
                   : has_integrals  ? otherwise
                                    : one_energy]
        .emplace_back("thermoelectric");
  }
  for (const auto& [cause, names] : names_by_cause)
    warn(point, Concern::unavailable, fmt::format("{} cannot be given: {}", fmt::join(names, ", "), cause));
}

}  // namespace findgf::transport
