#include <fmt/format.h>

#include <map>

#include "io/fields.hpp"
#include "transport/model/hamiltonian.hpp"

namespace findgf::transport {
namespace {

constexpr double basis_rounding = 1e-10;

/// One lattice vector's and flavour's entries times a basis, by row.
using RowImages = std::map<Index, std::vector<Complex>>;
using Label = std::pair<std::array<int, 2>, int>;

std::map<Label, RowImages> images_of(const SparseMatrix& matrix, const ZMatrix& basis) {
  std::map<Label, RowImages> images;
  for (std::size_t k = 0; k < matrix.values.size(); ++k) {
    const Label label{matrix.cells.empty() ? std::array{0, 0} : matrix.cells[k],
                      matrix.flavours.empty() ? Term::every_flavour : matrix.flavours[k]};
    std::vector<Complex>& row = images[label].try_emplace(matrix.rows[k], basis.cols()).first->second;
    const Complex value{finite_wall(matrix.values[k].real()), matrix.values[k].imag()};
    for (int j = 0; j < basis.cols(); ++j) row[j] += value * basis(matrix.cols[k], j);
  }
  return images;
}

/// matrix · basis, or for a block of the cell basis† · matrix · basis.
SparseMatrix projected(const SparseMatrix& matrix, const ZMatrix& basis, bool is_of_cell,
                       const std::string& lead) {
  if (!is_given(matrix)) return {};
  check(matrix, (is_of_cell ? "h00 or another block of " : "the coupling of ") + lead,
        is_of_cell ? basis.rows() : matrix.row_count, basis.rows());
  SparseMatrix result{is_of_cell ? basis.cols() : matrix.row_count, basis.cols()};
  result.origin = matrix.origin;
  for (const auto& [label, rows] : images_of(matrix, basis)) {
    ZMatrix image(is_of_cell ? basis.rows() : 0, basis.cols());
    for (const auto& [row, values] : rows) {
      for (int j = 0; j < basis.cols(); ++j) {
        if (is_of_cell) image(row, j) = values[j];
        if (!is_of_cell && values[j] != 0.0) result.add(row, j, values[j]);
      }
    }
    if (is_of_cell) {
      const ZMatrix inside = dense::product(basis, dense::adjoint, image, dense::plain);
      require((image - basis * inside).largest() <= basis_rounding * std::max(1.0, image.largest()),
              lead +
                  " joins its blocks, so they are not those of a conservation law; a lead such as a "
                  "superconductor stays unsplit");
      // Rounding would otherwise stand as a hopping, and need not be Hermitian.
      const double noise = 1e-14 * std::min(image.largest(), 1e3);
      for (int k = 0; k < inside.rows() * inside.cols(); ++k) {
        if (std::abs(inside.data()[k]) > noise)
          result.add(k % inside.rows(), k / inside.rows(), inside.data()[k]);
      }
    }
    if (!matrix.cells.empty()) result.cells.resize(result.values.size(), label.first);
    if (!matrix.flavours.empty()) result.flavours.resize(result.values.size(), label.second);
  }
  return result;
}

}  // namespace

std::vector<Lead> split_lead(const Lead& lead, std::span<const SparseMatrix> bases) {
  const dense::MaskedTraps masked;
  const std::string name = "lead " + io::quoted(lead.name);
  const Index m = lead.h00.row_count;
  std::int64_t columns = 0;
  for (std::size_t k = 0; const SparseMatrix& basis : bases) {
    check(basis, fmt::format("block {} of {}", k++, name), m, std::max(1, basis.col_count));
    columns += basis.col_count;
  }
  require(columns == m && m > 0,
          fmt::format("the {} blocks of {} have {} columns in all, but must span its cell of {} orbitals",
                      bases.size(), name, columns, m));
  ZMatrix whole(m, m);
  for (int first = 0; const SparseMatrix& basis : bases) {
    for (std::size_t k = 0; k < basis.values.size(); ++k)
      whole(basis.rows[k], first + basis.cols[k]) += basis.values[k];
    first += basis.col_count;
  }
  const double off =
      (dense::product(whole, dense::adjoint, whole, dense::plain) - ZMatrix::identity(m)).largest();
  require(off <= basis_rounding, fmt::format("the blocks of {} must be orthonormal to {:g}, and are off by "
                                             "{:.1e}; if that is rounding, give more digits",
                                             name, basis_rounding, off));

  std::vector<Lead> parts;
  for (int first = 0; const SparseMatrix& given : bases) {
    const ZMatrix basis = whole.columns(first, given.col_count);
    first += given.col_count;
    Lead& part = parts.emplace_back(lead);
    part.name = fmt::format("{}.{}", lead.name, parts.size() - 1);
    for (const auto block : {&Lead::h00, &Lead::h01, &Lead::s00, &Lead::s01})
      part.*block = projected(lead.*block, basis, /*is_of_cell=*/true, name);
    for (const auto block : {&Lead::coupling, &Lead::coupling_overlap})
      part.*block = projected(lead.*block, basis, /*is_of_cell=*/false, name);
  }
  return parts;
}

}  // namespace findgf::transport
