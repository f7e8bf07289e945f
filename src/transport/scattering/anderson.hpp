#pragma once

#include <complex>
#include <deque>
#include <utility>
#include <vector>

#include "parallel/communicator.hpp"

namespace findgf::transport {

/// Anderson's acceleration of x = f(x). On a linear problem it takes the steps of GMRES. Each rank has a part
/// of every vector.
template <class T>
class Anderson {
 public:
  using Vector = std::vector<T>;

  Anderson(const parallel::Communicator& comm, std::size_t depth) : comm_(comm), depth_(depth) {}

  /// The next guess, given f(x). Collective.
  Vector next(const Vector& x, const Vector& image) {
    Vector residual = image;
    subtract(residual, 1, x);
    if (std::exchange(has_last_, true)) remember(residual, image);
    last_ = {residual, image};
    Vector guess = image;
    for (const Pair& direction : history_) {
      const T share = dot(direction.residual, residual);
      subtract(residual, share, direction.residual);
      subtract(guess, share, direction.image);
    }
    return guess;
  }

  void forget() {
    history_.clear();
    has_last_ = false;
  }

 private:
  struct Pair {
    Vector residual;
    Vector image;
  };

  [[nodiscard]] T dot(const Vector& a, const Vector& b) const {
    T sum = 0;
    for (std::size_t i = 0; i < a.size(); ++i) {
      if constexpr (std::is_floating_point_v<T>) {
        sum += a[i] * b[i];
      } else {
        sum += std::conj(a[i]) * b[i];
      }
    }
    return comm_.reduced(sum, MPI_SUM);
  }
  static void subtract(Vector& target, T factor, const Vector& other) {
    for (std::size_t i = 0; i < target.size(); ++i) target[i] -= factor * other[i];
  }

  /// The changes of the residual are kept orthonormal, so that the least squares are projections.
  void remember(const Vector& residual, const Vector& image) {
    Pair change{residual, image};
    subtract(change.residual, 1, last_.residual);
    subtract(change.image, 1, last_.image);
    const double before = std::sqrt(std::abs(dot(change.residual, change.residual)));
    if (history_.size() == depth_) history_.clear();
    for (const Pair& direction : history_) {
      const T share = dot(direction.residual, change.residual);
      subtract(change.residual, share, direction.residual);
      subtract(change.image, share, direction.image);
    }
    const double norm = std::sqrt(std::abs(dot(change.residual, change.residual)));
    if (!(norm > 1e-7 * before)) return history_.clear();  // nothing new: the old directions have gone stale
    for (T& value : change.residual) value /= norm;
    for (T& value : change.image) value /= norm;
    history_.push_back(std::move(change));
  }

  const parallel::Communicator& comm_;
  std::size_t depth_;
  bool has_last_ = false;
  std::deque<Pair> history_;
  Pair last_;
};

}  // namespace findgf::transport
