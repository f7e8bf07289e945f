#pragma once

#include <array>
#include <complex>
#include <functional>

namespace findgf::transport {

/// The 15 nodes of the Gauss–Kronrod rule on [−1, 1], and what their interpolating polynomial tells.
struct Kronrod {
  static constexpr int size = 15;
  using Complex = std::complex<double>;
  using Values = std::array<Complex, size>;

  static const Kronrod& rule();

  /// Legendre's, of the polynomial through these values.
  [[nodiscard]] Values coefficients(const Values& values) const;

  struct Weights {
    Values of_integral;
    /// Two sums whose sizes add up to an estimate of the error, which is that of Gauss's 7 nodes: they are
    /// the last two coefficients.
    std::array<std::array<double, size>, 2> of_error;
  };
  /// For the integral of factor(t) times a smooth function. The factor need not be smooth on the scale of the
  /// nodes.
  [[nodiscard]] Weights weights(const std::function<Complex(double)>& factor) const;

  std::array<double, size> nodes{};  ///< ascending
  std::array<double, size> plain_weights{};
  std::array<std::array<double, size>, size> to_coefficients{};
};

}  // namespace findgf::transport
