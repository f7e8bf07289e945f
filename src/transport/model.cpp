#include "transport/model.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/fields.hpp"
#include "transport/budget.hpp"

namespace findgf::transport {
namespace {

void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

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

Cells cells_of(const Lead& lead, const std::string& owner, std::vector<std::string>& notes) {
  const Index m = lead.h00.row_count;
  require(m > 0, "h00" + owner + " is empty");
  Cells cells{dense_hermitian(lead.h00, "h00" + owner, m, notes), dense_general(lead.h01, "h01" + owner, m),
              is_given(lead.s00) ? dense_hermitian(lead.s00, "s00" + owner, m, notes) : ZMatrix::identity(m),
              dense_general(lead.s01, "s01" + owner, m)};
  if (is_given(lead.s00)) {
    require(dense::hermitian_eigen(cells.s00).values.front() > 0,
            describe(lead.s00, "s00" + owner) + " is not positive definite");
  }
  return cells;
}

bool are_equal(const Cells& a, const Cells& b) {
  const auto same = [&](ZMatrix Cells::*block) { return (a.*block - b.*block).largest() == 0; };
  return a.size() == b.size() && same(&Cells::h00) && same(&Cells::h01) && same(&Cells::s00) &&
         same(&Cells::s01);
}

Contact contact_of(const Lead& lead, const std::string& owner, Index size) {
  require(std::isfinite(lead.mu), "mu" + owner + " is not finite");
  require(lead.temperature >= 0 && std::isfinite(lead.temperature),
          "the temperature" + owner + " must be 0 or more");
  Contact contact{0, {}, {}, lead.mu, lead.temperature};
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

/// FNV-1a.
class Hash {
 public:
  template <class T>
  void add(std::span<const T> values) {
    add_bytes(std::as_bytes(values));
    end_list(values.size());
  }
  void add(std::initializer_list<double> values) { add(std::span(values.begin(), values.size())); }

  /// For the list that the ranks' values make in turn. Collective.
  template <class T>
  void add_joined(const Communicator& comm, std::span<const T> values) {
    const std::span<std::byte> state = std::as_writable_bytes(std::span(&state_, 1));
    std::vector<MPI_Request> requests;
    requests.reserve(1);
    comm.agree();
    if (!comm.is_root()) comm.receive(state, comm.rank() - 1, 0);
    add_bytes(std::as_bytes(values));
    if (comm.rank() + 1 < comm.size()) comm.post(state, comm.rank() + 1, 0, requests);
    comm.wait(requests);
    comm.broadcast_bytes(state, comm.size() - 1);
    end_list(comm.reduced<std::int64_t>(std::ssize(values), MPI_SUM));
  }
  [[nodiscard]] std::uint64_t value() const { return state_; }

 private:
  static constexpr std::uint64_t prime = 0x100000001b3U;

  void add_bytes(std::span<const std::byte> bytes) {
    for (const std::byte byte : bytes) state_ = (state_ ^ std::to_integer<unsigned>(byte)) * prime;
  }
  void end_list(std::uint64_t size) { state_ = (state_ ^ size) * prime; }

  std::uint64_t state_ = 0xcbf29ce484222325U;
};

std::string owner_of(const Lead& lead, std::size_t number) {
  return " of lead " + (lead.name.empty() ? std::to_string(number) : io::quoted(lead.name));
}

void require_same_on_all(const Communicator& comm, std::uint64_t mark) {
  require(std::ranges::count(comm.collect(mark), mark) == comm.size(),
          "the ranks have not been given the same job");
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

}  // namespace

double Contact::occupation(double energy) const {
  if (energy == mu) return 0.5;
  if (temperature == 0) return energy < mu ? 1 : 0;
  return 1 / (1 + std::exp((energy - mu) / (boltzmann * temperature)));
}

Model::Model(const Communicator& comm, const Job& job, double memory)
    : size(job.device.hamiltonian.row_count),
      energies(job.energies),
      dephasing(job.dephasing),
      wanted(job.observables),
      has_overlap(comm.any(is_given(job.device.overlap))) {
  require(size > 0, "the Hamiltonian is empty");
  Hash given;
  given.add({static_cast<double>(size), job.is_share ? 1.0 : 0.0});
  for (const SparseMatrix* matrix : {&job.device.hamiltonian, &job.device.overlap}) {
    if (job.is_share || comm.size() == 1) continue;
    given.add<Index>(matrix->rows);
    given.add<Index>(matrix->cols);
    given.add<Complex>(matrix->values);
  }
  require_same_on_all(comm, given.value());
  require_room(comm, job, memory);
  rows = rows_of(comm, job, notes);
  bond_count = comm.reduced(rows.bonds.end, MPI_MAX);
  require(!energies.empty(), "there are no energies");
  require(std::all_of(energies.begin(), energies.end(), [](double e) { return std::isfinite(e); }),
          "an energy is not finite");
  std::sort(energies.begin(), energies.end());
  if (energies.size() == 1) wanted.density = wanted.current = wanted.bond_current = false;
  require(dephasing.strength >= 0 && std::isfinite(dephasing.strength),
          "the dephasing strength must be 0 or more");
  require(dephasing.tolerance > 0 && dephasing.max_iterations > 0,
          "the dephasing tolerance and iterations must be above 0");
  require(job.spin_degeneracy > 0 && std::isfinite(job.spin_degeneracy),
          "the spin degeneracy must be above 0");
  std::int64_t positions = std::ssize(job.device.positions);
  if (job.is_share) positions = comm.reduced(positions, MPI_SUM);
  has_positions = positions > 0;
  require(!has_positions || positions == size, "there must be a position for each orbital");
  require(!job.device.leads.empty(), "the device has no lead");

  const auto survey = [&](const std::vector<Element>& list, bool has_diagonal) {
    for (const Element& element : list) {
      is_real = is_real && element.h.imag() == 0 && element.s.imag() == 0;
      if (!has_diagonal || element.row != element.col)
        energy_scale = std::max(energy_scale, std::abs(element.h));
    }
  };
  survey(rows.elements, true);
  is_real = !comm.any(!is_real);
  energy_scale = comm.reduced(energy_scale, MPI_MAX);
  std::set<std::string> names;
  for (const Lead& lead : job.device.leads) {
    require(lead.name.empty() || names.insert(lead.name).second,
            "two leads have the name " + io::quoted(lead.name));
    const std::string owner = owner_of(lead, contacts.size());
    Cells cells = cells_of(lead, owner, notes);
    Contact& contact = contacts.emplace_back(contact_of(lead, owner, size));
    survey(contact.coupling, false);
    is_real = is_real && cells.is_real();
    const auto equal =
        std::find_if(kinds.begin(), kinds.end(), [&](const Cells& kind) { return are_equal(kind, cells); });
    contact.kind = static_cast<int>(equal - kinds.begin());
    if (equal == kinds.end()) kinds.push_back(std::move(cells));
  }
  if (energy_scale == 0) energy_scale = 1;
  fingerprint = find_fingerprint(comm);
  require_same_on_all(comm, fingerprint);
}

std::uint64_t Model::find_fingerprint(const Communicator& comm) const {
  Hash hash;
  hash.add_joined<Element>(comm, rows.elements);
  hash.add<double>(energies);
  for (const Contact& contact : contacts) {
    hash.add<Index>(contact.sites);
    hash.add<Element>(contact.coupling);
    hash.add({contact.mu, contact.temperature});
    const Cells& cells = kinds[contact.kind];
    for (const ZMatrix* block : {&cells.h00, &cells.h01, &cells.s00, &cells.s01}) {
      hash.add<Complex>({block->data(), static_cast<std::size_t>(cells.size()) * cells.size()});
    }
  }
  hash.add({dephasing.strength, dephasing.tolerance});
  hash.add<bool>(std::array{wanted.transmission, wanted.dos, wanted.density, wanted.current,
                            wanted.bond_current, wanted.ldos, wanted.spectral_density});
  return hash.value();
}

}  // namespace findgf::transport
