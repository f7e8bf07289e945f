#include "transport/model/elements.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "parallel/deliver.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {
namespace {

// Of the largest hopping. Eight printed digits pass without a word, and four with a note.
constexpr double unremarkable_asymmetry = 1e-7;
constexpr double largest_asymmetry = 2e-4;

/// An entry in the upper triangle: h is what stands above the diagonal, and s the conjugate of what stands
/// below.
Element folded(const SparseMatrix& matrix, std::size_t k) {
  const Index i = matrix.rows[k];
  const Index j = matrix.cols[k];
  const Complex value{finite_wall(matrix.values[k].real()), matrix.values[k].imag()};
  return {std::min(i, j), std::max(i, j), i <= j ? value : 0, i >= j ? std::conj(value) : 0};
}

double largest_hopping(const SparseMatrix& matrix, Stretch entries) {
  double largest = 0;
  for (std::int64_t k = entries.first; k < entries.end; ++k) {
    const Complex value = matrix.rows[k] == matrix.cols[k] ? 0 : matrix.values[k];
    largest = std::max({largest, std::abs(value.real()), std::abs(value.imag())});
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

/// Turns folded entries into the mean of each and its mirror image, as `part`. Returns their largest
/// difference.
double symmetrise(std::vector<Element>& entries, Complex Element::*part, double largest,
                  const std::string& what) {
  merge(entries);
  double asymmetry = 0;
  for (Element& entry : entries) {
    const double off = entry.h == entry.s ? 0 : std::abs(entry.h - entry.s);
    // A zero is printed as one, so an imaginary part on the diagonal was meant.
    const bool is_onsite = entry.row == entry.col;
    if (off > (is_onsite ? unremarkable_asymmetry * std::max(largest, std::abs(entry.h.real()))
                         : largest_asymmetry * largest))
      throw not_hermitian(what, entry);
    asymmetry = std::max(asymmetry, is_onsite ? 0 : off);
    const Complex mean = (entry.h + entry.s) / 2.0;
    entry.h = entry.s = 0;
    entry.*part = mean;
  }
  std::erase_if(entries, [&](const Element& entry) { return entry.*part == 0.0; });
  return asymmetry;
}

void note_asymmetry(double asymmetry, double largest, const std::string& what,
                    std::vector<std::string>& notes) {
  if (asymmetry <= unremarkable_asymmetry * largest) return;
  notes.push_back(
      fmt::format("{} is Hermitian only to {:.1e}, so it is averaged with its adjoint", what, asymmetry));
}

std::vector<Element> hermitian_rows(const Communicator& comm, const Job& job, const SparseMatrix& matrix,
                                    const std::string& name, Complex Element::*part,
                                    std::vector<std::string>& notes) {
  const Index size = job.device.hamiltonian.row_count;
  check(matrix, name, size, size);
  const Stretch mine = entries_of(comm, job, matrix);
  std::vector<Element> entries = parallel::deliver<Element>(comm, [&](auto send) {
    for (std::int64_t k = mine.first; k < mine.end; ++k) {
      const Element entry = folded(matrix, k);
      send(Stretch::part_with(entry.row, size, comm.size()), entry);
    }
  });
  const double largest = comm.reduced(largest_hopping(matrix, mine), MPI_MAX);
  const std::string what = describe(matrix, name);
  note_asymmetry(comm.reduced(symmetrise(entries, part, largest, what), MPI_MAX), largest, what, notes);
  return entries;
}

DeviceRows numbered(const Communicator& comm, Index size, std::vector<Element> elements) {
  const Stretch sites = Stretch::of(size, comm);
  const auto bonds = static_cast<std::int64_t>(elements.size() - sites.size());
  const std::int64_t before = comm.sum_before(bonds);
  return {sites, {before, before + bonds}, std::move(elements)};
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
  require(matrix.rows.size() == matrix.values.size() && matrix.cols.size() == matrix.values.size(),
          what + " has lists of different lengths");
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    if (matrix.rows[k] < 0 || matrix.rows[k] >= rows || matrix.cols[k] < 0 || matrix.cols[k] >= cols) {
      throw Error(Failure::input, fmt::format("{} has an index out of range: ({}, {})", what, matrix.rows[k],
                                              matrix.cols[k]));
    }
    const bool may_be_wall =
        matrix.rows[k] == matrix.cols[k] && (name == "the Hamiltonian" || name.starts_with("h00"));
    const double real = matrix.values[k].real();
    if (!std::isfinite(may_be_wall ? finite_wall(real) : real) || !std::isfinite(matrix.values[k].imag())) {
      throw Error(Failure::input, what + " has a value that is not finite (NaN or infinity)");
    }
  }
}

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

std::vector<Element> hermitian_elements(const SparseMatrix& matrix, const std::string& name,
                                        std::vector<std::string>& notes) {
  std::vector<Element> entries;
  for (std::size_t k = 0; k < matrix.values.size(); ++k) entries.push_back(folded(matrix, k));
  const double largest = largest_hopping(matrix, {0, std::ssize(matrix.values)});
  const std::string what = describe(matrix, name);
  note_asymmetry(symmetrise(entries, &Element::h, largest, what), largest, what, notes);
  return entries;
}

Stretch entries_of(const Communicator& comm, const Job& job, const SparseMatrix& matrix) {
  return job.is_share ? Stretch{0, std::ssize(matrix.values)} : Stretch::of(std::ssize(matrix.values), comm);
}

DeviceRows rows_of(const Communicator& comm, const Job& job, std::vector<std::string>& notes) {
  const Device& device = job.device;
  std::vector<Element> elements =
      hermitian_rows(comm, job, device.hamiltonian, "the Hamiltonian", &Element::h, notes);
  const bool has_overlap = comm.any(is_given(device.overlap));
  if (has_overlap) {
    const std::vector<Element> overlap =
        hermitian_rows(comm, job, device.overlap, "the overlap", &Element::s, notes);
    elements.insert(elements.end(), overlap.begin(), overlap.end());
  }
  const Stretch sites = Stretch::of(device.hamiltonian.row_count, comm);
  for (auto i = static_cast<Index>(sites.first); i < sites.end; ++i)
    elements.push_back({i, i, 0, has_overlap ? 0.0 : 1.0});
  merge(elements);
  elements.shrink_to_fit();
  return numbered(comm, device.hamiltonian.row_count, std::move(elements));
}

DeviceRows spread_over(const Communicator& group, const Communicator& all, const DeviceRows& rows,
                       Index size) {
  std::vector<std::span<const Element>> out;
  for (const Stretch wanted : all.all_gather(Stretch::of(size, group))) {
    const auto from = [&](std::int64_t row) {
      return std::ranges::lower_bound(rows.elements, row, {}, &Element::row);
    };
    out.emplace_back(from(wanted.first), from(wanted.end));
  }
  std::vector<Element> elements = all.all_to_all<Element>(out);
  all.agree();
  DeviceRows result;
  group.together([&] { result = numbered(group, size, std::move(elements)); });
  return result;
}

}  // namespace findgf::transport
