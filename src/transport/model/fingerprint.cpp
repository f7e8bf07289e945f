#include "transport/model/fingerprint.hpp"

namespace findgf::transport {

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
    return hash;
  };
  Hash device;
  device.add_joined<Element>(comm, model.rows.elements);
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
