#include "transport/observables/datasets.hpp"

#include "transport/observables/channels.hpp"
#include "transport/observables/local_spectra.hpp"

namespace findgf::transport {
namespace {

bool has_phonons(const Model& model, const Observables& /*wanted*/) {
  return !model.phonons.empty();
}

bool has_modes(const Model& model, const Observables& /*wanted*/) {
  return model.modes != 0;
}

Dataset derived(Dataset dataset) {
  dataset.is_derived = true;
  dataset.condition = [](const Model&, const Observables&) { return false; };
  return dataset;
}

std::vector<Dataset> declare_datasets() {
  using enum Axis;
  // clang-format off
  return {
      {"transmission", &Results::transmission, {energy, to, from}, "1",
       "Tr(Γ_to Gr Γ_from Gr†), and 0 from a lead to itself; with scattering, the coherent part",
       false, &Observables::transmission, nullptr, &Needs::transmission},
      {"dos", &Results::dos, {energy}, "1/eV",
       "the density of states, which is the sum of `ldos`",
       false, &Observables::dos, nullptr, &Needs::retarded},
      {"transmission_spin", &Results::transmission_spin, {spin, energy, to, from}, "1",
       "the transmission of each spin of a collinear magnet",
       false, nullptr, [](const Model& model, const Observables& wanted) { return model.is_spin_polarised && wanted.transmission; }},
      {"dos_spin", &Results::dos_spin, {spin, energy}, "1/eV",
       "the DOS of each spin of a collinear magnet",
       false, nullptr, [](const Model& model, const Observables& wanted) { return model.is_spin_polarised && wanted.dos; }},
      {"transmission_k", &Results::transmission_k, {kpoint, energy, to, from}, "1",
       "the transmission at each k-point",
       false, &Observables::transmission_k, nullptr, &Needs::transmission},
      {"transmission_eigenvalues", &Results::transmission_eigenvalues, {energy, to, from, eigenvalue}, "1",
       "those of t†t, largest first; `output.eigenvalues` says how many",
       false, nullptr, [](const Model&, const Observables& wanted) { return wanted.eigenvalues > 0; },
       &Needs::transmission, transmission_eigenvalues},
      {"shot_noise", &Results::shot_noise, {energy, to, from}, "1",
       "Σ Tₙ (1 − Tₙ) over all eigenvalues",
       false, &Observables::shot_noise, nullptr, &Needs::transmission, shot_noise},
      {"reflection", &Results::reflection, {energy, lead}, "1",
       "how much of a lead's open channels comes back",
       false, &Observables::reflection, nullptr, &Needs::transmission, reflection},
      {"bulk_transmission", &Results::bulk_transmission, {energy, lead}, "1",
       "a lead's open channels",
       false, &Observables::bulk_transmission, nullptr, nullptr, bulk_transmission},
      {"lead_dos", &Results::lead_dos, {energy, lead}, "1/eV",
       "the part of the DOS that a lead feeds, Tr(Gr Γ Gr† S) / 2π",
       false, &Observables::lead_dos, nullptr, &Needs::fed, lead_dos},
      {"ldos", &Results::ldos, {energy, listed}, "1/eV",
       "Re(i(Gr − Gr†) S)ᵢᵢ / 2π",
       false, &Observables::ldos, nullptr, &Needs::ldos, nullptr, &Record::ldos},
      {"spectral_density", &Results::spectral_density, {energy, orbital}, "1/eV",
       "Re(−i G< S)ᵢᵢ / 2π",
       true, &Observables::spectral_density, nullptr, &Needs::spectral_density, nullptr, &Record::spectral_density},
      {"current", &Results::current, {lead}, "A",
       "positive if electrons flow from the lead into the device",
       true, &Observables::current},
      {"density", &Results::density, {orbital}, "electrons",
       "on each orbital, with its share of the overlap with the leads",
       true, &Observables::density},
      {"bond_current", &Results::bond_current, {bond}, "A",
       "a group: `value` is for electrons going from the orbital `from` to `to`, which count from 0, with from < to",
       true, &Observables::bond_current},
      {"potential", &Results::potential, {orbital}, "eV",
       "U, with `[poisson]`",
       false, nullptr, [](const Model&, const Observables&) { return true; }},
      {"heat_current", &Results::heat_current, {lead}, "W",
       "from the lead into the device, ∫ (E − μ) I(E) dE; phonons give it unasked",
       true, &Observables::heat_current,
       [](const Model& model, const Observables& wanted) { return wanted.heat_current || !model.phonons.empty(); }},
      {"lattice_power", &Results::lattice_power, {orbital}, "W",
       "with phonons, what the lattice is given at each orbital",
       true, nullptr, has_phonons},
      {"current_profile", &Results::current_profile, {energy, plane}, "A/eV",
       "with phonons, the current's spectrum through the `planes` along the device",
       true, nullptr, has_phonons},
      {"density_matrix", &Results::density_matrix, {flavour, part, entry}, "electrons",
       "∫ −i G< dE / 2π for each spin or valley, summed over k; see [below](#density-matrices)",
       true, &Observables::density_matrix},
      {"energy_density_matrix", &Results::energy_density_matrix, {flavour, part, entry}, "eV",
       "the same with a factor E",
       true, &Observables::energy_density_matrix},
      {"lead_ldos", &Results::lead_ldos, {energy, lead, listed}, "1/eV",
       "the part of `ldos` that a lead feeds, Re(Gr Γ Gr† S)ᵢᵢ / 2π",
       false, &Observables::lead_ldos, nullptr, &Needs::fed, nullptr, &Record::lead_ldos},
      {"link_transmission", &Results::link_transmission, {energy, lead, link}, "1",
       "what a lead's channels carry along each link; see [below](#orbital-by-orbital)",
       false, &Observables::link_transmission, nullptr, &Needs::fed, nullptr, &Record::link_transmission},
      {"modes", &Results::modes, {flavour}, "1",
       "with `grid.modes`, how many of each slice and valley were used; 0 for real space",
       false, nullptr, has_modes},
      {"subbands", &Results::subbands, {flavour, slice, subband}, "eV",
       "with `grid.modes`, the lowest three of each slice; infinite where it has fewer nodes",
       false, nullptr, has_modes},
      derived({"valley_density", &Results::valley_density, {flavour, orbital}, "electrons",
       "the part of `density` in each valley or spin, without an overlap; it brings `density_matrix` with it",
       true, &Observables::valley_density}),
      derived({"net_charge", &Results::net_charge, {orbital}, "e",
       "with `[poisson]`, as are the rest: the neutral electrons and the donors, less the electrons", true}),
      derived({"gate_charge", &Results::gate_charge, {gate}, "e",
       "on each gate", true}),
      derived({"band_edge", &Results::band_edge, {orbital}, "eV",
       "on a grid, U with the grid's potential and the band offsets; infinite in a wall"}),
      derived({"concentration", &Results::concentration, {orbital}, "1/cm^3",
       "on a grid, the density in these units"}),
      derived({"valley_concentration", &Results::valley_concentration, {flavour, orbital}, "1/cm^3",
       "the same of `valley_density`"}),
      derived({"mesh_potential", &Results::mesh_potential, {mesh_x, mesh_y, mesh_z}, "eV",
       "for atoms, U on the nodes at `mesh_x`, `mesh_y` and `mesh_z`"})};
  // clang-format on
}

}  // namespace

std::span<const Dataset> all_datasets() {
  static const std::vector<Dataset> datasets = declare_datasets();
  return datasets;
}

std::span<const Figure> all_figures() {
  static constexpr std::array figures{
      Figure{
          "conductance", &Results::conductance, "S",
          "from the first lead to all others at the mean chemical potential; the coherent part at 0 K, from "
          "`[energy]`"},
      Figure{"linear_conductance", &Results::linear_conductance, "S",
             "the same at the first lead's temperature and with dephasing; with `[integration]` and "
             "`current`, and no phonons"},
      Figure{"conservation_error", &Results::conservation_error, "1",
             "the worst sum of the leads' currents, at one of the `[energy]` energies or in the integral, "
             "over the "
             "largest current"},
      Figure{
          "seebeck", &Results::seebeck, "V/K",
          "with `thermoelectric`: the Seebeck coefficient, which is negative if electrons above μ carry the "
          "current"},
      Figure{"thermal_conductance", &Results::thermal_conductance, "W/K",
             "with `thermoelectric`: the electrons' own, while no current flows"},
      Figure{"mode_error", &Results::mode_error, "1",
             "with `grid.modes`: an estimate of the worst result's error, relative to its largest entry"}};
  return figures;
}

std::vector<std::pair<const char*, bool Observables::*>> observable_names(bool per_energy) {
  std::vector<std::pair<const char*, bool Observables::*>> names;
  for (const Dataset& dataset : all_datasets()) {
    if (dataset.flag != nullptr && (dataset.has(Axis::energy) && dataset.is_spread()) == per_energy)
      names.emplace_back(dataset.name, dataset.flag);
  }
  if (!per_energy) names.emplace_back("thermoelectric", &Observables::thermoelectric);
  return names;
}

const char* name_of(Axis axis) {
  return std::array{
      "energy",  "lead", "to",    "from",    "spin", "k-point", "eigenvalue",
      "orbital", "bond", "plane", "flavour", "part", "entry",   "listed orbital",
      "link",    "gate", "x",     "y",       "z",    "slice",   "subband"}[static_cast<int>(axis)];
}

std::vector<std::size_t> Dataset::shape(const Problem& problem, std::size_t energies,
                                        std::size_t planes) const {
  const Model& model = problem.model;
  const std::size_t leads = problem.lead_count();
  const std::array<std::size_t, 19> lengths{energies,
                                            leads,
                                            leads,
                                            leads,
                                            2,
                                            model.kpoints.size(),
                                            static_cast<std::size_t>(problem.request.wanted.eigenvalues),
                                            static_cast<std::size_t>(model.size),
                                            static_cast<std::size_t>(model.bond_count),
                                            planes,
                                            model.flavours.size(),
                                            2,
                                            static_cast<std::size_t>(model.entry_count),
                                            model.listing.among({0, model.size}).size(),
                                            static_cast<std::size_t>(model.link_count)};
  std::vector<std::size_t> found;
  for (const Axis axis : axes) found.push_back(lengths[static_cast<int>(axis)]);
  return found;
}

std::vector<std::size_t> Dataset::shape(const Problem& problem, const Results& results) const {
  if (has(Axis::slice))
    return {problem.model.flavours.size(),
            static_cast<std::size_t>(problem.model.size / problem.model.slice_size), subbands_shown};
  if (has(Axis::gate)) return {results.bias.voltages.size()};
  if (has(Axis::mesh_x))
    return {results.mesh_axes[0].size(), results.mesh_axes[1].size(), results.mesh_axes[2].size()};
  return shape(problem, results.energy.size(), results.planes.size());
}

std::vector<const Dataset*> derived_of(const Communicator& all, const Results& results) {
  std::vector<const Dataset*> datasets;
  for (const Dataset& dataset : all_datasets()) {
    if (dataset.is_derived && all.any(!(results.*dataset.member).empty())) datasets.push_back(&dataset);
  }
  return datasets;
}

std::vector<const Dataset*> datasets_of(const Problem& problem, const Results& results) {
  const bool has_integrals = results.energy.size() > 1 || results.integration;
  std::vector<const Dataset*> datasets;
  for (const Dataset& dataset : all_datasets()) {
    const bool can_be_there = dataset.member == &Results::potential ? results.poisson.has_value()
                              : dataset.has(Axis::plane)            ? !results.planes.empty()
                              : dataset.has(Axis::energy)           ? !results.energy.empty()
                                                          : has_integrals || dataset.condition == has_modes;
    if (can_be_there && dataset.is_wanted(problem)) datasets.push_back(&dataset);
  }
  return datasets;
}

std::vector<const Dataset*> lead_spectra(const Problem& problem) {
  std::vector<const Dataset*> spectra;
  for (const Dataset& dataset : all_datasets()) {
    if (dataset.at_point != nullptr && dataset.is_wanted(problem)) spectra.push_back(&dataset);
  }
  return spectra;
}

std::vector<const Dataset*> tables_of(const Problem& problem) {
  std::vector<const Dataset*> tables;
  for (const Dataset& dataset : all_datasets()) {
    if (dataset.table != nullptr && dataset.is_wanted(problem)) tables.push_back(&dataset);
  }
  return tables;
}

std::string per_free_length(const Model& model, const std::string& units) {
  return units + std::array{"", "/nm", "/nm^2"}[model.free_dimensions];
}

}  // namespace findgf::transport
