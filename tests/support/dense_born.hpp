#pragma once

// The self-consistent Born approximation on a chain, by dense inverses, leads in closed form, fixed rules and
// plain iteration. It shares nothing with transport.

#include <boost/math/quadrature/gauss.hpp>
#include <numbers>

#include "dense/zmatrix.hpp"
#include "support/devices.hpp"

namespace findgf::testing {

class DenseBorn {
 public:
  /// One valley at one k-point: a chain with the on-site energy 2t + shift + U, and the hopping −t.
  struct Band {
    double t;
    double shift = 0;
    double k_weight = 1;
    int valley = 0;
    double degeneracy = 1;
    double free_mass = 1;
  };
  std::vector<double> potential;  ///< the leads continue its ends
  std::vector<Band> bands;
  std::array<double, 2> mu;
  double kelvin;
  std::vector<transport::Phonon> phonons;
  double step;  ///< of which each is a multiple
  std::array<double, 2> range;
  double dephasing = 0;  ///< not with free directions
  int free_dimensions = 0;
  double spacing = 1;

  [[nodiscard]] transport::Results solve() const {
    transport::Results results{
        .density = std::vector<double>(potential.size()), .current = {0, 0}, .heat_current = {0, 0}};
    std::vector<double> cuts{range[0], range[0] + step};
    for (const Band& band : bands) {
      for (const double edge : edges_of(band))
        cuts.push_back(edge - step * std::floor((edge - range[0]) / step));
    }
    for (const auto [x, weight] : rule<15>(cuts)) add_ladder(x, weight, results);
    return results;
  }

 private:
  static constexpr double pi = std::numbers::pi;
  static constexpr double kinetic = 0.0380998212;
  using Node = std::array<double, 2>;
  using Sites = std::vector<Complex>;
  struct Diagonal {
    Sites retarded;
    Sites electrons;
  };

  [[nodiscard]] std::array<double, 2> edges_of(const Band& band) const {
    return {band.shift + potential.front(), band.shift + potential.back()};
  }
  [[nodiscard]] double fermi(double excess) const {
    return 1 / (1 + std::exp(excess / (8.617333262e-5 * kelvin)));
  }

  /// Gauss's, between each two cuts, in a variable that takes their square roots away.
  template <int points>
  static std::vector<Node> rule(std::vector<double> cuts) {
    using Gauss = boost::math::quadrature::gauss<double, points>;
    std::ranges::sort(cuts);
    std::vector<Node> nodes;
    for (std::size_t k = 1; k < cuts.size(); ++k) {
      const double half = (cuts[k] - cuts[k - 1]) / 2;
      for (int i = -points / 2; i <= points / 2 && half > 1e-12; ++i) {
        const double angle = pi / 2 * std::copysign(Gauss::abscissa()[std::abs(i)], i);
        nodes.push_back({cuts[k] - half + half * std::sin(angle),
                         half * pi / 2 * std::cos(angle) * Gauss::weights()[std::abs(i)]});
      }
    }
    return nodes;
  }

  [[nodiscard]] std::vector<Node> momenta(const Band& band, double energy) const {
    if (free_dimensions == 0) return {{energy, 1}};
    std::vector<double> cuts{energy};
    for (const double edge : edges_of(band)) cuts.push_back(std::min(edge, energy));
    const double lowest = std::ranges::min(cuts);
    std::vector<Node> nodes = rule<25>(cuts);
    for (const auto [u, weight] : rule<15>({0, 1}))
      nodes.push_back({lowest - 0.05 * u / (1 - u), 0.05 * weight / std::pow(1 - u, 2)});
    for (auto& [along, weight] : nodes) {
      weight *= free_dimensions == 2 ? band.free_mass / (4 * pi * kinetic)
                                     : std::sqrt(band.free_mass / kinetic / (energy - along)) / (2 * pi);
    }
    return nodes;
  }

  /// Adds a point to its rung's diagonals, and returns the leads' currents.
  Node add_point(const Band& band, double energy, double along, const Diagonal& sigma, double weight,
                 Diagonal& sums) const {
    const int n = static_cast<int>(potential.size());
    dense::ZMatrix a(n, n);
    Sites in = sigma.electrons;
    for (int i = 0; i < n; ++i) {
      a(i, i) = along - 2 * band.t - band.shift - potential[i] - sigma.retarded[i];
      if (i > 0) a(i, i - 1) = a(i - 1, i) = band.t;
    }
    Node gamma{};
    for (const int lead : {0, 1}) {
      const Complex x = (along - edges_of(band)[lead]) / (2 * band.t) - 1;
      const Complex own = band.t / (x + std::sqrt(x - 1.0) * std::sqrt(x + 1.0));
      a(lead * (n - 1), lead * (n - 1)) -= own;
      gamma[lead] = -2 * own.imag();
      in[lead * (n - 1)] += gamma[lead] * fermi(energy - mu[lead]);
    }
    const dense::ZMatrix g = dense::Lu(a).inverse();
    Node currents{};
    for (int i = 0; i < n; ++i) {
      double electrons = 0;
      for (int j = 0; j < n; ++j) electrons += std::norm(g(i, j)) * in[j].real();
      sums.retarded[i] += weight * g(i, i);
      sums.electrons[i] += weight * electrons;
      if (i % (n - 1) == 0)
        currents[i / (n - 1)] =
            gamma[i / (n - 1)] * (-2 * g(i, i).imag() * fermi(energy - mu[i / (n - 1)]) - electrons);
    }
    return currents;
  }

