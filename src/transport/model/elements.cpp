#include "transport/model/elements.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "parallel/deliver.hpp"

namespace findgf::transport {
namespace {

// Of the largest hopping. Eight printed digits pass without a word, and four with a note.
constexpr double unremarkable_asymmetry = 1e-7;
constexpr double largest_asymmetry = 2e-4;

auto key_of(const Element& element) {
  return std::tie(element.row, element.col);
}
auto key_of(const Term& term) {
  return std::tie(term.row, term.col, term.cell, term.flavour);
}

constexpr std::array<std::int16_t, 2> home_cell{};

bool is_onsite(const Element& element) {
  return element.row == element.col;
}
bool is_onsite(const Term& term) {
  return term.row == term.col && term.cell == home_cell;
}

/// With no value yet.
Term term_at(const SparseMatrix& matrix, std::size_t k) {
  Term term{{matrix.rows[k], matrix.cols[k], 0, 0}};
  for (std::size_t axis = 0; axis < 2 && !matrix.cells.empty(); ++axis)
    term.cell[axis] = static_cast<std::int16_t>(matrix.cells[k][axis]);
  if (!matrix.flavours.empty()) term.flavour = matrix.flavours[k];
  return term;
}

/// An entry in the upper triangle: h is what stands above the diagonal, and s the conjugate of what stands
/// below.
Term folded(const SparseMatrix& matrix, std::size_t k) {
  Term term = term_at(matrix, k);
  const Complex value{finite_wall(matrix.values[k].real()), matrix.values[k].imag()};
  const bool is_below = term.row > term.col || (term.row == term.col && term.cell < home_cell);
  if (!is_below) term.h = value;
  if (is_below || is_onsite(term)) term.s = std::conj(value);
  if (!is_below) return term;
  std::swap(term.row, term.col);
  for (std::int16_t& steps : term.cell) steps = static_cast<std::int16_t>(-steps);
  return term;
}

/// What an asymmetry is held against: the largest hopping. If there is none but rounding, as after a change
/// to the eigenbasis, it is a small part of the on-site energies, or of those `around`.
double hopping_scale(const SparseMatrix& matrix, Stretch entries, double around = 0) {
  constexpr double part_of_onsite = 1e-6;
  constexpr double wall = 1e4;
  double largest = part_of_onsite * around;
  for (std::int64_t k = entries.first; k < entries.end; ++k) {
    const double size = std::max(std::abs(matrix.values[k].real()), std::abs(matrix.values[k].imag()));
    largest = std::max(largest, is_onsite(term_at(matrix, k)) ? part_of_onsite * std::min(size, wall) : size);
  }
  return largest;
}

Error not_hermitian(const std::string& what, const Element& entry) {
  if (entry.row == entry.col) {
    return {
        Failure::input,
        fmt::format(
            "{} is not Hermitian: the on-site entry of orbital {}, counting from 1, is complex ({:g}{:+g}i). "
            "It has to be real; broadening comes from [dephasing] or a lead",
            what, entry.row + 1, entry.h.real(), entry.h.imag())};
  }
  return {
      Failure::input,
      fmt::format(
          "{0} is not Hermitian: counting from 1, entry ({1}, {2}) is {3:g}{4:+g}i and entry ({2}, {1}) is "
          "{5:g}{6:+g}i",
          what, entry.row + 1, entry.col + 1, entry.h.real(), entry.h.imag(), entry.s.real(),
          0 - entry.s.imag())};
}

Error not_hermitian(const std::string& what, const Term& term) {
  if (term.cell == home_cell) return not_hermitian(what, static_cast<const Element&>(term));
  return {Failure::input,
          fmt::format("{0} is not Hermitian: counting from 1, entry ({1}, {2}) of the cell ({3}, {4}) is "
                      "{5:g}{6:+g}i and entry ({2}, {1}) of the opposite cell is {7:g}{8:+g}i",
                      what, term.row + 1, term.col + 1, term.cell[0], term.cell[1], term.h.real(),
                      term.h.imag(), term.s.real(), 0 - term.s.imag())};
}

/// Turns folded entries into the mean of each and its mirror image, as `part`. Returns their largest
/// difference.
template <class Entry>
double symmetrise(std::vector<Entry>& entries, Complex Element::*part, double largest,
                  const std::string& what) {
  merge(entries);
  double asymmetry = 0;
  for (Entry& entry : entries) {
    const double off = entry.h == entry.s ? 0 : std::abs(entry.h - entry.s);
    // A zero is printed as one, so an imaginary part on the diagonal was meant.
    if (off > (is_onsite(entry) ? unremarkable_asymmetry * std::max(largest, std::abs(entry.h.real()))
                                : largest_asymmetry * largest))
      throw not_hermitian(what, entry);
    asymmetry = std::max(asymmetry, is_onsite(entry) ? 0 : off);
    const Complex mean = (entry.h + entry.s) / 2.0;
    entry.h = entry.s = 0;
    entry.*part = mean;
  }
  return asymmetry;
}

bool is_zero(const Element& entry) {
  return entry.h == 0.0 && entry.s == 0.0;
}

void note_asymmetry(double asymmetry, double largest, const std::string& what,
                    std::vector<std::string>& notes) {
  if (asymmetry <= unremarkable_asymmetry * largest) return;
  notes.push_back(
      fmt::format("{} is Hermitian only to {:.1e}, so it is averaged with its adjoint", what, asymmetry));
}

template <class Entry>
std::vector<Entry> hermitian_rows(const Communicator& comm, Index size, bool is_share,
                                  const SparseMatrix& matrix, Complex Element::*part,
                                  std::vector<std::string>& notes) {
  const std::string name = part == &Element::h ? "the Hamiltonian" : "the overlap";
  check(matrix, name, size, size);
  const Stretch mine = entries_of(comm, is_share, matrix);
  std::vector<Entry> entries = parallel::deliver<Entry>(comm, [&](auto send) {
    for (std::int64_t k = mine.first; k < mine.end; ++k) {
      const Entry entry = folded(matrix, k);
      send(Stretch::part_with(entry.row, size, comm.size()), entry);
    }
  });
  const double largest = comm.reduced(hopping_scale(matrix, mine), MPI_MAX);
  const std::string what = describe(matrix, name);
  note_asymmetry(comm.reduced(symmetrise(entries, part, largest, what), MPI_MAX), largest, what, notes);
  return entries;
}

/// H and S, with the whole diagonal.
template <class Entry>
std::vector<Entry> own_rows(const Communicator& comm, const Job& job, std::vector<std::string>& notes) {
  const Device& device = job.device;
  const Index size = device.hamiltonian.row_count;
  const auto rows_in = [&](const SparseMatrix& matrix, Complex Element::*part) {
    std::vector<Entry> rows = hermitian_rows<Entry>(comm, size, job.is_share, matrix, part, notes);
    // A host wants its density matrix also where H happens to be zero.
    if (matrices_in(job.observables) == 0) std::erase_if(rows, is_zero);
    return rows;
  };
  std::vector<Entry> entries = rows_in(device.hamiltonian, &Element::h);
  const bool has_overlap = comm.any(is_given(device.overlap));
  if (has_overlap) {
    const std::vector<Entry> overlap = rows_in(device.overlap, &Element::s);
    entries.insert(entries.end(), overlap.begin(), overlap.end());
  }
  const Stretch sites = Stretch::of(size, comm);
  for (auto i = static_cast<Index>(sites.first); i < sites.end; ++i)
    entries.push_back(Term{{i, i, 0, has_overlap ? 0.0 : 1.0}});
  merge(entries);
  entries.shrink_to_fit();
  return entries;
}

DeviceRows numbered(const Communicator& comm, Index size, std::vector<Element> elements,
                    std::vector<Term> terms, bool with_pattern) {
  const auto in_turn = [&](std::size_t count) -> Stretch {
    const std::int64_t before = comm.sum_before(static_cast<std::int64_t>(count));
    return {before, before + static_cast<std::int64_t>(count)};
  };
  const Stretch sites = Stretch::of(size, comm);
  DeviceRows rows{sites, in_turn(elements.size() - sites.size()), std::move(elements), std::move(terms)};
  if (!with_pattern) return rows;
  std::vector<MatrixEntry> pattern;
  for (const Term& term : rows.terms) pattern.push_back({term.row, term.col, term.cell});
  pattern.erase(std::unique(pattern.begin(), pattern.end()), pattern.end());
  for (const Element& element : rows.elements) {
    if (rows.terms.empty()) pattern.push_back({element.row, element.col, home_cell});
  }
  rows.entries = in_turn(pattern.size());
  rows.pattern = std::make_shared<const std::vector<MatrixEntry>>(std::move(pattern));
  return rows;
}

Term as_term(const Element& element) {
  return {element};
}
Term as_term(const Term& term) {
  return term;
}

/// Both are sorted.
template <class Entry>
void replace_hamiltonian(std::vector<Entry>& entries, const std::vector<Term>& given) {
  for (Entry& entry : entries) entry.h = 0;
  auto entry = entries.begin();
  for (const Term& term : given) {
    const auto order = [&] {
      const Term present = as_term(*entry);
      return key_of(present) <=> key_of(term);
    };
    while (entry != entries.end() && std::is_lt(order())) ++entry;
    if (entry != entries.end() && std::is_eq(order())) {
      entry->h = term.h;
    } else if (term.h != 0.0) {
      throw Error(
          Failure::input,
          fmt::format("the new Hamiltonian has a value at ({}, {}), counting from 1, where the first had "
                      "none for that cell and spin; make a new calculator for it",
                      term.row + 1, term.col + 1));
    }
  }
}

/// Gives each rank the rows that it wants.
template <class Entry>
std::vector<Entry> rows_for(const Communicator& all, std::span<const Stretch> wanted,
                            const std::vector<Entry>& entries) {
  const auto from = [&](std::int64_t row) { return std::ranges::lower_bound(entries, row, {}, &Entry::row); };
  std::vector<std::span<const Entry>> out;
  for (const Stretch rows : wanted) out.emplace_back(from(rows.first), from(rows.end));
  return all.all_to_all<Entry>(out);
}

}  // namespace

std::string describe(const SparseMatrix& matrix, const std::string& name) {
  return matrix.origin.empty() ? name : matrix.origin + ": " + name;
}

bool is_given(const SparseMatrix& matrix) {
  return matrix.row_count != 0 || !matrix.values.empty();
}

void check(const SparseMatrix& matrix, const std::string& name, Index rows, Index cols) {
  const std::string what = describe(matrix, name);
  require(matrix.row_count == rows && matrix.col_count == cols,
          fmt::format("{} is {} x {}, but must be {} x {}", what, matrix.row_count, matrix.col_count, rows,
                      cols));
  require(matrix.rows.size() == matrix.values.size() && matrix.cols.size() == matrix.values.size() &&
              (matrix.cells.empty() || matrix.cells.size() == matrix.values.size()) &&
              (matrix.flavours.empty() || matrix.flavours.size() == matrix.values.size()),
          what + " has lists of different lengths");
  constexpr int farthest = 10000;
  for (const auto& [first, second] : matrix.cells) {
    if (std::min(first, second) < -farthest || std::max(first, second) > farthest)
      throw Error(Failure::input, what + " reaches over 10000 cells across, which is the limit");
  }
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    if (matrix.rows[k] < 0 || matrix.rows[k] >= rows || matrix.cols[k] < 0 || matrix.cols[k] >= cols) {
      throw Error(Failure::input, fmt::format("{} has an index out of range: ({}, {})", what, matrix.rows[k],
                                              matrix.cols[k]));
    }
    const bool may_be_wall =
        is_onsite(term_at(matrix, k)) && (name == "the Hamiltonian" || name.starts_with("h00"));
    const double real = matrix.values[k].real();
    if (!std::isfinite(may_be_wall ? finite_wall(real) : real) || !std::isfinite(matrix.values[k].imag())) {
      throw Error(Failure::input, what + " has a value that is not finite (NaN or infinity)");
    }
  }
}

