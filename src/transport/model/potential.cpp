#include "transport/model/potential.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/deliver.hpp"
#include "transport/model/fingerprint.hpp"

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

Potential::Potential(const Model& model) : bare_contacts_(model.contacts) {
  each_entry(model.rows, [&](const Element& entry) { bare_h_.push_back(entry.h); });
}

void Potential::apply(const Communicator& comm, Model& model, std::span<const double> on_orbitals,
                      const std::vector<std::vector<double>>& on_leads) const {
  const Stretch given = model.results_part(comm, model.size);
  const bool has_device = comm.any(!on_orbitals.empty());
  require(
      !has_device || on_orbitals.size() == given.size(),
      fmt::format("the potential has {} values, where {} are expected", on_orbitals.size(), given.size()));
  require_values(on_orbitals, "the potential");
  require(on_leads.empty() || on_leads.size() == model.contacts.size(),
          fmt::format("there are potentials for {} leads, but the device has {}", on_leads.size(),
                      model.contacts.size()));
  Hash alike;
  if (!model.is_share) alike.add(on_orbitals);
  for (const std::vector<double>& values : on_leads) alike.add<double>(values);
  require_same_on_all(comm, alike);

  const auto own = [&](Index site) { return has_device ? on_orbitals[site - given.first] : 0; };
  const auto is_far = [&](const Element& element) {
    return element.s != 0.0 && !model.rows.sites.contains(element.col);
  };
  const std::vector<double> answers = parallel::inquire<Index>(
      comm,
      [&](auto ask) {
        const auto about = [&](Index site) { ask(Stretch::part_with(site, model.size, comm.size()), site); };
        for (const Contact& contact : model.contacts) std::ranges::for_each(contact.sites, about);
        each_entry(model.rows, [&](const Element& entry) {
          if (is_far(entry)) about(entry.col);
        });
      },
      own);

  const double* answer = answers.data();
  std::vector<Contact> contacts = model.contacts;
  for (std::size_t lead = 0; lead < contacts.size(); ++lead) {
    Contact& contact = contacts[lead];
    const Contact& bare = bare_contacts_[lead];
    const std::size_t m = bare.layer->size();
    std::vector<double> u = on_leads.empty() ? std::vector{0.0} : on_leads[lead];
    require(u.size() == 1 || u.size() == m,
            fmt::format("the potential{} has {} values, but must have 1 or {}", bare.owner, u.size(), m));
    require_values(u, "the potential" + bare.owner);
    u.resize(m, u.front());
    auto terms = std::make_shared<LeadTerms>(*bare.terms);
    shift(terms->within, u.data(), u, /*is_within=*/true);
    shift(terms->onward, u.data(), u, /*is_within=*/false);
    shift(terms->coupling, answer, u, /*is_within=*/false);
    contact.terms = std::move(terms);
    contact.select(model.subsystems.front());
    answer += std::ssize(contact.sites);
  }
  comm.agree();
  model.contacts = std::move(contacts);
  auto bare = bare_h_.begin();
  each_entry(model.rows, [&](Element& entry) {
    entry.h = *bare++;
    if (entry.s == 0.0) return;
    const double at_col = is_far(entry) ? *answer++ : own(entry.col);
    entry.h += between(own(entry.row), at_col, entry.row == entry.col) * entry.s;
  });
}

}  // namespace findgf::transport
