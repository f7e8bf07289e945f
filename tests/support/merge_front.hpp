#pragma once

#include <random>

#include "dense/zmatrix.hpp"
#include "engine/block_methods.hpp"

namespace findgf::testing {

/// The front of a merge: halves of m eliminated and n kept nodes, joined by diagonal blocks and by corners.
struct MergeFront {
  MergeFront(int m, int n, int corners, dense::Form shape)
      : values(2 * (m + n) + corners, 2 * (m + n) + corners), form(shape) {
    step.eliminated = 2 * m;
    step.kept = 2 * n + corners;
    step.halves = {true, m, n, corners};
    const auto half = [&](int i) {
      return i < 2 * m ? i / m : (i < 2 * m + n ? 0 : (i < 2 * m + n + corners ? -1 : 1));
    };
    std::mt19937 random(m);
    std::normal_distribution<double> normal;
    for (int j = 0; j < values.rows(); ++j) {
      for (int i = 0; i < values.rows(); ++i) {
        const bool coupled = half(i) == half(j) || std::min(half(i), half(j)) < 0 ||
                             (std::max(i, j) < 2 * m && std::abs(i - j) == m);
        if (coupled) values(i, j) = Complex(normal(random), normal(random)) / (4 * std::sqrt(m));
        if (i == j) values(i, j) = 3;
        if (i < j && form != dense::Form::general)
          values(i, j) = form == dense::Form::hermitian ? std::conj(values(j, i)) : values(j, i);
      }
    }
  }

  /// Returns the front afterwards, and the multiply-adds, which are 0 if the method has declined.
  [[nodiscard]] std::pair<dense::ZMatrix, double> eliminate(Merge merge, dense::Keep keep) const {
    dense::Kernels kernels;
    const dense::Buffer front(kernels.workspace(), step.size(), step.size());
    values.copy_to(front);
    const dense::PivotRule rule{form, 0.1, form == dense::Form::hermitian};
    std::vector<int> position;
    const bool done =
        merge == Merge::dense
            ? dense::gauss_jordan(kernels, front, step.eliminated, rule, keep, position) == step.eliminated
            : engine::eliminate_by_blocks(kernels, front, step, merge, rule, keep);
    kernels.mirror(front, form);
    return {dense::ZMatrix(front), done ? static_cast<double>(kernels.multiply_adds()) : 0};
  }

  analysis::Step step;
  dense::ZMatrix values;
  dense::Form form;
};

}  // namespace findgf::testing
