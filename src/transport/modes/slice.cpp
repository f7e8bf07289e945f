#include "transport/modes/slice.hpp"

#include <cmath>
#include <random>

#include "dense/zmatrix.hpp"

namespace findgf::transport {

double Slice::top() const {
  std::vector<double> tops = diagonal;
  for (const auto& [from, to, value] : bonds) {
    for (const int node : {from, to}) tops[node] += std::abs(value);
  }
  return std::ranges::max(tops);
}

void Slice::apply(const dense::Matrix& target, const dense::Matrix& x, double factor, double shift,
                  double kept) const {
  const auto add = [&](int to, int from, double weight) {
    double* __restrict sums = target.re + to * target.ld;
    const double* values = x.re + from * x.ld;
    for (int k = 0; k < x.rows; ++k) sums[k] += weight * values[k];
  };
  for (int node = 0; node < x.cols; ++node) {
    for (double& value : std::span(target.re + node * target.ld, x.rows))
      value = kept == 0 ? 0 : kept * value;
    add(node, node, factor * (diagonal[node] - shift));
  }
  for (const auto& [from, to, value] : bonds) {
    add(to, from, factor * value);
    add(from, to, factor * value);
  }
}

void SliceSolver::solve(const Slice& slice) {
  constexpr int few_nodes = 64;
  const Slice* last = std::exchange(slice_, &slice);
  if (last != nullptr && *last == slice) return;
  const int width = count_ + std::max(4, count_ / 2);
  bool is_near = last != nullptr && last->nodes == slice.nodes && last->bonds == slice.bonds &&
                 vectors_.rows == width && slice.size() > width;
  if (is_near) {
    // No other level can then have come down among the wanted ones.
    std::vector<double> change(slice.diagonal.size());
    std::ranges::transform(slice.diagonal, last->diagonal, change.begin(), std::minus());
    is_near = std::ranges::max(change) - std::ranges::min(change) < values_.back() - values_[count_ - 1];
  }
  if (slice.size() <= std::max(few_nodes, 3 * width) || !iterate(width, is_near)) solve_dense();
}

void SliceSolver::solve_dense() {
  const int size = slice_->size();
  dense::ZMatrix matrix(size, size);
  for (int i = 0; i < size; ++i) matrix(i, i) = slice_->diagonal[i];
  for (const auto& [from, to, value] : slice_->bonds) matrix(to, from) = value;
  dense::HermitianEigen found = dense::hermitian_eigen(std::move(matrix));
  values_ = std::move(found.values);
  vectors_ = {kernels_.workspace(), std::min(count_, size), size, true};
  for (int k = 0; k < vectors_.rows * size; ++k)
    vectors_.set(k / size, k % size, found.vectors(k % size, k / size));
}

// Subspace iteration with Chebyshev's polynomials.
bool SliceSolver::iterate(int width, bool is_near) {
  constexpr int most_rounds = 40;
  constexpr double accuracy = 1e-8;     // of the hopping
  constexpr double widest_range = 300;  // likewise: the polynomials would get too long
  double hopping = 0;
  for (const Slice::Bond& bond : slice_->bonds) hopping = std::max(hopping, std::abs(bond.value));
  const double top = slice_->top();
  if (top - std::ranges::min(slice_->diagonal) >= widest_range * hopping) return false;
  if (!is_near) {
    vectors_ = {kernels_.workspace(), width, slice_->size(), true};
    kernels_.fill_zero(vectors_);
  }
  // Some noise in the spare vectors lets a level come in that has another symmetry than they have.
  std::minstd_rand random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): the same on every run
  const double noise = 0.01 / std::sqrt(slice_->size()) / std::minstd_rand::max();
  for (int node = 0; node < vectors_.cols; ++node) {
    for (int k = is_near ? width - 2 : 0; k < width; ++k)
      vectors_.add(k, node, noise * (2.0 * static_cast<double>(random()) - std::minstd_rand::max()));
  }
  rotate();
  for (int round = 0; round < most_rounds; ++round) {
    filter(top);
    if (rotate() < accuracy * hopping) return true;
  }
  return false;
}

/// Damps all from the highest value so far up to `top`. The lowest gains no more than leaves the rest digits.
void SliceSolver::filter(double top) {
  constexpr double gain = 11;  // its logarithm
  constexpr double highest_degree = 150;
  const double centre = std::midpoint(values_.back(), top);
  const double radius = top - centre;
  const double degree =
      std::min(highest_degree, gain / std::acosh((centre - values_.front()) / radius + 1e-9));
  dense::Buffer other = like_vectors();
  for (int k = 0; k < degree; ++k) {
    slice_->apply(other, vectors_, (k == 0 ? 1 : 2) / radius, centre, k == 0 ? 0 : -1);
    std::swap(other, vectors_);
  }
}

void SliceSolver::turn_by(const dense::Matrix& a, bool whitens) {
  const int width = vectors_.rows;
  const dense::Buffer square(kernels_.workspace(), width, width, true);
  kernels_.multiply(square, dense::assign, a, dense::plain, vectors_, dense::transposed);
  dense::HermitianEigen found = dense::hermitian_eigen(dense::ZMatrix(square));
  for (int k = 0; k < width && whitens; ++k)
    found.vectors.scale_column(k, 1 / std::sqrt(std::max(found.values[k], 1e-15 * found.values.back())));
  found.vectors.copy_to(square);
  values_ = std::move(found.values);
  dense::Buffer turned = like_vectors();
  kernels_.multiply(turned, dense::assign, square, dense::transposed, vectors_, dense::plain);
  vectors_ = std::move(turned);
}

double SliceSolver::rotate() {
  for (int pass = 0; pass < 2; ++pass) turn_by(vectors_, /*whitens=*/true);
  const dense::Buffer product = like_vectors();
  slice_->apply(product, vectors_, 1, 0, 0);
  turn_by(product, /*whitens=*/false);
  slice_->apply(product, vectors_, 1, 0, 0);
  std::vector<double> squares(count_);
  for (int node = 0; node < vectors_.cols; ++node) {
    for (int k = 0; k < count_; ++k)
      squares[k] += std::pow(product(k, node).real() - values_[k] * vectors_(k, node).real(), 2);
  }
  return std::sqrt(std::ranges::max(squares));
}

}  // namespace findgf::transport
