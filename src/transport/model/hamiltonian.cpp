#include "transport/model/hamiltonian.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/deliver.hpp"
#include "transport/model/hash.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {
namespace {

void require_values(std::span<const double> values, const std::string& name) {
  require(std::ranges::all_of(values, [](double value) { return std::isfinite(finite_wall(value)); }),
          name + " has a value that is NaN or -infinity");
}

/// A wall keeps its hoppings, which would otherwise grow with it.
double between(double u, double v, bool is_onsite) {
  if (is_onsite) return finite_wall(u);
  return std::isinf(u) || std::isinf(v) ? 0 : (u + v) / 2;
}

/// Adds U to terms that join orbitals with the potentials `of_rows` and `of_cols`.
void shift(std::vector<Term>& terms, const double* of_rows, std::span<const double> of_cols, bool is_within) {
  for (Term& term : terms) {
    if (term.s != 0.0)
      term.h += between(of_rows[term.row], of_cols[term.col], is_within && term.row == term.col) * term.s;
  }
}

/// Visits what holds the device's values.
template <class Rows, class Visit>
void each_entry(Rows& rows, Visit visit) {
  if (rows.terms.empty()) std::ranges::for_each(rows.elements, visit);
  std::ranges::for_each(rows.terms, visit);
}

}  // namespace

SparseLayer LeadTerms::layer_in(const Subsystem& subsystem) const {
  std::vector<SparseLayer::Link> links;
  for (const auto& [i, j, h, s] : elements_in(subsystem, within, Triangle::upper)) {
    links.push_back({i, j, h, 0, s, 0});
    if (i != j) links.push_back({j, i, std::conj(h), 0, std::conj(s), 0});
  }
  for (const auto& [i, j, h, s] : elements_in(subsystem, onward, Triangle::both))
    links.push_back({i, j, 0, h, 0, s});
  return {size, std::move(links)};
}

Hamiltonian with_device(const Communicator& comm, const Model& model, const SparseMatrix& hamiltonian,
                        std::vector<std::string>& notes) {
  Hash alike;
  if (!model.is_share && comm.size() > 1) add_matrix(hamiltonian, alike);
  require_same_on_all(comm, alike);
  require(comm.any(!hamiltonian.flavours.empty()) == model.has_h_by_flavour,
          "the new Hamiltonian must have a matrix for each spin if the first had, and else one for all");
  Hamiltonian changed{with_hamiltonian(comm, model.rows(), hamiltonian, model.size, model.is_share, notes),
                      model.state.hamiltonian->leads};
  bool is_real = true;
  each_entry(changed.rows, [&](const Element& entry) { is_real = is_real && entry.h.imag() == 0; });
  require(is_real || !(model.is_real || model.has_time_reversal),
          "the new Hamiltonian is complex, and the first was real; make a new calculator for it");
  comm.agree();
  return changed;
}

std::shared_ptr<const Hamiltonian> with_potential(const Communicator& comm, const Model& model,
                                                  std::span<const double> on_orbitals,
                                                  const std::vector<std::vector<double>>& on_leads,
                                                  const Hamiltonian* bare) {
  const Stretch given = model.results_part(comm, model.size);
  const bool has_device = comm.any(!on_orbitals.empty());
  require(
      !has_device || on_orbitals.size() == given.size(),
      fmt::format("the potential has {} values, where {} are expected", on_orbitals.size(), given.size()));
  require_values(on_orbitals, "the potential");
  require(on_leads.empty() || on_leads.size() == model.terminals.size(),
          fmt::format("there are potentials for {} leads, but the device has {}", on_leads.size(),
                      model.terminals.size()));
  Hash alike;
  if (!model.is_share) alike.add(on_orbitals);
  for (const std::vector<double>& values : on_leads) alike.add<double>(values);
  require_same_on_all(comm, alike);

  const auto own = [&](Index site) { return has_device ? on_orbitals[site - given.first] : 0; };
  const auto is_far = [&](const Element& element) {
    return element.s != 0.0 && !model.rows().sites.contains(element.col);
  };
  std::vector<double> at_terminals;
  for (const Terminal& terminal : model.terminals) {
    for (const Index site : terminal.sites)
      at_terminals.push_back(model.rows().sites.contains(site) ? own(site) : 0);
  }
  comm.reduce(std::span(at_terminals), MPI_SUM);
  const std::vector<double> answers = parallel::inquire<Index>(
      comm,
      [&](auto ask) {
        each_entry(model.rows(), [&](const Element& entry) {
          if (is_far(entry)) ask(Stretch::part_with(entry.col, model.size, comm.size()), entry.col);
        });
      },
      own);

  auto shifted = std::make_shared<Hamiltonian>(bare != nullptr ? *bare : *model.state.hamiltonian);
  const double* at_terminal = at_terminals.data();
  for (std::size_t lead = 0; lead < shifted->leads.size(); ++lead) {
    const Terminal& terminal = model.terminals[lead];
    LeadTerms& terms = shifted->leads[lead];
    const std::size_t m = std::max(1, terms.size);
    std::vector<double> u = on_leads.empty() ? std::vector{0.0} : on_leads[lead];
    require(u.size() == 1 || u.size() == m,
            fmt::format("the potential{} has {} values, but must have 1 or {}", terminal.owner, u.size(), m));
    require_values(u, "the potential" + terminal.owner);
    u.resize(m, u.front());
    if (terminal.is_function()) terms.shift = finite_wall(u.front());
    shift(terms.within, u.data(), u, /*is_within=*/true);
    shift(terms.onward, u.data(), u, /*is_within=*/false);
    shift(terms.coupling, at_terminal, u, /*is_within=*/false);
    at_terminal += std::ssize(terminal.sites);
  }
  const double* answer = answers.data();
  each_entry(shifted->rows, [&](Element& entry) {
    if (entry.s == 0.0) return;
    const double at_col = is_far(entry) ? *answer++ : own(entry.col);
    entry.h += between(own(entry.row), at_col, entry.row == entry.col) * entry.s;
  });
  comm.agree();
  return shifted;
}

}  // namespace findgf::transport
