#pragma once

#include <cmath>
#include <numbers>
#include <random>

#include "dense/zmatrix.hpp"
#include "support/sparse.hpp"

namespace findgf::testing {

/// A grid with unit hopping, between two clean leads of its own cross-section.
struct Wire {
  int width = 8;
  int height = 1;
  int length = 8;
  Complex energy = 0.7;  ///< with an imaginary part every node scatters, and Σ< has a full diagonal
  double disorder = 0.3;
  double flux = 0;
  bool contacts = true;
  unsigned seed = 1;

  [[nodiscard]] int layer() const { return width * height; }
  [[nodiscard]] double onsite() const { return height > 1 ? 6 : 4; }

  /// A lead's self-energy, from its standing waves.
  [[nodiscard]] dense::ZMatrix self_energy() const {
    using std::numbers::pi;
    const auto wave = [](int mode, int site, int size) {
      return std::sqrt(2.0 / (size + 1)) * std::sin(pi * (mode + 1) * (site + 1) / (size + 1));
    };
    const auto level = [](int mode, int size) {
      return size > 1 ? 2 * std::cos(pi * (mode + 1) / (size + 1)) : 0;
    };
    dense::ZMatrix modes(layer(), layer());
    for (int m = 0; m < layer(); ++m) {
      for (int i = 0; i < layer(); ++i)
        modes(i, m) = wave(m % width, i % width, width) * wave(m / width, i / width, height);
    }
    dense::ZMatrix weighted = modes;
    for (int m = 0; m < layer(); ++m) {
      const double x = (energy.real() - onsite() + level(m % width, width) + level(m / width, height)) / 2;
      weighted.scale_column(m, std::abs(x) < 1 ? Complex(x, -std::sqrt(1 - x * x))
                                               : x - std::copysign(std::sqrt(x * x - 1), x));
    }
    return dense::product(weighted, dense::plain, modes, dense::transposed);
  }

  [[nodiscard]] Problem problem() const {
    std::mt19937 random(seed);
    const auto uniform = [&] { return std::generate_canonical<double, 32>(random); };
    Problem result{layer() * length};
    const auto hop = [&](int from, int to, Complex value) {
      result.a.add(from, to, value);
      result.a.add(to, from, std::conj(value));
    };
    for (int i = 0; i < result.size; ++i) {
      result.a.add(i, i, energy - onsite() - disorder * (uniform() - 0.5));
      if (i % width + 1 < width) hop(i, i + 1, 1);
      if (i % layer() + width < layer()) hop(i, i + width, 1);
      if (i + layer() < result.size) hop(i, i + layer(), std::polar(1.0, flux * (i % width)));
      if (energy.imag() != 0 || !contacts)
        result.sigma.add(i, i, {0, (contacts ? 2 * energy.imag() : 1) * uniform()});
    }
    if (!contacts) return result;
    const dense::ZMatrix lead = self_energy();
    for (const auto& [first, occupation] : {std::pair(0, 1.0), std::pair(result.size - layer(), 0.2)}) {
      for (int i = 0; i < layer(); ++i) {
        for (int j = 0; j < layer(); ++j) {
          const Complex value = (lead(i, j) + lead(j, i)) / 2.0;
          result.a.add(first + i, first + j, -value);
          result.sigma.add(first + i, first + j, {0, -2 * occupation * value.imag()});
        }
      }
    }
    return result;
  }
};

}  // namespace findgf::testing
