#pragma once

#include "transport/scattering/diagonals.hpp"

namespace findgf::transport {

/// A ladder's unknowns are ln A and the occupation. A level's A goes as one over its width, which is
/// linear in these. And any mixture of states in equilibrium is in equilibrium, so that a small current is
/// not lost among the large ones that cancel.
class Unknowns {
 public:
  Unknowns(const Communicator& comm, const Model& model, Diagonals& diagonals)
      : comm_(comm), diagonals_(diagonals), least_(1e-12 / model.energy_scale) {}

  [[nodiscard]] std::vector<double> get() const {
    std::vector<double> x = diagonals_.values;
    each_site([&](std::size_t all, std::size_t, std::size_t) { x[all] = std::log1p(x[all] / least_); });
    return x;
  }
  void set(const std::vector<double>& x) {
    std::vector<double>& values = diagonals_.values = x;
    each_site([&](std::size_t all, std::size_t, std::size_t) {
      values[all] = least_ * std::expm1(std::max(x[all], 0.0));
    });
  }

  /// A site counts less if it has far fewer states than others of its rung, or next to none. An occupation
  /// counts beside the others of its rung.
  [[nodiscard]] std::vector<double> weights() const {
    const std::vector<double>& values = diagonals_.values;
    std::vector<double> largest(diagonals_.rows());  // of A and of Gⁿ
    each_site([&](std::size_t all, std::size_t filled, std::size_t row) {
      largest[row] = std::max(largest[row], values[all]);
      largest[row + 1] = std::max(largest[row + 1], values[all] * values[filled]);
    });
    comm_.reduce(std::span(largest), MPI_MAX);
    std::array<double, 2> overall{least_, 0};
    for (std::size_t row = 0; row < largest.size(); ++row)
      overall[row % 2] = std::max(overall[row % 2], largest[row]);
    const double fullest = overall[1] / overall[0];
    std::vector<double> weights(values.size());
    each_site([&](std::size_t all, std::size_t filled, std::size_t row) {
      weights[all] = values[all] / (values[all] + 1e-2 * largest[row] + 1e5 * least_);
      weights[filled] = weights[all] / (largest[row + 1] / (largest[row] + least_) + 1e-4 * fullest + 1e-12);
    });
    return weights;
  }

  void restrain(std::vector<double>& guess, const std::vector<double>& x,
                const std::vector<double>& image) const {
    constexpr double leap = 2;
    each_site([&](std::size_t all, std::size_t filled, std::size_t) {
      const auto [low, high] = std::minmax(x[all], image[all]);
      guess[all] = std::max(std::clamp(guess[all], low - leap, high + leap), 0.0);
      const auto [emptier, fuller] = std::minmax(x[filled], image[filled]);
      guess[filled] = std::clamp(guess[filled], emptier / 8, 1 - (1 - fuller) / 8);
    });
  }

  /// Whether a level is still coming up that is too faint as yet to show in the change of G.
  [[nodiscard]] bool is_growing(const std::vector<double>& x, const std::vector<double>& image,
                                const std::vector<double>& weights) const {
    bool found = false;
    each_site([&](std::size_t all, std::size_t, std::size_t) {
      found = found || weights[all] * (image[all] - x[all]) > 0.05;
    });
    return comm_.any(found);
  }

 private:
  /// Calls visit(place of A, place of the occupation, A's row).
  template <class Visit>
  void each_site(Visit visit) const {
    const std::size_t sites = diagonals_.sites;
    for (std::size_t row = 0; row < diagonals_.rows(); row += 2) {
      for (std::size_t i = row * sites; i < (row + 1) * sites; ++i) visit(i, i + sites, row);
    }
  }

  const Communicator& comm_;
  Diagonals& diagonals_;
  double least_;
};

}  // namespace findgf::transport
