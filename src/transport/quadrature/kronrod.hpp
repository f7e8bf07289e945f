#pragma once

#include <array>
#include <complex>
#include <functional>
#include <vector>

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
    double mean_size = 1;  ///< of the factor
  };
  /// For the integral of factor(t) times a smooth function. The factor need not be smooth on the scale of the
  /// nodes, if `cuts` says where it has steps. None stands for 1.
  [[nodiscard]] Weights weights(const std::function<Complex(double)>& factor,
                                std::vector<double> cuts = {}) const;

  std::array<double, size> nodes{};  ///< ascending
  std::array<double, size> plain_weights{};
  /// Two sums, whose sizes times the factor's add up to an estimate of the error. That is the error of
  /// Gauss's 7 nodes: they are the last two coefficients.
  std::array<std::array<double, size>, 2> error_weights{};
  std::array<std::array<double, size>, size> to_coefficients{};
};

}  // namespace findgf::transport
