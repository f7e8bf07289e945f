#include "transport/model.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <set>

#include "io/fields.hpp"
#include "parallel/memory.hpp"

namespace findgf::transport {
namespace {

constexpr double hermitian_tolerance = 1e-7;  // files with eight digits pass

void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

bool is_given(const SparseMatrix& matrix) {
  return matrix.row_count != 0 || !matrix.values.empty();
}

void check(const SparseMatrix& matrix, const std::string& name, Index rows, Index cols) {
  const std::string what = describe(matrix, name);
  require(matrix.row_count == rows && matrix.col_count == cols,
          fmt::format("{} is {} x {}, but must be {} x {}", what, matrix.row_count, matrix.col_count, rows,
                      cols));
  require(matrix.rows.size() == matrix.values.size() && matrix.cols.size() == matrix.values.size(),
          what + " has lists of different lengths");
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    if (matrix.rows[k] < 0 || matrix.rows[k] >= rows || matrix.cols[k] < 0 || matrix.cols[k] >= cols) {
      throw Error(Failure::input, fmt::format("{} has an index out of range: ({}, {})", what, matrix.rows[k],
                                              matrix.cols[k]));
    }
    if (!std::isfinite(matrix.values[k].real()) || !std::isfinite(matrix.values[k].imag())) {
      throw Error(Failure::input, what + " has a value that is not finite (NaN or infinity)");
    }
  }
}

/// Sorts, and adds up the elements at one position.
void merge(std::vector<Element>& elements) {
  std::stable_sort(elements.begin(), elements.end(), [](const Element& a, const Element& b) {
    return std::tie(a.row, a.col) < std::tie(b.row, b.col);
  });
  std::size_t kept = 0;
  for (const Element& element : elements) {
    if (kept > 0 && elements[kept - 1].row == element.row && elements[kept - 1].col == element.col) {
      elements[kept - 1].h += element.h;
      elements[kept - 1].s += element.s;
    } else {
      elements[kept++] = element;
    }
  }
  elements.resize(kept);
}

/// Appends the upper triangle of a Hermitian matrix, as the elements' `part`.
void add_hermitian(std::vector<Element>& elements, Complex Element::*part, const SparseMatrix& matrix,
                   const std::string& name) {
  // For now h is the entry above the diagonal, and s the conjugate of the one below.
  std::vector<Element> folded;
  folded.reserve(matrix.values.size());
  double largest = 0;
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    const Index i = matrix.rows[k];
    const Index j = matrix.cols[k];
    const Complex value = matrix.values[k];
    folded.push_back({std::min(i, j), std::max(i, j), i <= j ? value : 0, i >= j ? std::conj(value) : 0});
    largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
  }
  merge(folded);
  for (const Element& entry : folded) {
    if (entry.h != entry.s && std::abs(entry.h - entry.s) > hermitian_tolerance * largest) {
      throw Error(Failure::input,
                  fmt::format("{0} is not Hermitian: counting from 1, entry ({1}, {2}) is {3:g}{4:+g}i and "
                              "entry ({2}, {1}) is {5:g}{6:+g}i",
                              describe(matrix, name), entry.row + 1, entry.col + 1, entry.h.real(),
                              entry.h.imag(), entry.s.real(), 0 - entry.s.imag()));
    }
    if (entry.h + entry.s == 0.0) continue;
    elements.emplace_back(Element{entry.row, entry.col, 0, 0}).*part = (entry.h + entry.s) / 2.0;
  }
}

