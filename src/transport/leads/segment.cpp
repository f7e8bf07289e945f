#include "transport/leads/segment.hpp"

#include <cmath>

#include "parallel/shared_algebra.hpp"

namespace findgf::transport {
namespace {

namespace shared = parallel::shared;

template <class Algebra, class Matrix>
Matrix one_step(Algebra& products, const Matrix& onsite, const Matrix& forth, const Matrix& back) {
  const int m = onsite.rows();
  Matrix whole = products.zeros(2 * m, 2 * m);
  whole.set_block(0, 0, onsite);
  whole.set_block(0, m, forth);
  whole.set_block(m, 0, back);
  return whole;
}

/// Cholesky's pivots are all positive, and the coupling falls the faster the further the bands are from zero.
template <class Algebra, class EachEntry>
bool doubles_without_end(Algebra& products, int m, EachEntry each_entry) try {
  constexpr int most_doublings = 24;
  const auto one_step = [&](auto add) {
    each_entry([&](int i, int j, Complex onsite, Complex forth) {
      add(i, j, onsite);
      add(i, m + j, forth);
      add(m + j, i, std::conj(forth));
    });
  };
  Segment<Algebra> segment(products, {dense::Form::hermitian, 0, /*definite=*/true},
                           products.of_entries(2 * m, 2 * m, one_step), m);
  for (int k = 0; k < most_doublings; ++k) {
    const bool is_last = segment.largest_coupling() < 1e-10;
    segment.double_length();
    if (is_last) return true;
  }
  return false;
} catch (const dense::NotPositiveDefinite&) {
  return false;
} catch (const dense::SingularPivot&) {
  return false;
}

}  // namespace

template <class Algebra>
Segment<Algebra>::Segment(Algebra& products, const dense::PivotRule& rule, const Matrix& onsite,
                          const Matrix& forth, const Matrix& back)
    : Segment(products, rule, one_step(products, onsite, forth, back), onsite.rows()) {}

template <class Algebra>
Segment<Algebra>::Segment(Algebra& products, const dense::PivotRule& rule, const Matrix& whole, int width)
    : products_(&products), rule_(rule), width_(width) {
  eliminate(products.planes_of(whole));
}

template <class Algebra>
void Segment<Algebra>::eliminate(parallel::OwningMatrix front) {
  dense::Kernels& kernels = products_->kernels();
  const int candidates = front.rows - 2 * width_;
  std::vector<int> position;
  int done = 0;
  if (candidates > 0) {
    done = front.is_shared()
               ? shared::gauss_jordan(kernels, front, candidates, rule_, dense::Keep::schur, position)
               : dense::gauss_jordan(kernels, front, candidates, rule_, dense::Keep::schur, position);
  }
  matrix_ = front.block(done, done, front.rows - done, front.rows - done);
  front.is_shared() ? shared::mirror(kernels, matrix_, rule_.form) : kernels.mirror(matrix_, rule_.form);
  storage_ = std::move(front);
}

template <class Algebra>
void Segment<Algebra>::double_length() {
  // The front has both interiors, the middle cell, and then the outer two.
  const int d = interior();
  const int w = width_;
  const std::array<dense::IndexRun, 3> first{{{0, 0, d}, {d, 2 * d + w, w}, {d + w, 2 * d, w}}};
  const std::array<dense::IndexRun, 3> second{{{0, d, d}, {d, 2 * d, w}, {d + w, 2 * d + 2 * w, w}}};
  const std::array runs{std::span(first).subspan(d == 0 ? 1 : 0), std::span(second).subspan(d == 0 ? 1 : 0)};
  dense::Kernels& kernels = products_->kernels();
  parallel::OwningMatrix front(kernels.workspace(),
                               {2 * d + 3 * w, 2 * d + 3 * w, matrix_.layout, matrix_.is_real()});
  if (front.is_shared()) {
    shared::assemble(kernels, front,
                     std::array<shared::MappedBlock, 2>{{{matrix_, runs[0]}, {matrix_, runs[1]}}},
                     rule_.form);
  } else {
    kernels.assemble(front, std::array<dense::Addend, 2>{{{matrix_, runs[0]}, {matrix_, runs[1]}}},
                     rule_.form);
  }
  storage_.release();
  eliminate(std::move(front));
}

template <class Algebra>
double Segment<Algebra>::largest_coupling() const {
  const int d = interior();
  return std::max(products_->matrix_of(matrix_.block(d + width_, d, width_, width_)).largest(),
                  products_->matrix_of(matrix_.block(d, d + width_, width_, width_)).largest());
}

template class Segment<Products>;
template class Segment<SpreadProducts>;

bool is_definite_chain(const parallel::Communicator& group, Products& products, const SparseLayer& layer,
                       double h, double s) {
  using Link = SparseLayer::Link;
  const int m = layer.size();
  std::vector<double> scale = layer.diagonal(&Link::h00);
  for (int i = 0; const double overlap : layer.diagonal(&Link::s00)) {
    const double onsite = h * scale[i] + s * overlap;
    if (!(onsite > 0)) return false;
    scale[i++] = 1 / std::sqrt(onsite);
  }
  const auto each_entry = [&](auto visit) {
    for (const auto& [i, j, h00, h01, s00, s01] : layer.links())
      visit(i, j, scale[i] * scale[j] * (h * h00 + s * s00), scale[i] * scale[j] * (h * h01 + s * s01));
  };
  std::vector<double> row_sums(m);
  each_entry([&](int i, int j, Complex onsite, Complex forth) {
    const double onward = std::sqrt(std::norm(forth));
    row_sums[i] += onward + (i == j ? 0 : std::sqrt(std::norm(onsite)));
    row_sums[j] += onward;
  });
  if (std::ranges::all_of(row_sums, [](double sum) { return sum < 0.999; })) return true;  // by Gershgorin
  if (group.size() == 1) return doubles_without_end(products, m, each_entry);
  bool is_definite = false;
  SpreadProducts::on(group, products.kernels().table(), [&](SpreadProducts& spread) {
    is_definite = doubles_without_end(spread, m, each_entry);
  });
  return is_definite;
}

}  // namespace findgf::transport
