#include "transport/model/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/fields.hpp"
#include "transport/model/budget.hpp"
#include "transport/model/fingerprint.hpp"

namespace findgf::transport {
namespace {

constexpr double boltzmann = 8.617333262e-5;  // eV/K

ZMatrix dense_hermitian(const SparseMatrix& matrix, const std::string& name, Index size,
                        std::vector<std::string>& notes) {
  check(matrix, name, size, size);
  ZMatrix result(size, size);
  for (const Element& element : hermitian_elements(matrix, name, notes)) {
    result(element.col, element.row) = std::conj(element.h);
    result(element.row, element.col) = element.h;
  }
  return result;
}

ZMatrix dense_general(const SparseMatrix& matrix, const std::string& name, Index size) {
  ZMatrix result(size, size);
  if (is_given(matrix)) check(matrix, name, size, size);
  for (std::size_t k = 0; k < matrix.values.size(); ++k)
    result(matrix.rows[k], matrix.cols[k]) += matrix.values[k];
  return result;
}

PrincipalLayer layer_of(const Lead& lead, const std::string& owner, std::vector<std::string>& notes) {
  const Index m = lead.h00.row_count;
  require(m > 0, "h00" + owner + " is empty");
  PrincipalLayer layer{
      dense_hermitian(lead.h00, "h00" + owner, m, notes), dense_general(lead.h01, "h01" + owner, m),
      is_given(lead.s00) ? dense_hermitian(lead.s00, "s00" + owner, m, notes) : ZMatrix::identity(m),
      dense_general(lead.s01, "s01" + owner, m)};
  if (is_given(lead.s00)) {
    require(dense::hermitian_eigen(layer.s00).values.front() > 0,
            describe(lead.s00, "s00" + owner) + " is not positive definite");
  }
  return layer;
}

Contact contact_of(const Lead& lead, const std::string& owner, Index size) {
  require(std::isfinite(lead.mu), "mu" + owner + " is not finite");
  require(lead.temperature >= 0 && std::isfinite(lead.temperature),
          "the temperature" + owner + " must be 0 or more");
  Contact contact{lead.name, owner, {}, {}, {}, lead.mu, lead.temperature};
  const auto add = [&](const SparseMatrix& matrix, const std::string& name, Complex Element::*part) {
    check(matrix, name + owner, size, lead.h00.row_count);
    for (std::size_t k = 0; k < matrix.values.size(); ++k) {
      if (matrix.values[k] == 0.0) continue;
      contact.coupling.emplace_back(Element{matrix.rows[k], matrix.cols[k], 0, 0}).*part = matrix.values[k];
    }
  };
  add(lead.coupling, "coupling", &Element::h);
  if (is_given(lead.coupling_overlap)) add(lead.coupling_overlap, "coupling_overlap", &Element::s);
  merge(contact.coupling);
  for (Element& element : contact.coupling) {
    if (contact.sites.empty() || contact.sites.back() != element.row) contact.sites.push_back(element.row);
    element.row = static_cast<Index>(contact.sites.size()) - 1;
  }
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
}

/// Takes in whether an element is real, and how large it is as a hopping.
void survey(Model& model, const Element& element, bool is_hopping) {
  model.is_real = model.is_real && element.h.imag() == 0 && element.s.imag() == 0;
  if (is_hopping) model.energy_scale = std::max(model.energy_scale, std::abs(element.h));
}

void add_contact(Model& model, const Lead& lead) {
  const std::size_t number = model.contacts.size();
  const std::string owner = owner_of(lead, number);
  PrincipalLayer layer = layer_of(lead, owner, model.notes);
  Contact contact = contact_of(lead, owner, model.size);
  if (contact.name.empty()) contact.name = fmt::format("lead{}", number);
  for (const Element& element : contact.coupling) {
    survey(model, element, /*is_hopping=*/true);
    model.overlaps_leads = model.overlaps_leads || element.s != 0.0;
  }
  model.is_real = model.is_real && layer.is_real();
  if (contact.coupling.empty()) {
    model.warnings.push_back("the coupling" + owner + " is empty, so that lead can carry nothing");
  } else if (layer.h01.largest() == 0 && layer.s01.largest() == 0) {
    model.warnings.push_back("h01" + owner + " is empty, so that lead can carry nothing");
  }
  const auto equal =
      std::ranges::find_if(model.contacts, [&](const Contact& other) { return *other.layer == layer; });
  contact.layer =
      equal != model.contacts.end() ? equal->layer : std::make_shared<PrincipalLayer>(std::move(layer));
  model.contacts.push_back(std::move(contact));
}

}  // namespace

void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

bool PrincipalLayer::operator==(const PrincipalLayer& other) const {
  const std::ptrdiff_t count = std::ptrdiff_t{size()} * size();
  return size() == other.size() && std::ranges::all_of(blocks, [&](ZMatrix PrincipalLayer::*block) {
           return std::equal((this->*block).data(), (this->*block).data() + count, (other.*block).data());
         });
}

double fermi(double excess, double kt) {
  if (excess == 0) return 0.5;
  if (kt == 0) return excess < 0 ? 1 : 0;
  return 1 / (1 + std::exp(excess / kt));
}

double Contact::kt() const {
  return boltzmann * temperature;
}

double Contact::occupation(double energy) const {
  return fermi(energy - mu, kt());
}

Model::Model(const Communicator& comm, const Job& job, double memory)
    : size(job.device.hamiltonian.row_count),
      dephasing(job.dephasing),
      wanted(job.observables),
      integration(job.integration),
      spin_degeneracy(job.spin_degeneracy),
      has_overlap(comm.any(is_given(job.device.overlap))),
      is_share(job.is_share),
      overlap_name(describe(job.device.overlap, "the overlap")),
      file_notes(job.notes) {
  require(size > 0, "the Hamiltonian is empty");
  require_same_matrices(comm, job);
  require_sound_settings(job);
  require_room(comm, job, memory);
  rows = rows_of(comm, job, notes);
  bond_count = comm.reduced(rows.bonds.end, MPI_MAX);
  std::int64_t placed = std::ssize(job.device.positions);
  if (is_share) placed = comm.reduced(placed, MPI_SUM);
  has_positions = placed > 0;
  require(!has_positions || placed == size, "there must be a position for each orbital");
  if (is_share || comm.is_root()) positions = job.device.positions;

  for (const Element& element : rows.elements) survey(*this, element, element.row != element.col);
  is_real = !comm.any(!is_real);
  energy_scale = comm.reduced(energy_scale, MPI_MAX);
  std::set<std::string> names;
  for (const Lead& lead : job.device.leads) {
    require(lead.name.empty() || names.insert(lead.name).second,
            "two leads have the name " + io::quoted(lead.name));
    add_contact(*this, lead);
  }
  if (energy_scale == 0) energy_scale = 1;
}

bool Model::is_biased() const {
  return std::ranges::any_of(contacts, [&](const Contact& contact) {
    return contact.mu != contacts.front().mu || contact.temperature != contacts.front().temperature;
  });
}

double Model::mean_mu() const {
  // As a shift from the first, so that equal ones give themselves.
  double shift = 0;
  for (const Contact& contact : contacts)
    shift += (contact.mu - contacts.front().mu) / static_cast<double>(contacts.size());
  return contacts.front().mu + shift;
}

}  // namespace findgf::transport
