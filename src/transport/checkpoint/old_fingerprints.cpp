#include "transport/checkpoint/old_fingerprints.hpp"

#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

constexpr std::array first_flags{
    &Observables::transmission, &Observables::dos,  &Observables::density,         &Observables::current,
    &Observables::bond_current, &Observables::ldos, &Observables::spectral_density};
constexpr std::array later_flags{&Observables::shot_noise, &Observables::transmission_k,
                                 &Observables::reflection, &Observables::bulk_transmission,
                                 &Observables::lead_dos};

template <std::size_t count>
std::array<bool, count> values_of(const Observables& wanted,
                                  const std::array<bool Observables::*, count>& flags) {
  std::array<bool, count> values{};
  for (std::size_t k = 0; k < count; ++k) values[k] = wanted.*flags[k];
  return values;
}

/// Those releases had none where scattering joins the points.
std::optional<Integration> old_integration(const Problem& problem) {
  return problem.model.is_coupled() ? std::nullopt : problem.request.integration;
}

/// Adds nothing for a job that format 1 could hold.
void add_extensions(Hash& hash, const Problem& problem) {
  const Model& model = problem.model;
  for (const LeadTerms& lead : problem.state.hamiltonian->leads) {
    if (!model.has_terms) break;
    for (const auto list : {&LeadTerms::within, &LeadTerms::onward, &LeadTerms::coupling})
      hash.add<Term>(lead.*list);
  }
  for (const Subsystem& subsystem : problem.subsystems()) {
    if (model.has_terms && model.phonons.empty())
      hash.add({subsystem.k[0], subsystem.k[1], 1.0 * subsystem.flavour});
  }
  if (model.is_coupled()) {
    std::vector<double> modes;
    for (const Phonon& mode : model.phonons)
      modes.insert(modes.end(), {mode.energy, mode.strength, mode.temperature});
    hash.add<std::array<double, 3>>(
        {reinterpret_cast<const std::array<double, 3>*>(modes.data()), modes.size() / 3});
    hash.add<KPoint>(model.kpoints);
  }
  if (model.mixes_valleys()) hash.add<char>(std::string_view("other"));
  if (model.free_dimensions > 0) hash.add({1.0 * model.free_dimensions});
  const Observables& wanted = problem.request.wanted;
  const std::array more = values_of(wanted, later_flags);
  if (wanted.eigenvalues > 0 || std::ranges::count(more, true) > 0) {
    hash.add<bool>(more);
    hash.add({1.0 * wanted.eigenvalues});
  }
  // No old checkpoint has what has come since.
  for (const auto& [name, flag] : observable_names(/*per_energy=*/false)) {
    if (wanted.*flag && std::ranges::count(first_flags, flag) + std::ranges::count(later_flags, flag) == 0)
      hash.add<char>(std::string_view(name));
  }
}

/// As dense blocks, one at a time. The sign of a zero counts.
void add_layer(Hash& hash, const LeadTerms& lead, const Subsystem& subsystem) {
  for (const auto part : {&Element::h, &Element::s}) {
    for (const bool is_within : {true, false}) {
      ZMatrix block(lead.size, lead.size);
      for (const Element& element : is_within ? elements_in(subsystem, lead.within, Triangle::upper)
                                              : elements_in(subsystem, lead.onward, Triangle::both)) {
        if (!is_within) {
          block(element.row, element.col) += element.*part;
        } else if (element.*part != 0.0) {
          block(element.col, element.row) = std::conj(element.*part);
          block(element.row, element.col) = element.*part;
        }
      }
      hash.add<Complex>({block.data(), static_cast<std::size_t>(lead.size) * lead.size});
    }
  }
}

/// Whether it has what those releases could not be given.
bool is_newer(const Problem& problem) {
  const Observables& wanted = problem.request.wanted;
  return problem.model.has_losses() || !problem.model.listing.is_whole() || wanted.lead_ldos ||
         wanted.link_transmission ||
         std::ranges::any_of(problem.model.terminals,
                             [](const Terminal& terminal) { return terminal.bandless.has_value(); });
}

Hash completed(Hash hash, const Problem& problem) {
  const Model& model = problem.model;
  for (std::size_t k = 0; k < problem.lead_count(); ++k) {
    const LeadTerms& lead = problem.state.hamiltonian->leads[k];
    hash.add<Index>(model.terminals[k].sites);
    hash.add<Element>(lead.coupling_in(problem.subsystems().front()));
    hash.add({problem.state.reservoirs.leads[k].mu, problem.state.reservoirs.leads[k].temperature});
    add_layer(hash, lead, problem.subsystems().front());
  }
  hash.add({model.dephasing.strength, model.dephasing.tolerance});
  hash.add<bool>(values_of(problem.request.wanted, first_flags));
  add_extensions(hash, problem);
  return hash;
}

}  // namespace

Fingerprints old_fingerprints(const Communicator& comm, const Problem& problem) {
  if (is_newer(problem)) return {1, 1};
  const DeviceRows& rows = problem.state.hamiltonian->rows;
  Hash device;
  problem.model.has_terms ? device.add_joined<Term>(comm, rows.terms)
                          : device.add_joined<Element>(comm, rows.elements);
  Hash job = device;
  job.add<double>(problem.request.energies);
  job = completed(job, problem);
  if (const std::optional<Integration> integration = old_integration(problem)) {
    job.add({integration->tolerance, static_cast<double>(integration->max_points)});
    device.add({1.0});
  }
  return {completed(device, problem).value(), job.value()};
}

Fingerprints old_sweep_fingerprints(const Communicator& comm, const Problem& problem,
                                    double poisson_tolerance,
                                    const std::function<void(Hash&)>& add_materials) {
  const Model& model = problem.model;
  Problem unbiased = problem;
  unbiased.state.reservoirs = problem.state.reservoirs.with_mu(std::vector<double>(problem.lead_count()));
  if (add_materials) unbiased.state.hamiltonian = with_potential(comm, model, {}, {});
  Hash device(old_fingerprints(comm, unbiased).device);
  if (add_materials) {
    add_materials(device);
    device.add({model.spin_degeneracy});
  }
  const Request& request = problem.request;
  Hash job;
  job.add<double>(request.energies);
  job.add({poisson_tolerance, old_integration(problem).value_or(Integration()).tolerance,
           request.born.tolerance, model.spin_degeneracy});
  return {device.value(), job.value()};
}

}  // namespace findgf::transport
