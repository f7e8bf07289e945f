#include "transport/model/fingerprint.hpp"

namespace findgf::transport {
namespace {

static_assert(sizeof(Term) == sizeof(Element) + 8, "padding would be hashed");

/// Adds nothing for a job that format 1 could hold.
void add_extensions(Hash& hash, const Model& model) {
  for (const Contact& contact : model.contacts) {
    if (!model.has_terms) break;
    for (const auto list : {&LeadTerms::within, &LeadTerms::onward, &LeadTerms::coupling})
      hash.add<Term>(*contact.terms.*list);
  }
  for (const Subsystem& subsystem : model.subsystems) {
    // What a record holds does not depend on its weight.
    if (model.has_terms && model.phonons.empty())
      hash.add({subsystem.k[0], subsystem.k[1], 1.0 * subsystem.flavour});
  }
  if (model.is_coupled()) {
    hash.add<Phonon>(model.phonons);
    hash.add<KPoint>(model.kpoints);
  }
  if (model.free_dimensions > 0) hash.add({1.0 * model.free_dimensions});
  const Observables& wanted = model.wanted;
  const std::array more{wanted.shot_noise, wanted.transmission_k, wanted.reflection, wanted.bulk_transmission,
                        wanted.lead_dos};
  if (wanted.eigenvalues == 0 && std::ranges::count(more, true) == 0) return;
  hash.add<bool>(more);
  hash.add({1.0 * wanted.eigenvalues});
}

}  // namespace

void require_same_on_all(const Communicator& comm, const Hash& hash) {
  require(std::ranges::count(comm.all_gather(hash.value()), hash.value()) == comm.size(),
          "the ranks have not been given the same job");
}

Fingerprints fingerprints_of(const Communicator& comm, const Model& model, std::span<const double> energies) {
  const auto completed = [&](Hash hash) {
    for (const Contact& contact : model.contacts) {
      hash.add<Index>(contact.sites);
      hash.add<Element>(contact.coupling);
      hash.add({contact.mu, contact.temperature});
      const auto m = static_cast<std::size_t>(contact.layer->size());
      for (const auto block : PrincipalLayer::blocks)
        hash.add<Complex>({(*contact.layer.*block).data(), m * m});
    }
    hash.add({model.dephasing.strength, model.dephasing.tolerance});
    const Observables& wanted = model.wanted;
    hash.add<bool>(std::array{wanted.transmission, wanted.dos, wanted.density, wanted.current,
                              wanted.bond_current, wanted.ldos, wanted.spectral_density});
    add_extensions(hash, model);
    return hash;
  };
  Hash device;
  if (model.has_terms) {
    device.add_joined<Term>(comm, model.rows.terms);
  } else {
    device.add_joined<Element>(comm, model.rows.elements);
  }
  Hash job = device;
  job.add(energies);
  job = completed(job);
  if (model.integration) {
    job.add({model.integration->tolerance, static_cast<double>(model.integration->max_points)});
    device.add({1.0});
  }
  return {completed(device).value(), job.value()};
}

}  // namespace findgf::transport