bool has_terms(const Device& device) {
  const auto has = [](const SparseMatrix& matrix) {
    return !matrix.cells.empty() || !matrix.flavours.empty();
  };
  return has(device.hamiltonian) || has(device.overlap) || has(device.self_energy) ||
         std::ranges::any_of(device.leads, [&](const Lead& lead) {
           return has(lead.h00) || has(lead.h01) || has(lead.coupling) || has(lead.s00) || has(lead.s01) ||
                  has(lead.coupling_overlap);
         });
}

template <class Entry>
void merge(std::vector<Entry>& entries) {
  std::stable_sort(entries.begin(), entries.end(),
                   [](const Entry& a, const Entry& b) { return key_of(a) < key_of(b); });
  std::size_t kept = 0;
  for (const Entry& entry : entries) {
    if (kept > 0 && key_of(entries[kept - 1]) == key_of(entry)) {
      entries[kept - 1].h += entry.h;
      entries[kept - 1].s += entry.s;
    } else {
      entries[kept++] = entry;
    }
  }
  entries.resize(kept);
}
template void merge(std::vector<Term>&);

std::vector<Term> terms_of(const SparseMatrix& matrix, Complex Element::*part) {
  std::vector<Term> terms;
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    if (matrix.values[k] != 0.0) terms.emplace_back(term_at(matrix, k)).*part = matrix.values[k];
  }
  return terms;
}

