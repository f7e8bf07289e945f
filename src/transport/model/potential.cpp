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

PrincipalLayer shifted(PrincipalLayer layer, std::span<const double> u) {
  for (int j = 0; j < layer.size(); ++j) {
    for (int i = 0; i < layer.size(); ++i) {
      layer.h00(i, j) += between(u[i], u[j], i == j) * layer.s00(i, j);
      layer.h01(i, j) += between(u[i], u[j], /*is_onsite=*/false) * layer.s01(i, j);
    }
  }
  return layer;
}

}  // namespace

Potential::Potential(const Model& model) : bare_contacts_(model.contacts) {
  for (const Element& element : model.rows.elements) bare_h_.push_back(element.h);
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
        for (const Element& element : model.rows.elements) {
          if (is_far(element)) about(element.col);
        }
      },
      own);

  auto answer = answers.begin();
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
    contact.layer = std::make_shared<PrincipalLayer>(shifted(*bare.layer, u));
    contact.coupling = bare.coupling;
    for (Element& element : contact.coupling)
      element.h += between(answer[element.row], u[element.col], /*is_onsite=*/false) * element.s;
    answer += std::ssize(contact.sites);
  }
  comm.agree();
  model.contacts = std::move(contacts);
  for (std::size_t k = 0; k < bare_h_.size(); ++k) {
    Element& element = model.rows.elements[k];
    if (element.s == 0.0) continue;
    const double at_col = is_far(element) ? *answer++ : own(element.col);
    element.h = bare_h_[k] + between(own(element.row), at_col, element.row == element.col) * element.s;
  }
}

}  // namespace findgf::transport
