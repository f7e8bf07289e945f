#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "parallel/communicator.hpp"

namespace findgf::transport {

/// GMRES for (1 − K) x = b with a real K. Each rank has a part of every vector.
class Gmres {
 public:
  using Vector = std::vector<double>;

  explicit Gmres(const parallel::Communicator& comm) : comm_(comm) {}

  /// Takes up to `most` steps, each with one call of k_times(v), until the residual's norm has fallen by the
  /// factor that reduction() then gives. Collective.
  template <class Apply, class Reduction>
  Vector solve(Vector b, int most, Apply k_times, Reduction reduction) {
    const double norm = std::sqrt(dot(b, b));
    Vector x(b.size());
    if (norm == 0) return x;
    for (double& value : b) value /= norm;
    std::vector<Vector> basis{std::move(b)};
    std::vector<Vector> triangle;  // by column
    std::vector<std::array<double, 2>> rotations;
    Vector right{1.0};
    for (int step = 0; step < most && std::abs(right.back()) > reduction(); ++step) {
      Vector next = k_times(basis.back());
      for (std::size_t i = 0; i < next.size(); ++i) next[i] = basis.back()[i] - next[i];
      Vector& column = triangle.emplace_back(basis.size());
      // Twice, since a slow mode is what is left when the others have cancelled.
      for (int pass = 0; pass < 2; ++pass) project_out(basis, next, column);
      const double rest = std::sqrt(dot(next, next));
      for (int k = 0; k < step; ++k) rotate(rotations[k], column[k], column[k + 1]);
      const double length = std::max(std::hypot(column[step], rest), 1e-17);
      rotations.push_back({column[step] / length, rest / length});
      column[step] = length;
      right.push_back(0);
      rotate(rotations.back(), right[step], right[step + 1]);
      Vector unit(step + 1);
      unit[step] = 1;
      for (const double value : back_substitute(triangle, unit))
        amplification_ = std::max(amplification_, std::abs(value));
      if (rest == 0) break;
      for (double& value : next) value /= rest;
      basis.push_back(std::move(next));
    }
    right.pop_back();
    const Vector shares = back_substitute(triangle, right);
    for (std::size_t k = 0; k < shares.size(); ++k) {
      for (std::size_t i = 0; i < x.size(); ++i) x[i] += norm * shares[k] * basis[k][i];
    }
    return x;
  }

  /// The most that (1 − K)⁻¹ has been seen to enlarge a vector.
  [[nodiscard]] double amplification() const { return amplification_; }

 private:
  [[nodiscard]] double dot(const Vector& a, const Vector& b) const {
    return comm_.reduced(std::inner_product(a.begin(), a.end(), b.begin(), 0.0), MPI_SUM);
  }
  void project_out(const std::vector<Vector>& basis, Vector& vector, Vector& sums) const {
    Vector shares;
    for (const Vector& direction : basis)
      shares.push_back(std::inner_product(vector.begin(), vector.end(), direction.begin(), 0.0));
    comm_.reduce(std::span(shares), MPI_SUM);
    for (std::size_t k = 0; k < basis.size(); ++k) {
      sums[k] += shares[k];
      for (std::size_t i = 0; i < vector.size(); ++i) vector[i] -= shares[k] * basis[k][i];
    }
  }
  static void rotate(const std::array<double, 2>& by, double& x, double& y) {
    const double first = by[0] * x + by[1] * y;
    y = by[0] * y - by[1] * x;
    x = first;
  }
  static Vector back_substitute(const std::vector<Vector>& triangle, Vector right) {
    for (std::size_t k = right.size(); k-- > 0;) {
      right[k] /= triangle[k][k];
      for (std::size_t i = 0; i < k; ++i) right[i] -= triangle[k][i] * right[k];
    }
    return right;
  }

  const parallel::Communicator& comm_;
  double amplification_ = 1;
};

}  // namespace findgf::transport
