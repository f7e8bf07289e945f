#pragma once

#include <cmath>

#include "dense/matrix.hpp"

namespace findgf::dense {

/// The product of some pivots, and how many of them are negative if the matrix is Hermitian.
class PivotTally {
 public:
  void add(Complex pivot) { add(pivot, 1, pivot.real() < 0 ? 1 : 0); }
  /// A 2 × 2 pivot, which has one eigenvalue of each sign if its determinant is negative.
  void add_pair(Complex determinant, Complex trace) {
    add(determinant, 2, determinant.real() < 0 ? 1 : trace.real() < 0 ? 2 : 0);
  }
  void add(const PivotTally& other) {
    log_scale_ += other.log_scale_;
    add(other.product_, other.count_, other.negative_);
  }

  /// Its imaginary part is between −π and π.
  [[nodiscard]] Complex log_product() const { return log_scale_ + std::log(product_); }
  [[nodiscard]] int count() const { return count_; }
  [[nodiscard]] int negative() const { return negative_; }

 private:
  void add(Complex factor, int count, int negative) {
    count_ += count;
    negative_ += negative;
    product_ = times(product_, factor);
    const double size = std::abs(product_.real()) + std::abs(product_.imag());
    if (size > 0x1p-300 && size < 0x1p300) return;
    product_ /= size;
    log_scale_ += std::log(size);
  }

  Complex product_ = 1;
  double log_scale_ = 0;  // of what has been taken out of the product, to keep it in range
  int count_ = 0;
  int negative_ = 0;
};

}  // namespace findgf::dense
