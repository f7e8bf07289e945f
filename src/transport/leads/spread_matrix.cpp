#include "transport/leads/spread_matrix.hpp"

#include <cmath>

#include "parallel/deliver.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::transport {
namespace {

namespace shared = parallel::shared;
using dense::ZMatrix;

// Whole matrices travel in bands of so many columns, so that no rank needs a second copy.
constexpr int band_of_columns = 64;

/// Calls visit(row, col, i, j) for this rank's entries, which are at (i, j) of its part.
template <class Visit>
void each_own_entry(const parallel::View& view, Visit visit) {
  const parallel::Axis down = view.row_axis();
  view.col_axis().each_stored(0, view.cols, [&](int col, int j) {
    down.each_stored(0, view.rows, [&](int row, int i) { visit(row, col, i, j); });
  });
}

/// Calls take(col, values) on all ranks for each band of columns, with its entries by column.
template <class Take>
void each_whole_band(const parallel::View& view, Take take) {
  std::vector<dense::Complex> band;
  for (int first = 0; first < view.cols; first += band_of_columns) {
    const parallel::View part = view.block(0, first, view.rows, std::min(band_of_columns, view.cols - first));
    band.assign(static_cast<std::size_t>(part.rows) * part.cols, 0);
    each_own_entry(part, [&, local = part.local()](int row, int col, int i, int j) {
      band[row + static_cast<std::size_t>(col) * part.rows] = local(i, j);
    });
    view.grid().comm().reduce(std::span(band), MPI_SUM);
    take(first, band);
  }
}

ZMatrix whole_if(bool is_wanted, const parallel::View& view) {
  ZMatrix whole = is_wanted ? ZMatrix(view.rows, view.cols) : ZMatrix();
  each_whole_band(view, [&](int first, std::span<const dense::Complex> band) {
    if (is_wanted) std::ranges::copy(band, whole.data() + static_cast<std::size_t>(first) * view.rows);
  });
  return whole;
}

}  // namespace

SpreadMatrix::SpreadMatrix(SpreadProducts& products, int rows, int cols, bool real)
    : products_(&products), storage_(std::make_unique<dense::Arena>()) {
  const parallel::Descriptor descriptor(rows, cols, products.layout(), real);
  view_ = descriptor.at(storage_->take(descriptor.doubles()));
  shared::fill_zero(products.kernels(), view_);
}

SpreadMatrix::SpreadMatrix(SpreadProducts& products, const parallel::View& source)
    : SpreadMatrix(products, source.rows, source.cols, source.is_real()) {
  shared::copy(products.kernels(), view_, source);
}

SpreadMatrix::SpreadMatrix(const SpreadMatrix& other) {
  if (other.products_ != nullptr) *this = SpreadMatrix(*other.products_, other.view_);
}

void SpreadMatrix::make_complex() {
  if (!is_real()) return;
  SpreadMatrix wider(*products_, rows(), cols(), /*real=*/false);
  shared::copy(products_->kernels(), wider.view_, view_);
  *this = std::move(wider);
}

void SpreadMatrix::set_block(int row, int col, const SpreadMatrix& source) {
  if (source.view_.empty()) return;
  if (!source.is_real()) make_complex();
  shared::copy(products_->kernels(), view_.block(row, col, source.rows(), source.cols()), source.view_);
}

SpreadMatrix SpreadMatrix::turned(dense::Op op) const {
  SpreadMatrix result(*products_, cols(), rows(), is_real());
  shared::copy(products_->kernels(), result.view_, view_, 1, op);
  return result;
}

double SpreadMatrix::largest() const {
  double found = 0;
  each_own_entry(view_, [&, local = view_.local()](int, int, int i, int j) {
    const double size = std::abs(local(i, j).real()) + std::abs(local(i, j).imag());
    found = std::isnan(size) ? std::numeric_limits<double>::infinity() : std::max(found, size);
  });
  return products_->comm().reduced(found, MPI_MAX);
}

void SpreadMatrix::change(bool stays_real, const std::function<Complex(int, int, Complex)>& value) {
  if (!stays_real) make_complex();
  each_own_entry(view_, [&, local = view_.local()](int row, int col, int i, int j) {
    local.set(i, j, value(row, col, local(i, j)));
  });
}

SpreadMatrix& SpreadMatrix::add(Complex factor, const SpreadMatrix& other) {
  if (factor.imag() != 0 || !other.is_real()) make_complex();
  each_own_entry(view_, [&, to = view_.local(), from = other.view_.local()](int, int, int i, int j) {
    to.add(i, j, dense::times(factor, from(i, j)));
  });
  return *this;
}

SpreadMatrix& SpreadMatrix::scale(Complex factor) {
  change(factor.imag() == 0, [=](int, int, Complex value) { return dense::times(factor, value); });
  return *this;
}

