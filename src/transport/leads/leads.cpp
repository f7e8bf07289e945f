#include "transport/leads/leads.hpp"

#include "parallel/archive.hpp"
#include "transport/leads/segment.hpp"

namespace findgf::transport {
namespace {

std::pair<double, double> key_of(Complex energy) {
  return {energy.real(), energy.imag()};
}

}  // namespace

Leads::Leads(const Communicator& comm, const Model& model, const Options& options, int subsystem)
    : comm_(comm),
      model_(model),
      subsystem_(model.subsystems[subsystem]),
      products_(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels()) {
  update();
}

std::optional<Leads::Use> Leads::find_use(std::list<Kind>& kinds, const PrincipalLayer& layer) {
  for (Kind& kind : kinds) {
    if (auto place = find_renumbering(kind.crystal.layer(), layer))
      return Use{&kind, ahead, std::move(*place)};
    if (auto place = find_renumbering(kind.crystal.layer(), layer.reversed()))
      return Use{&kind, behind, std::move(*place)};
  }
  return std::nullopt;
}

void Leads::update() {
  std::vector<Use> uses;
  contacts_ = model_.contacts_in(subsystem_);
  for (const Contact& contact : contacts_) {
    std::optional<Use> use = find_use(kinds_, *contact.layer);
    if (!use) {
      use = Use{&kinds_.emplace_back(Kind{{products_, contact.layer, model_.energy_scale}}), ahead,
                std::vector<int>(contact.layer->size())};
      std::iota(use->place.begin(), use->place.end(), 0);
    }
    if (!std::exchange(use->kind->ends[use->end], true)) use->kind->solutions.clear();
    uses.push_back(std::move(*use));
  }
  uses_ = std::move(uses);
  kinds_.remove_if(
      [&](const Kind& kind) { return std::ranges::find(uses_, &kind, &Use::kind) == uses_.end(); });
  held_bytes_ = 0;
  for (const Kind& kind : kinds_) {
    for (const auto& [energy, solution] : kind.solutions) held_bytes_ += solution.bytes();
  }
}

int Leads::energies_at_once() const {
  constexpr int large = 32;
  const bool is_worth_it =
      std::ranges::any_of(kinds_, [](const Kind& kind) { return kind.crystal.layer().size() >= large; });
  return is_worth_it ? std::max(1, comm_.size() / static_cast<int>(kinds_.size())) : 1;
}

void Leads::solve_ahead(std::span<const Complex> energies) {
  std::vector<int> is_known;
  for (const Complex energy : energies) {
    for (const Kind& kind : kinds_) is_known.push_back(kind.solutions.contains(key_of(energy)) ? 1 : 0);
  }
  comm_.reduce(std::span(is_known), MPI_MAX);
  std::vector<std::pair<Complex, Kind*>> own;
  for (auto known = is_known.begin(); const Complex energy : energies) {
    for (Kind& kind : kinds_) {
      if (*known++ != 0) continue;
      if (next_rank_ == comm_.rank()) own.emplace_back(energy, &kind);
      next_rank_ = (next_rank_ + 1) % comm_.size();
    }
  }
  for (const auto& [energy, kind] : own) {
    Solution solution;
    try {
      solution.surfaces = kind->crystal.solve(products_, energy, kind->ends);
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      solution.failure = error.what();
    }
    ++solves_;
    held_bytes_ += (kind->solutions[key_of(energy)] = std::move(solution)).bytes();
  }
}

std::vector<Embedding> Leads::at(Complex energy) {
  solve_ahead({&energy, 1});
  std::vector<Embedding> embeddings(uses_.size());
  std::string failure;
  for (Kind& kind : kinds_) {
    const auto held = kind.solutions.find(key_of(energy));
    const bool is_here = held != kind.solutions.end();
    Solution received;
    if (comm_.size() > 1) {
      const int holder = comm_.reduced(is_here ? comm_.rank() : 0, MPI_MAX);
      std::string packed = holder == comm_.rank() ? parallel::pack(held->second) : "";
      comm_.broadcast(packed, holder);
      if (!is_here) parallel::unpack(packed, received);
    }
    const Solution& solution = is_here ? held->second : received;
    if (failure.empty()) failure = solution.failure;
    for (std::size_t lead = 0; lead < uses_.size() && failure.empty(); ++lead) {
      const Use& use = uses_[lead];
      if (use.kind == &kind)
        embeddings[lead] = embed(model_, contacts_[lead], solution.surfaces[use.end], use.place, energy);
    }
    if (!is_here || held_bytes_ <= budget_) continue;
    held_bytes_ -= solution.bytes();
    kind.solutions.erase(held);
  }
  if (!failure.empty()) throw Error(Failure::numerical, failure);
  return embeddings;
}

std::vector<Bands> Leads::bands(const Communicator& all, double low, double high) {
  std::vector<Bands> result(uses_.size());
  for (const Kind& kind : kinds_) {
    const Bands bands = kind.crystal.bands(all, products_, low, high);
    for (std::size_t lead = 0; lead < uses_.size(); ++lead) {
      if (uses_[lead].kind == &kind) result[lead] = bands;
    }
  }
  return result;
}

bool Leads::is_below_bands(double energy) {
  return std::ranges::all_of(kinds_, [&](const Kind& kind) {
    const PrincipalLayer& layer = kind.crystal.layer();
    if (const std::optional<double> bottom = kind.crystal.known_bottom()) return energy < *bottom;
    return is_definite_chain(products_, layer.h00 - energy * layer.s00, layer.h01 - energy * layer.s01);
  });
}

bool Leads::may_have_poles() const {
  return std::ranges::any_of(kinds_, [](const Kind& kind) { return kind.crystal.may_have_poles(); });
}

void require_definite_leads(const Communicator& comm, const Model& model) {
  Products products;
  for (Contact contact : model.contacts) {
    const auto count = [](const std::vector<Term>& terms) {
      return std::ranges::count_if(terms, [](const Term& term) { return term.s != 0.0; });
    };
    if (count(contact.terms->onward) == 0 &&
        (!model.has_terms || count(contact.terms->within) <= contact.terms->size))
      continue;
    for (std::size_t k = comm.rank(); k < model.subsystems.size(); k += comm.size()) {
      contact.select(model.subsystems[k]);
      require(is_definite_chain(products, contact.layer->s00, contact.layer->s01),
              "the overlap" + contact.owner +
                  " is not positive definite at every k: s01 is too large for s00. "
                  "A cell must be thick enough to overlap only its neighbours");
    }
  }
  comm.agree();
}

}  // namespace findgf::transport