ZMatrix dense_hermitian(const SparseMatrix& matrix, const std::string& name, Index size) {
  check(matrix, name, size, size);
  std::vector<Element> elements;
  add_hermitian(elements, &Element::h, matrix, name);
  ZMatrix result(size, size);
  for (const Element& element : elements) {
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

Cells cells_of(const Lead& lead, const std::string& owner, double memory) {
  const Index m = lead.h00.row_count;
  require(m > 0, "h00" + owner + " is empty");
  constexpr double matrices_held = 12;
  if (const double need = matrices_held * sizeof(Complex) * m * m; need > memory) {
    throw Error(Failure::memory,
                fmt::format("{} has {} orbitals, which needs {} of memory on each rank; {} would fit",
                            describe(lead.h00, "h00" + owner), m, parallel::bytes_text(need),
                            std::floor(std::sqrt(memory / matrices_held / sizeof(Complex)))));
  }
  Cells cells{dense_hermitian(lead.h00, "h00" + owner, m), dense_general(lead.h01, "h01" + owner, m),
              is_given(lead.s00) ? dense_hermitian(lead.s00, "s00" + owner, m) : ZMatrix::identity(m),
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

std::vector<Element> elements_of(const Device& device, double memory) {
  const Index size = device.hamiltonian.row_count;
  require(size > 0, "the Hamiltonian is empty");
  check(device.hamiltonian, "the Hamiltonian", size, size);
  constexpr double least_bytes_per_site = 200;
  if (const double need = least_bytes_per_site * size; need > memory) {
    throw Error(Failure::memory,
                fmt::format("{} has {} orbitals, which needs {} of memory on each rank; {} would fit",
                            describe(device.hamiltonian, "the Hamiltonian"), size, parallel::bytes_text(need),
                            std::floor(memory / least_bytes_per_site)));
  }
  std::vector<Element> elements;
  add_hermitian(elements, &Element::h, device.hamiltonian, "the Hamiltonian");
  if (is_given(device.overlap)) {
    check(device.overlap, "the overlap", size, size);
    add_hermitian(elements, &Element::s, device.overlap, "the overlap");
  }
  for (Index i = 0; i < size; ++i) elements.push_back({i, i, 0, is_given(device.overlap) ? 0.0 : 1.0});
  merge(elements);
  elements.shrink_to_fit();
  return elements;
}

/// FNV-1a.
class Hash {
 public:
  template <class T>
  void add(std::span<const T> values) {
    for (const std::byte byte : std::as_bytes(values))
      state_ = (state_ ^ std::to_integer<unsigned>(byte)) * 0x100000001b3U;
    state_ = (state_ ^ values.size()) * 0x100000001b3U;
  }
  void add(std::initializer_list<double> values) { add(std::span(values.begin(), values.size())); }
  [[nodiscard]] std::uint64_t value() const { return state_; }

 private:
  std::uint64_t state_ = 0xcbf29ce484222325U;
};

}  // namespace

std::string describe(const SparseMatrix& matrix, const std::string& name) {
  return matrix.origin.empty() ? name : matrix.origin + ": " + name;
}

double Contact::occupation(double energy) const {
  if (energy == mu) return 0.5;
  if (temperature == 0) return energy < mu ? 1 : 0;
  return 1 / (1 + std::exp((energy - mu) / (boltzmann * temperature)));
}

Model::Model(const Job& job, double memory)
    : size(job.device.hamiltonian.row_count),
      elements(elements_of(job.device, memory)),
      energies(job.energies),
      dephasing(job.dephasing),
      wanted(job.observables),
      has_overlap(is_given(job.device.overlap)) {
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
  require(job.device.positions.empty() || std::ssize(job.device.positions) == size,
          "there must be a position for each orbital");
  require(!job.device.leads.empty(), "the device has no lead");

  const auto survey = [&](const std::vector<Element>& list, bool has_diagonal) {
    for (const Element& element : list) {
      is_real = is_real && element.h.imag() == 0 && element.s.imag() == 0;
      if (!has_diagonal || element.row != element.col)
        energy_scale = std::max(energy_scale, std::abs(element.h));
    }
  };
  survey(elements, true);
  std::set<std::string> names;
  for (const Lead& lead : job.device.leads) {
    require(lead.name.empty() || names.insert(lead.name).second,
            "two leads have the name " + io::quoted(lead.name));
    const std::string owner =
        " of lead " + (lead.name.empty() ? std::to_string(contacts.size()) : io::quoted(lead.name));
    Cells cells = cells_of(lead, owner, memory);
    Contact& contact = contacts.emplace_back(contact_of(lead, owner, size));
    survey(contact.coupling, false);
    is_real = is_real && cells.is_real();
    const auto equal =
        std::find_if(kinds.begin(), kinds.end(), [&](const Cells& kind) { return are_equal(kind, cells); });
    contact.kind = static_cast<int>(equal - kinds.begin());
    if (equal == kinds.end()) kinds.push_back(std::move(cells));
  }
  if (energy_scale == 0) energy_scale = 1;
}

std::uint64_t Model::fingerprint() const {
  Hash hash;
  hash.add<Element>(elements);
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