std::vector<Term> hermitian_terms(const SparseMatrix& matrix, const std::string& name, Complex Element::*part,
                                  std::vector<std::string>& notes, double around) {
  std::vector<Term> terms;
  for (std::size_t k = 0; k < matrix.values.size(); ++k) terms.push_back(folded(matrix, k));
  const double largest = hopping_scale(matrix, {0, std::ssize(matrix.values)}, around);
  const std::string what = describe(matrix, name);
  note_asymmetry(symmetrise(terms, part, largest, what), largest, what, notes);
  std::erase_if(terms, is_zero);
  return terms;
}

double largest_value(const SparseMatrix& matrix) {
  double largest = 0;
  for (const Complex value : matrix.values) largest = std::max(largest, std::abs(value));
  return largest;
}

Stretch entries_of(const Communicator& comm, bool is_share, const SparseMatrix& matrix) {
  return is_share ? Stretch{0, std::ssize(matrix.values)} : Stretch::of(std::ssize(matrix.values), comm);
}

DeviceRows rows_of(const Communicator& comm, const Job& job, std::vector<std::string>& notes) {
  const Index size = job.device.hamiltonian.row_count;
  const bool with_pattern = matrices_in(job.observables) > 0;
  if (!comm.any(has_terms(job.device)))
    return numbered(comm, size, own_rows<Element>(comm, job, notes), {}, with_pattern);
  std::vector<Term> terms = own_rows<Term>(comm, job, notes);
  std::vector<Element> elements;
  for (const Element& term : terms) {
    if (elements.empty() || key_of(elements.back()) != key_of(term))
      elements.push_back({term.row, term.col, 0, 0});
  }
  return numbered(comm, size, std::move(elements), std::move(terms), with_pattern);
}

