#pragma once

#include <array>
#include <complex>
#include <functional>
#include <span>
#include <vector>

namespace findgf::transport {

/// Nodes on [−1, 1], and what their interpolating polynomial tells. Arrays are 0 beyond `size`.
struct Rule {
  static constexpr int most_nodes = 15;
  static constexpr std::size_t most_error_sums = 4;
  using Complex = std::complex<double>;
  using Values = std::array<Complex, most_nodes>;
  using Reals = std::array<double, most_nodes>;
  using ErrorSums = std::array<double, most_error_sums>;

  /// The 15 nodes of Gauss and Kronrod. With two sums, its error is taken to be that of Gauss's 7.
  static const Rule& kronrod();
  /// The smallest of Gauss's rules with at least so many nodes, up to 15. They are for integrands whose
  /// points are dear.
  static const Rule& gauss(int nodes);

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

  /// From the sizes of the sums with `error_weights`. The coefficients are trusted to go on falling for a
  /// while, but only to the share `least` of the last ones.
  [[nodiscard]] double error(const ErrorSums& sizes, double least) const;

  int size = 0;
  Reals nodes{};  ///< ascending
  Reals plain_weights{};
  std::array<Reals, most_error_sums> error_weights{};  ///< for the last coefficients, from the last one back
  std::array<Reals, most_nodes> to_coefficients{};
};

}  // namespace findgf::transport