ZMatrix SpreadMatrix::dealt_columns() const {
  const parallel::Communicator& comm = products_->comm();
  ZMatrix dealt(rows(), parallel::dealt_to(comm, cols()));
  std::vector<shared::Triple> entries;
  for (int first = 0; first * comm.size() < cols(); first += band_of_columns) {
    entries.clear();
    for (int j = first; j < std::min(dealt.cols(), first + band_of_columns); ++j) {
      for (int i = 0; i < rows(); ++i) entries.push_back({i, comm.rank() + j * comm.size(), 0});
    }
    shared::read_entries(view_, entries);
    for (const auto& [row, col, value] : entries) dealt(row, col / comm.size()) = value;
  }
  return dealt;
}

ZMatrix SpreadMatrix::on_first_rank() const {
  return whole_if(products_->comm().is_root(), view_);
}

ZMatrix SpreadMatrix::on_all_ranks() const {
  return whole_if(/*is_wanted=*/true, view_);
}

SpreadMatrix side_by_side(const SpreadMatrix& left, const SpreadMatrix& right) {
  SpreadMatrix both(left.products(), left.rows(), left.cols() + right.cols(),
                    left.is_real() && right.is_real());
  both.set_block(0, 0, left);
  both.set_block(0, left.cols(), right);
  return both;
}

SpreadMatrix stacked(const SpreadMatrix& top, const SpreadMatrix& bottom) {
  SpreadMatrix both(top.products(), top.rows() + bottom.rows(), top.cols(),
                    top.is_real() && bottom.is_real());
  both.set_block(0, 0, top);
  both.set_block(top.rows(), 0, bottom);
  return both;
}

void SpreadProducts::on(const parallel::Communicator& group, const dense::KernelTable& table,
                        const std::function<void(SpreadProducts&)>& work) {
  dense::Kernels kernels(table);
  group.agree();
  const parallel::GridContext grid(group, parallel::ProcessGrid::squarest(group.size()));
  SpreadProducts products(grid, kernels);
  const dense::FlushSubnormals flush;
  grid.comm().together([&] { work(products); });
}

SpreadMatrix SpreadProducts::of_parts(int rows, int cols, const ZMatrix& own_part) {
  Matrix matrix(*this, rows, cols, /*real=*/false);
  own_part.copy_to(matrix.view().local());
  return matrix;
}

SpreadMatrix SpreadProducts::from_first_rank(const ZMatrix& whole) {
  std::array shape{whole.rows(), whole.cols(), whole.is_real() ? 1 : 0};
  comm().broadcast_bytes(std::as_writable_bytes(std::span(shape)), 0);
  const auto [rows, cols, is_real] = shape;
  Matrix matrix(*this, rows, cols, is_real != 0);
  for (int first = 0; first < cols; first += band_of_columns) {
    const int count = std::min(band_of_columns, cols - first);
    ZMatrix band = comm().is_root() ? whole.columns(first, count) : ZMatrix(rows, count);
    comm().broadcast_bytes(std::as_writable_bytes(std::span(band.data(), std::size_t(rows) * count)), 0);
    const parallel::View part = matrix.view().block(0, first, rows, count);
    each_own_entry(
        part, [&, local = part.local()](int row, int col, int i, int j) { local.set(i, j, band(row, col)); });
  }
  return matrix;
}

parallel::OwningMatrix SpreadProducts::planes_of(const Matrix& matrix) {
  parallel::OwningMatrix planes(kernels_.workspace(), parallel::Descriptor::like(matrix.view()));
  shared::copy(kernels_, planes, matrix.view());
  return planes;
}

SpreadMatrix SpreadProducts::operator()(const Matrix& a, dense::Op op_a, const Matrix& b, dense::Op op_b) {
  Matrix result(*this, op_a.transpose ? a.cols() : a.rows(), op_b.transpose ? b.rows() : b.cols(),
                a.is_real() && b.is_real());
  shared::multiply(kernels_, result.view(), dense::assign, a.view(), op_a, b.view(), op_b);
  return result;
}

SpreadMatrix SpreadProducts::inverse(const Matrix& a, dense::Form form) {
  // A weaker threshold costs digits, which the doubling's residual shows.
  for (const double threshold : {0.1, 1e-2, 1e-4}) {
    Matrix result = a;
    std::vector<int> position;
    if (shared::gauss_jordan(kernels_, result.view(), a.rows(), {form, threshold}, dense::Keep::inverse,
                             position) < a.rows())
      continue;
    shared::mirror(kernels_, result.view(), form);
    return std::move(result.scale(-1));
  }
  throw dense::SingularPivot{};
}

}  // namespace findgf::transport
