#include "engine/thin_sigma.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "dense/zmatrix.hpp"

namespace findgf::engine {

std::optional<ThinSigma> ThinSigma::recognise(const parallel::Communicator& comm,
                                              const Structure& structure) {
  // A column costs about 4/√n of the pass that it replaces, on a square mesh.
  const auto most = static_cast<std::size_t>(std::min(64.0, std::sqrt(structure.size) / 4));
  const Coordinates& at = structure.sigma;
  std::set<Index> touched;
  for (std::size_t k = 0; k < at.rows.size() && touched.size() <= most; ++k)
    touched.insert({at.rows[k], at.cols[k]});
  ThinSigma thin;
  std::vector<Index>& rows = thin.rows_;
  rows = comm.gather<Index>(std::vector<Index>(touched.begin(), touched.end()));
  std::sort(rows.begin(), rows.end());
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
  comm.broadcast(rows);
  if (rows.empty() || rows.size() > most) return std::nullopt;
  const auto place = [&](Index row) {
    return std::lower_bound(rows.begin(), rows.end(), row) - rows.begin();
  };
  for (std::size_t k = 0; k < at.rows.size(); ++k) {
    thin.places_.push_back(static_cast<int>(place(at.rows[k]) + std::ssize(rows) * place(at.cols[k])));
  }
  thin.base_ = structure.base;
  return thin;
}

LowRank ThinSigma::factor(const parallel::Communicator& comm, std::span<const Complex> sigma, bool hermitian,
                          bool skew) const {
  const int m = static_cast<int>(rows_.size());
  dense::ZMatrix block(m, m);
  for (std::size_t k = 0; k < sigma.size(); ++k) block.data()[places_[k]] += sigma[k];
  comm.reduce(std::span(block.data(), rows_.size() * rows_.size()), MPI_SUM);
  LowRank result;
  comm.together([&] {
    if (!comm.is_root()) return;
    // Scaled, so that a small row keeps its digits beside a large one.
    std::vector<double> scale(m);
    for (int i = 0; i < m; ++i) {
      for (int j = 0; j < m; ++j)
        scale[i] = std::max({scale[i], std::abs(block(i, j)), std::abs(block(j, i))});
      scale[i] = scale[i] > 0 ? std::sqrt(scale[i]) : 1;
    }
    for (int k = 0; k < m * m; ++k) block.data()[k] = block.data()[k] / scale[k % m] / scale[k / m];
    for (const Complex phase : {Complex(1), Complex(0, 1)}) {
      if (!(phase == 1.0 ? hermitian : skew)) continue;
      const dense::ZMatrix half = (0.5 / phase) * block;
      const dense::HermitianEigen eigen = dense::hermitian_eigen(half + half.adjoint());
      for (int k = 0; k < m; ++k) {
        if (eigen.values[k] == 0) continue;
        for (int i = 0; i < m; ++i) {
          result.rows.push_back(rows_[i]);
          result.cols.push_back(base_ + static_cast<Index>(result.weights.size()));
          result.values.push_back(scale[i] * eigen.vectors(i, k));
        }
        result.weights.push_back(phase * eigen.values[k]);
      }
    }
  });
  comm.broadcast(result.weights);
  return result;
}

}  // namespace findgf::engine
