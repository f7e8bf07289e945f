#include "transport/leads/segment.hpp"

#include <cmath>

#include "dense/gauss_jordan.hpp"

namespace findgf::transport {
namespace {

ZMatrix one_step(const ZMatrix& onsite, const ZMatrix& forth, const ZMatrix& back) {
  const int m = onsite.rows();
  ZMatrix whole(2 * m, 2 * m);
  whole.set_block(0, 0, onsite);
  whole.set_block(0, m, forth);
  whole.set_block(m, 0, back);
  return whole;
}

}  // namespace

Segment::Segment(Products& products, const dense::PivotRule& rule, const ZMatrix& onsite,
                 const ZMatrix& forth, const ZMatrix& back)
    : Segment(products, rule, one_step(onsite, forth, back), onsite.rows()) {}

Segment::Segment(Products& products, const dense::PivotRule& rule, const ZMatrix& whole, int width)
    : kernels_(&products.kernels()), rule_(rule), width_(width) {
  eliminate(products.planes_of(whole));
}

void Segment::eliminate(dense::Buffer front) {
  const int candidates = front.rows - 2 * width_;
  std::vector<int> position;
  const int done = candidates == 0 ? 0
                                   : dense::gauss_jordan(*kernels_, front, candidates, rule_,
                                                         dense::Keep::schur, position);
  matrix_ = front.block(done, done, front.rows - done, front.rows - done);
  kernels_->mirror(matrix_, rule_.form);
  storage_ = std::move(front);
}

void Segment::double_length() {
  // The front has both interiors, the middle cell, and then the outer two.
  const int d = interior();
  const int w = width_;
  const std::array<dense::IndexRun, 3> first{{{0, 0, d}, {d, 2 * d + w, w}, {d + w, 2 * d, w}}};
  const std::array<dense::IndexRun, 3> second{{{0, d, d}, {d, 2 * d, w}, {d + w, 2 * d + 2 * w, w}}};
  const std::size_t skip = d == 0 ? 1 : 0;
  const std::array<dense::Addend, 2> addends{
      {{matrix_, std::span(first).subspan(skip)}, {matrix_, std::span(second).subspan(skip)}}};
  dense::Buffer front(kernels_->workspace(), 2 * d + 3 * w, 2 * d + 3 * w, matrix_.is_real());
  kernels_->assemble(front, addends, rule_.form);
  eliminate(std::move(front));
}

ZMatrix Segment::whole() const {
  return ZMatrix(matrix_);
}

double Segment::largest_coupling() const {
  const int d = interior();
  return std::max(ZMatrix(matrix_.block(d + width_, d, width_, width_)).largest(),
                  ZMatrix(matrix_.block(d, d + width_, width_, width_)).largest());
}

bool is_definite_chain(Products& products, ZMatrix onsite, ZMatrix forth) {
  const int m = onsite.rows();
  std::vector<double> scale(m);
  for (int i = 0; i < m; ++i) {
    if (!(onsite(i, i).real() > 0)) return false;
    scale[i] = 1 / std::sqrt(onsite(i, i).real());
  }
  std::vector<double> row_sums(m);
  for (int j = 0; j < m; ++j) {
    for (int i = 0; i < m; ++i) {
      for (ZMatrix* block : {&onsite, &forth}) (*block)(i, j) *= scale[i] * scale[j];
      const double onward = std::sqrt(std::norm(forth(i, j)));
      row_sums[i] += onward + (i == j ? 0 : std::sqrt(std::norm(onsite(i, j))));
      row_sums[j] += onward;
    }
  }
  if (std::ranges::all_of(row_sums, [](double sum) { return sum < 0.999; })) return true;  // by Gershgorin
  // Cholesky's pivots are all positive, and the coupling falls the faster the further the bands are from
  // zero.
  constexpr int most_doublings = 24;
  try {
    Segment segment(products, {dense::Form::hermitian, 0, /*definite=*/true}, onsite, forth, forth.adjoint());
    for (int k = 0; k < most_doublings; ++k) {
      const bool is_last = segment.largest_coupling() < 1e-10;
      segment.double_length();
      if (is_last) return true;
    }
  } catch (const dense::NotPositiveDefinite&) {
    return false;
  } catch (const dense::SingularPivot&) {
    return false;
  }
  return false;
}

}  // namespace findgf::transport