  /// `known` is rung × band.
  [[nodiscard]] Diagonal sigma_of(const std::vector<std::vector<Diagonal>>& known, int rung,
                                  const Band& band) const {
    Diagonal sigma{Sites(potential.size()), Sites(potential.size())};
    for (std::size_t b = 0; b < bands.size(); ++b) {
      const bool is_same = bands[b].valley == band.valley;
      for (std::size_t i = 0; i < potential.size(); ++i) {
        sigma.retarded[i] += (is_same ? dephasing : 0) * known[rung][b].retarded[i];
        sigma.electrons[i] += (is_same ? dephasing : 0) * known[rung][b].electrons[i];
        for (const transport::Phonon& mode : phonons) {
          if (is_same != (mode.valleys == "same")) continue;
          const double strength =
              mode.strength * (is_same ? 1 : bands[b].degeneracy) * std::pow(spacing, free_dimensions);
          const double bose =
              mode.energy > 0 ? 1 / std::expm1(mode.energy / (8.617333262e-5 * mode.temperature)) : 0;
          for (const int up : {1, -1}) {
            const auto other = rung + up * std::lround(mode.energy / step);
            if (other < 0 || other >= std::ssize(known)) continue;
            const Complex electrons = known[other][b].electrons[i];
            const Complex holes = -2 * known[other][b].retarded[i].imag() - electrons;
            const Complex in = strength * (mode.energy > 0 ? bose + (up > 0 ? 1 : 0) : 0.5) * electrons;
            const Complex out = strength * (mode.energy > 0 ? bose + (up > 0 ? 0 : 1) : 0.5) * holes;
            sigma.electrons[i] += in;
            sigma.retarded[i] -= Complex(0, 0.5) * (in + out);
          }
        }
      }
    }
    return sigma;
  }

  void add_ladder(double x, double weight, transport::Results& results) const {
    const auto rungs = static_cast<int>((range[1] - range[0]) / step);
    const Diagonal zero{Sites(potential.size()), Sites(potential.size())};
    std::vector known(rungs, std::vector(bands.size(), zero));
    std::vector<Node> currents(rungs);
    for (double change = 1, size = 1; change > 1e-7 * size;) {
      change = size = 0;
      for (int rung = rungs - 1; rung >= 0; --rung) {
        const double energy = x + rung * step;
        currents[rung] = {};
        for (std::size_t b = 0; b < bands.size(); ++b) {
          const Diagonal sigma = sigma_of(known, rung, bands[b]);
          Diagonal sums = zero;
          for (const auto [along, states] : momenta(bands[b], energy)) {
            const Node own = add_point(bands[b], energy, along, sigma, states * bands[b].k_weight, sums);
            for (const int lead : {0, 1})
              currents[rung][lead] += states * bands[b].k_weight * bands[b].degeneracy * own[lead];
          }
          for (std::size_t i = 0; i < potential.size(); ++i) {
            change = std::max(change, std::abs(sums.electrons[i] - known[rung][b].electrons[i]));
            size = std::max(size, std::abs(sums.electrons[i]));
            for (const auto part : {&Diagonal::retarded, &Diagonal::electrons})
              (known[rung][b].*part)[i] += 0.8 * ((sums.*part)[i] - (known[rung][b].*part)[i]);
          }
        }
      }
    }
    for (int rung = 0; rung < rungs; ++rung) {
      for (std::size_t b = 0; b < bands.size(); ++b) {
        for (std::size_t i = 0; i < potential.size(); ++i)
          results.density[i] += weight * bands[b].degeneracy * known[rung][b].electrons[i].real() / pi;
      }
      for (const int lead : {0, 1}) {
        const double current = 2 * transport::conductance_unit * weight * currents[rung][lead];
        results.current[lead] += current;
        results.heat_current[lead] += current * (x + rung * step - mu[lead]);
      }
    }
  }
};

}  // namespace findgf::testing
