#include "transport/checkpoint/fingerprint.hpp"

namespace findgf::transport {
namespace {

static_assert(sizeof(Term) == sizeof(Element) + 8, "padding would be hashed");

/// Hashes the fields that outdate `scope`. One at its default is left out, so that a later release can add
/// fields and still know these checkpoints.
class FieldHash {
 public:
  explicit FieldHash(Scope scope) : scope_(scope) {}

  [[nodiscard]] std::uint64_t of(const Fields& fields, const Fields& usual) {
    Hash hash;
    for (std::size_t k = 0; k < fields.size(); ++k) {
      if (fields[k].scope > scope_) continue;
      const std::uint64_t own = of(fields[k].place);
      if (own == FieldHash(scope_).of(usual[k].place)) continue;
      hash.add<char>(std::string_view(fields[k].name));
      hash.add(std::span(&own, 1));
    }
    return hash.value();
  }

  /// What the ranks may have shares of, and is not hashed above.
  std::vector<std::span<const double>> node_tables;

 private:
  std::uint64_t of(const Place& place) {
    Hash hash;
    std::visit(
        Overloaded{[&](bool* value) { hash.add({*value ? 1.0 : 0.0}); },
                   [&](int* value) { hash.add({1.0 * *value}); }, [&](double* value) { hash.add({*value}); },
                   [&](std::string* text) { hash.add<char>(*text); },
                   [&]<class T>(std::optional<T>* value) {
                     if (*value) hash.add({static_cast<double>(**value)});
                   },
                   [&](std::span<double> values) { hash.add<double>(values); },
                   [&](std::vector<int>* values) { hash.add<int>(*values); },
                   [&](std::vector<double>* values) { hash.add<double>(*values); },
                   [&](std::vector<std::string>* texts) {
                     for (const std::string& text : *texts) hash.add<char>(text);
                   },
                   [&](Sweep sweep) {
                     hash.add({*sweep.value});
                     if (!sweep.list->empty()) hash.add<double>(*sweep.list);
                   },
                   [&](Triples triples) { hash.add<std::array<double, 3>>(*triples.values); },
                   [&](Choice choice) {
                     for (const std::string& name : choice.names()) hash.add<char>(name);
                   },
                   [&](NodeTable table) { node_tables.emplace_back(*table.values); },
                   [&](const Nested& nested) {
                     for (std::size_t k = 0; k < nested.size(); ++k) {
                       const std::uint64_t item = of(nested.item(k), nested.usual());
                       hash.add(std::span(&item, 1));
                     }
                   },
                   // These are hashed as the model has them.
                   [](std::monostate) {}, [](SparseMatrix*) {}, [](Positions*) {}},
        place);
    return hash.value();
  }

