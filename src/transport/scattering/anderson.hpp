#pragma once

#include <complex>
#include <deque>
#include <utility>
#include <vector>

#include "parallel/communicator.hpp"

namespace findgf::transport {

/// Anderson's acceleration of x = f(x), over the last `depth` steps. On a linear problem it takes the steps
/// of GMRES. Each rank has a part of every vector.
template <class T>
class Anderson {
 public:
  using Vector = std::vector<T>;

  Anderson(const parallel::Communicator& comm, std::size_t depth) : comm_(comm), depth_(depth) {}

  /// The next guess, given f(x). `weights` say how much each residual counts, if not all alike. Collective.
  Vector next(const Vector& x, const Vector& image, std::span<const double> weights = {}) {
    Vector residual = image;
    subtract(residual, 1, x);
    reweigh(weights);
    if (std::exchange(has_last_, true)) remember(residual, image);
    last_ = {residual, image};
    Vector guess = image;
    const std::vector<Vector> triangle = cholesky();
    explained_ = 0;
    // Twice, which gives back the digits that the normal equations lose.
    for (int pass = 0; pass < 2; ++pass) {
      const Vector overlaps = overlaps_with(residual);
      const Vector shares = solve(triangle, overlaps);
      for (std::size_t k = 0; k < shares.size(); ++k) {
        explained_ += std::real(conjugate(shares[k]) * overlaps[k]);
        if (pass == 0) subtract(residual, shares[k], history_[k].residual);
        subtract(guess, shares[k], history_[k].image);
      }
    }
    return guess;
  }

  /// How much of the last residual's square the earlier steps have accounted for.
  [[nodiscard]] double explained() const { return explained_; }
  /// f is now a slightly different one, with much the same derivative.
  void skip() { has_last_ = false; }
  void forget() {
    history_.clear();
    has_last_ = false;
  }

 private:
  struct Change {
    Vector residual;
    Vector image;
    Vector overlaps{};  ///< of its residual with its own, and then with those of the older ones
  };

  static T conjugate(T value) {
    if constexpr (std::is_floating_point_v<T>) {
      return value;
    } else {
      return std::conj(value);
    }
  }
  static void subtract(Vector& target, T factor, const Vector& other) {
    for (std::size_t i = 0; i < target.size(); ++i) target[i] -= factor * other[i];
  }

  [[nodiscard]] Vector overlaps_with(Vector vector, std::size_t first = 0) const {
    for (std::size_t i = 0; i < weights_.size(); ++i) vector[i] *= weights_[i] * weights_[i];
    Vector sums;
    for (std::size_t k = first; k < history_.size(); ++k) {
      const Vector& change = history_[k].residual;
      sums.push_back(std::transform_reduce(change.begin(), change.end(), vector.begin(), T(), std::plus(),
                                           [](T a, T b) { return conjugate(a) * b; }));
    }
    comm_.reduce(std::span(sums), MPI_SUM);
    return sums;
  }

  /// All overlaps are then needed anew, so small changes are let pass.
  void reweigh(std::span<const double> weights) {
    const auto is_near = [](double a, double b) { return std::abs(a - b) <= 0.3 * (a + b) + 1e-3; };
    if (!comm_.any(!std::ranges::equal(weights, weights_, is_near))) return;
    weights_.assign(weights.begin(), weights.end());
    for (std::size_t k = 0; k < history_.size(); ++k)
      history_[k].overlaps = overlaps_with(history_[k].residual, k);
  }

  void remember(const Vector& residual, const Vector& image) {
    if (history_.size() == depth_) history_.pop_back();
    Change& change = history_.emplace_front(Change{residual, image});
    subtract(change.residual, 1, last_.residual);
    subtract(change.image, 1, last_.image);
    change.overlaps = overlaps_with(change.residual);
  }

  /// By rows. The history ends before a change that adds nothing to the newer ones: it has gone stale.
  std::vector<Vector> cholesky() {
    std::vector<Vector> rows;
    for (std::size_t k = 0; k < history_.size(); ++k) {
      Vector row;
      const double whole = std::real(history_[k].overlaps[0]);
      double rest = whole;
      for (std::size_t j = 0; j < k; ++j) {
        T sum = history_[j].overlaps[k - j];
        for (std::size_t i = 0; i < j; ++i) sum -= row[i] * conjugate(rows[j][i]);
        rest -= std::norm(row.emplace_back(sum / rows[j][j]));
      }
      if (!(rest > 1e-13 * whole)) break;
      row.push_back(std::sqrt(rest));
      rows.push_back(std::move(row));
    }
    history_.resize(rows.size());
    return rows;
  }

  static Vector solve(const std::vector<Vector>& rows, Vector right) {
    for (std::size_t k = 0; k < rows.size(); ++k) {
      for (std::size_t j = 0; j < k; ++j) right[k] -= rows[k][j] * right[j];
      right[k] /= rows[k][k];
    }
    for (std::size_t k = rows.size(); k-- > 0;) {
      right[k] /= rows[k][k];
      for (std::size_t j = 0; j < k; ++j) right[j] -= conjugate(rows[k][j]) * right[k];
    }
    return right;
  }

  const parallel::Communicator& comm_;
  std::size_t depth_;
  bool has_last_ = false;
  double explained_ = 0;
  std::deque<Change> history_;  // the newest first
  Change last_;
  std::vector<double> weights_;
};

}  // namespace findgf::transport
