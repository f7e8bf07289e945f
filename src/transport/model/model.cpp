#include "transport/model/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/fields.hpp"
#include "transport/leads/segment.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/fingerprint.hpp"

namespace findgf::transport {
namespace {

std::vector<Term> joined(std::vector<Term> terms, const std::vector<Term>& more) {
  terms.insert(terms.end(), more.begin(), more.end());
  merge(terms);
  return terms;
}

Contact contact_of(const Lead& lead, const std::string& owner, Index size, std::vector<std::string>& notes) {
  const Index m = lead.h00.row_count;
  require(m > 0, "h00" + owner + " is empty");
  require(std::isfinite(lead.mu) &&
              std::ranges::all_of(lead.mu_sweep, [](double mu) { return std::isfinite(mu); }),
          "mu" + owner + " is not finite");
  require(lead.temperature >= 0 && std::isfinite(lead.temperature),
          "the temperature" + owner + " must be 0 or more");
  const auto hermitian = [&](const SparseMatrix& matrix, const std::string& name, Complex Element::*part) {
    check(matrix, name + owner, m, m);
    return hermitian_terms(matrix, name + owner, part, notes);
  };
  const auto general = [&](const SparseMatrix& matrix, const std::string& name, Index rows,
                           Complex Element::*part) {
    if (is_given(matrix) || name == "coupling") check(matrix, name + owner, rows, m);
    return terms_of(matrix, part);
  };
  LeadTerms terms{m, hermitian(lead.h00, "h00", &Element::h), general(lead.h01, "h01", m, &Element::h),
                  general(lead.coupling, "coupling", size, &Element::h)};
  for (Index i = 0; i < m && !is_given(lead.s00); ++i) terms.within.push_back({{i, i, 0, 1}});
  terms.within = joined(std::move(terms.within),
                        is_given(lead.s00) ? hermitian(lead.s00, "s00", &Element::s) : std::vector<Term>());
  terms.onward = joined(std::move(terms.onward), general(lead.s01, "s01", m, &Element::s));
  terms.coupling = joined(std::move(terms.coupling),
                          general(lead.coupling_overlap, "coupling_overlap", size, &Element::s));

  Contact contact{lead.name, owner, {}, {}, {}, lead.mu, lead.temperature};
  for (Term& term : terms.coupling) {
    if (contact.sites.empty() || contact.sites.back() != term.row) contact.sites.push_back(term.row);
    term.row = static_cast<Index>(contact.sites.size()) - 1;
  }
  contact.terms = std::make_shared<LeadTerms>(std::move(terms));
  return contact;
}

std::string owner_of(const Lead& lead, std::size_t number) {
  return " of lead " + (lead.name.empty() ? std::to_string(number) : io::quoted(lead.name));
}

/// Before anything of the device's size is made.
void require_room(const Communicator& comm, const Job& job, double memory) {
  const Device& device = job.device;
  for (std::size_t k = 0; k < device.leads.size(); ++k) {
    const SparseMatrix& cell = device.leads[k].h00;
    require_lead_fits(describe(cell, "h00" + owner_of(device.leads[k], k)), cell.row_count, memory);
  }
  const auto entries = static_cast<double>(entries_of(comm, job, device.hamiltonian).size());
  require_device_fits(describe(device.hamiltonian, "the Hamiltonian"), device.hamiltonian.row_count,
                      comm.reduced(entries, MPI_SUM), comm.size(), memory);
}

void require_same_matrices(const Communicator& comm, const Job& job) {
  Hash given;
  given.add({static_cast<double>(job.device.hamiltonian.row_count), job.is_share ? 1.0 : 0.0,
             static_cast<double>(job.device.leads.size())});
  for (const SparseMatrix* matrix : {&job.device.hamiltonian, &job.device.overlap}) {
    if (job.is_share || comm.size() == 1) continue;
    given.add<Index>(matrix->rows);
    given.add<Index>(matrix->cols);
    given.add<Complex>(matrix->values);
    given.add<std::array<int, 2>>(matrix->cells);
    given.add<int>(matrix->flavours);
  }
  require_same_on_all(comm, given);
}

void require_sound_settings(const Job& job) {
  const Dephasing& dephasing = job.dephasing;
  require(dephasing.strength >= 0 && std::isfinite(dephasing.strength),
          "the dephasing strength must be 0 or more");
  require(dephasing.tolerance > 0 && dephasing.max_iterations > 0,
          "the dephasing tolerance and iterations must be above 0");
  require(job.spin_degeneracy > 0 && std::isfinite(job.spin_degeneracy),
          "the spin degeneracy must be above 0");
  const Integration integration = job.integration.value_or(Integration());
  require(integration.tolerance >= 1e-12 && integration.tolerance < 1,
          "the integration's tolerance must be from 1e-12 to below 1");
  require(integration.max_points > 0, "the integration's max_points must be above 0");
  require(!job.device.leads.empty(), "the device has no lead");
  require(job.observables.eigenvalues >= 0 && job.observables.eigenvalues <= 10000,
          "the number of transmission eigenvalues must be from 0 to 10000");
  for (const Phonon& phonon : job.phonons) {
    require(phonon.energy > 0 && phonon.strength >= 0 && phonon.temperature >= 0 &&
                std::isfinite(phonon.energy + phonon.strength + phonon.temperature),
            "a phonon needs an energy above 0, and a strength and a temperature of 0 or more");
  }
  require(job.born.tolerance > 0 && job.born.tolerance < 1 && job.born.max_iterations > 0,
          "the Born iteration needs a tolerance between 0 and 1, and at least one iteration");
}

/// Takes in whether a term is real, and how large it is as a hopping.
void survey(Model& model, const Term& term, bool is_hopping) {
  model.is_real = model.is_real && term.h.imag() == 0 && term.s.imag() == 0;
  if (is_hopping) model.energy_scale = std::max(model.energy_scale, std::abs(term.h));
  if (term.flavour < Term::every_flavour || term.flavour >= std::ssize(model.flavours)) {
    throw Error(Failure::input, fmt::format("a matrix has an entry of flavour {}, but the device has {}",
                                            term.flavour, model.flavours.size()));
  }
}

bool reaches_across(const Term& term) {
  return term.cell[0] != 0 || term.cell[1] != 0;
}

void add_contact(Model& model, const Lead& lead) {
  const std::size_t number = model.contacts.size();
  const std::string owner = owner_of(lead, number);
  Contact& contact = model.contacts.emplace_back(contact_of(lead, owner, model.size, model.notes));
  if (contact.name.empty()) contact.name = fmt::format("lead{}", number);
  const LeadTerms& terms = *contact.terms;
  for (const Term& term : terms.coupling) {
    survey(model, term, /*is_hopping=*/true);
    model.overlaps_leads = model.overlaps_leads || term.s != 0.0;
  }
  for (const std::vector<Term>* list : {&terms.within, &terms.onward}) {
    for (const Term& term : *list) survey(model, term, /*is_hopping=*/false);
  }
  if (terms.coupling.empty()) {
    model.warnings.push_back("the coupling" + owner + " is empty, so that lead can carry nothing");
  } else if (std::ranges::all_of(terms.onward,
                                 [](const Term& term) { return term.h == 0.0 && term.s == 0.0; })) {
    model.warnings.push_back("h01" + owner + " is empty, so that lead can carry nothing");
  }
  contact.select({model.kpoints.front().k});
  if (is_given(lead.s00)) {
    Products products;
    require(is_definite_chain(products, contact.layer->s00, ZMatrix(terms.size, terms.size)),
            describe(lead.s00, "s00" + owner) + " is not positive definite");
  }
  contact.layer = std::ranges::find_if(model.contacts, [&](const Contact& other) {
                    return *other.layer == *contact.layer;
                  })->layer;
}

void note_on_kpoints(const Communicator& comm, Model& model) {
  bool is_periodic = comm.any(std::ranges::any_of(model.rows.terms, reaches_across));
  for (const Contact& contact : model.contacts) {
    is_periodic = is_periodic || std::ranges::any_of(contact.terms->within, reaches_across) ||
                  std::ranges::any_of(contact.terms->onward, reaches_across);
  }
  const std::array<double, 2> first = model.kpoints.front().k;
  if (is_periodic && model.kpoints.size() == 1) model.notes.push_back(one_kpoint_note(first));
  if (!is_periodic && model.kpoints.size() > 1)
    model.notes.emplace_back("nothing reaches across to another cell, so all k-points give the same");
}

}  // namespace

bool PrincipalLayer::operator==(const PrincipalLayer& other) const {
  const std::ptrdiff_t count = std::ptrdiff_t{size()} * size();
  return size() == other.size() && std::ranges::all_of(blocks, [&](ZMatrix PrincipalLayer::*block) {
           return std::equal((this->*block).data(), (this->*block).data() + count, (other.*block).data());
         });
}

void Contact::select(const Subsystem& subsystem) {
  const int m = terms->size;
  auto made = std::make_shared<PrincipalLayer>(PrincipalLayer{{m, m}, {m, m}, {m, m}, {m, m}});
  for (const auto& [i, j, h, s] : elements_in(subsystem, terms->within, Triangle::upper)) {
    for (const auto& [block, value] : {std::pair(&made->h00, h), std::pair(&made->s00, s)}) {
      if (value == 0.0) continue;  // the sign of a zero counts in a checkpoint's fingerprint
      (*block)(j, i) = std::conj(value);
      (*block)(i, j) = value;
    }
  }
  for (const auto& [i, j, h, s] : elements_in(subsystem, terms->onward, Triangle::both)) {
    made->h01(i, j) += h;
    made->s01(i, j) += s;
  }
  layer = std::move(made);
  coupling = elements_in(subsystem, terms->coupling, Triangle::both);
}

std::vector<Contact> Model::contacts_in(const Subsystem& subsystem) const {
  std::vector<Contact> selected = contacts;
  for (Contact& contact : selected) {
    if (has_terms && subsystem.hamiltonian > 0) contact.select(subsystem);
  }
  return selected;
}

Model::Model(const Communicator& comm, const Job& job, double memory)
    : size(job.device.hamiltonian.row_count),
      kpoints(checked_kpoints(job.kpoints)),
      flavours(checked_flavours(job.device)),
      is_spin_polarised(job.device.is_spin_polarised),
      free_dimensions(job.device.free_dimensions),
      free_spacing(job.device.free_spacing),
      phonons(job.phonons),
      born(job.born),
      dephasing(job.dephasing),
      wanted(job.observables),
      integration(job.integration),
      spin_degeneracy(job.spin_degeneracy),
      has_terms(comm.any(transport::has_terms(job.device))),
      has_overlap(comm.any(is_given(job.device.overlap))),
      is_share(job.is_share),
      overlap_name(describe(job.device.overlap, "the overlap")),
      file_notes(job.notes) {
  require(size > 0, "the Hamiltonian is empty");
  std::erase_if(phonons, [](const Phonon& phonon) { return phonon.strength == 0; });
  wanted.density = wanted.density || job.poisson;
  require_same_matrices(comm, job);
  require_sound_settings(job);
  require_room(comm, job, memory);
  rows = rows_of(comm, job, notes);
  bond_count = comm.reduced(rows.bonds.end, MPI_MAX);
  term_count = comm.reduced<std::int64_t>(std::ssize(rows.terms), MPI_SUM);
  std::int64_t placed = std::ssize(job.device.positions);
  if (is_share) placed = comm.reduced(placed, MPI_SUM);
  has_positions = placed > 0;
  require(!has_positions || placed == size, "there must be a position for each orbital");
  if (is_share || comm.is_root()) positions = job.device.positions;

  for (const Element& element : rows.elements) survey(*this, {element}, element.row != element.col);
  for (const Term& term : rows.terms) survey(*this, term, term.row != term.col || reaches_across(term));
  is_real = !comm.any(!is_real);
  energy_scale = comm.reduced(energy_scale, MPI_MAX);
  std::set<std::string> names;
  for (const Lead& lead : job.device.leads) {
    require(lead.name.empty() || names.insert(lead.name).second,
            "two leads have the name " + io::quoted(lead.name));
    add_contact(*this, lead);
  }
  if (energy_scale == 0) energy_scale = 1;
  note_on_kpoints(comm, *this);
  has_time_reversal = is_real && is_symmetric_mesh(kpoints);
  is_real = is_real && (!has_terms || std::ranges::all_of(kpoints, is_its_own_mirror));
  subsystems = subsystems_of(*this);
}

bool Model::is_biased() const {
  return std::ranges::any_of(contacts, [&](const Contact& contact) {
    return contact.mu != contacts.front().mu || contact.temperature != contacts.front().temperature;
  });
}

std::vector<std::string> Model::lead_names() const {
  std::vector<std::string> names;
  for (const Contact& contact : contacts) names.push_back(contact.name);
  return names;
}

double Model::mean_mu() const {
  // As a shift from the first, so that equal ones give themselves.
  double shift = 0;
  for (const Contact& contact : contacts)
    shift += (contact.mu - contacts.front().mu) / static_cast<double>(contacts.size());
  return contacts.front().mu + shift;
}

}  // namespace findgf::transport
