#pragma once

#include <numeric>
#include <random>

#include "support/sparse.hpp"

namespace findgf::testing {

/// A problem whose size, graph, symmetry, diagonal and units all follow from the seed.
class RandomProblem {
 public:
  explicit RandomProblem(unsigned seed, int widest = 11, int longest = 14) : random_(seed) {
    const int width = 1 + below(widest);
    const int orbitals = below(4) == 0 ? 2 + below(2) : 1;
    const int sites = width * (1 + below(longest / orbitals));
    problem_.size = sites * orbitals;
    const int graph = below(3);
    for (int i = 0; i < sites; ++i) {
      if (graph != 0 && i % width + 1 < width && below(12) > 0) join(i, i + 1, orbitals);
      if (graph != 0 && i + width < sites && below(12) > 0) join(i, i + width, orbitals);
      if (graph != 1 && below(graph == 0 ? 1 : 9) == 0) join(i, below(sites), orbitals);
      if (graph == 2 && i < width) join(i, below(width), orbitals);
      for (int j = 0; j < i && i < width && graph != 0 && width > 40; ++j) join(i, j, orbitals);  // a contact
    }
    fill(problem_.a, static_cast<Kind>(below(4)), 1, below(3) == 0 ? 0.02 : 1);
    fill(problem_.sigma, static_cast<Kind>(below(5)), 1 + below(3) * below(20), 1);
    if (below(6) == 0) shuffle_rows();
    const double unit = std::pow(10.0, below(3) == 0 ? below(61) - 30 : 0);
    for (Complex& value : problem_.a.values) value *= unit;
  }

  [[nodiscard]] const Problem& problem() const { return problem_; }

 private:
  enum Kind { general, symmetric, hermitian, real_symmetric, skew_hermitian };

  int below(int bound) { return static_cast<int>(random_() % bound); }
  double number() { return (below(2) == 0 ? -1 : 1) * (0.1 + below(1 << 20) * 0x1p-20); }

  void join(int from, int to, int orbitals) {
    for (int k = 0; k < orbitals * orbitals; ++k)
      edges_.emplace_back(from * orbitals + k / orbitals, to * orbitals + k % orbitals);
  }

  void fill(Sparse& matrix, Kind kind, int one_in, double diagonal) {
    const auto add = [&](int i, int j, double size) {
      if (below(one_in) > 0) return;
      const double re = number();
      const Complex value = size * Complex(re, kind == real_symmetric ? 0 : number());
      matrix.add(i, j, value);
      if (kind == general) {
        if (below(4) > 0) matrix.add(j, i, size * number());
      } else {
        matrix.add(j, i,
                   kind == symmetric ? value : (kind == skew_hermitian ? -1.0 : 1.0) * std::conj(value));
      }
    };
    for (int i = 0; i < problem_.size; ++i) add(i, i, diagonal);
    for (const auto& [i, j] : edges_) add(i, j, 1);
  }

  void shuffle_rows() {
    std::vector<Index> place(problem_.size);
    std::iota(place.begin(), place.end(), 0);
    for (int i = problem_.size - 1; i > 0; --i) std::swap(place[i], place[below(i + 1)]);
    for (Index& row : problem_.a.rows) row = place[row];
  }

  std::mt19937 random_;
  Problem problem_;
  std::vector<std::pair<int, int>> edges_;
};

}  // namespace findgf::testing