  Scope scope_;
};

/// The strengths that do not stand in the job.
std::uint64_t with_node_volume(std::uint64_t fields, const Job& job) {
  if (std::ranges::none_of(job.phonons,
                           [](const Phonon& mode) { return mode.deformation_potential.has_value(); }))
    return fields;
  Hash hash(fields);
  hash.add({job.device.node_volume});
  return hash.value();
}

void add_hamiltonian(const Communicator& comm, const Problem& problem, Hash& hash) {
  const auto& [rows, leads, basis] = *problem.state.hamiltonian;
  problem.model.has_terms ? hash.add_joined<Term>(comm, rows.terms)
                          : hash.add_joined<Element>(comm, rows.elements);
  for (std::size_t k = 0; k < leads.size(); ++k) {
    hash.add<Index>(problem.model.terminals[k].sites);
    for (const auto list : {&LeadTerms::within, &LeadTerms::onward, &LeadTerms::coupling})
      hash.add<Term>(leads[k].*list);
    if (const std::optional<Bandless>& contact = problem.model.terminals[k].bandless) {
      hash.add<float>(contact->sample);
      hash.add({leads[k].shift});
    }
  }
  if (!problem.model.self_energy.empty()) hash.add<Term>(problem.model.self_energy);
}

Fingerprints with_results(const Hash& device, std::uint64_t results, const Request& request) {
  Hash job = device;
  job.add<std::uint64_t>({&results, 1});
  job.add<double>(request.energies);
  return {device.value(), job.value()};
}

}  // namespace

Identity::Identity(const Communicator& comm, const Job& job) {
  const Job usual;
  const auto hashed = [&](FieldHash&& hash) { return hash.of(fields_to_read(job), fields_to_read(usual)); };
  FieldHash whole(Scope::run);
  Hash alike(whole.of(fields_to_read(job), fields_to_read(usual)));
  alike.add({job.poisson && job.poisson->electrostatics ? 1.0 : 0.0});
  require_same_on_all(comm, alike);

  const auto add_spread = [&](Hash& hash, std::span<const double> values, std::int64_t per_node) {
    const bool is_spread = job.is_share && comm.reduced<std::int64_t>(std::ssize(values), MPI_SUM) ==
                                               per_node * job.device.hamiltonian.row_count;
    is_spread ? hash.add_joined(comm, values) : hash.add(values);
  };
  points_ = with_node_volume(hashed(FieldHash(Scope::points)), job);
  Hash states(with_node_volume(hashed(FieldHash(Scope::states)), job));
  if (job.poisson && job.poisson->electrostatics) states.add({1.0});
  for (const std::span<const double> table : whole.node_tables) add_spread(states, table, 1);
  const std::span<const double> positions{reinterpret_cast<const double*>(job.device.positions.data()),
                                          3 * job.device.positions.size()};
  if (job.poisson && has_own_mesh(*job.poisson)) {
    add_spread(states, positions, 3);
    add_spread(states, job.poisson->neutral, 1);
    states.add<std::array<double, 3>>(job.device.lattice);
  }
  states_ = states.value();
  Hash results(hashed(FieldHash(Scope::results)));
  add_spread(results, positions, 3);
  results_ = results.value();
  // A rank that has no positions of its own must still name the same files.
  std::array values{states_, results_};
  comm.broadcast_bytes(std::as_writable_bytes(std::span(values)), 0);
  std::tie(states_, results_) = std::pair(values[0], values[1]);
}

Fingerprints Identity::of_points(const Communicator& comm, const Problem& problem) const {
  const Request& request = problem.request;
  Hash hash(points_);
  add_hamiltonian(comm, problem, hash);
  const Observables usual;
  const std::uint64_t wanted =
      FieldHash(Scope::points).of(fields_to_read(request.wanted), fields_to_read(usual));
  hash.add(std::span(&wanted, 1));
  hash.add({request.integration ? 1.0 : 0.0, problem.model.has_time_reversal ? 1.0 : 0.0});
  for (const Subsystem& subsystem : problem.subsystems())
    hash.add({subsystem.k[0], subsystem.k[1], 1.0 * subsystem.flavour});
  for (const std::vector<std::size_t>& leads : request.feeders) hash.add<std::size_t>(leads);
  if (request.feeders.empty()) hash.add<double>(problem.state.reservoirs.mu());
  // A ladder is a sum with weights, and is only as good as it was asked to be.
  if (problem.model.is_coupled()) {
    hash.add<std::uint64_t>({&states_, 1});
    if (!problem.model.phonons.empty())
      hash.add({request.born.tolerance, request.integration.value_or(Integration()).tolerance});
    if (!request.integration) hash.add<double>(request.energies);
  }
  return with_results(hash, results_, request);
}

Fingerprints Identity::of_states(const Communicator& comm, const Problem& problem, bool with_mu) const {
  Hash hash(states_);
  add_hamiltonian(comm, problem, hash);
  if (with_mu) hash.add<double>(problem.state.reservoirs.mu());
  return with_results(hash, results_, problem.request);
}

}  // namespace findgf::transport