DeviceRows with_hamiltonian(const Communicator& comm, DeviceRows rows, const SparseMatrix& hamiltonian,
                            Index size, bool is_share, std::vector<std::string>& notes) {
  const std::vector<Term> given = hermitian_rows<Term>(comm, size, is_share, hamiltonian, &Element::h, notes);
  rows.terms.empty() ? replace_hamiltonian(rows.elements, given) : replace_hamiltonian(rows.terms, given);
  return rows;
}

DeviceRows spread_over(const Communicator& group, const Communicator& alike, const Communicator& all,
                       const DeviceRows& rows, Index size) {
  // Each fetches only a part, so that no rank has to send its rows to every group.
  const Stretch own = Stretch::of(size, group);
  const Stretch part = Stretch::of(own.end - own.first, alike);
  const std::vector<Stretch> wanted = all.all_gather(Stretch{own.first + part.first, own.first + part.end});
  std::vector<Element> elements = rows_for(all, wanted, rows.elements);
  std::vector<Term> terms = rows_for(all, wanted, rows.terms);
  all.agree();
  alike.together([&] {
    if (alike.size() == 1) return;
    elements = alike.all_gather_lists<Element>(elements);
    terms = alike.all_gather_lists<Term>(terms);
  });
  all.agree();
  DeviceRows result;
  group.together([&] {
    result = numbered(group, size, std::move(elements), std::move(terms), rows.pattern != nullptr);
  });
  return result;
}

}  // namespace findgf::transport
