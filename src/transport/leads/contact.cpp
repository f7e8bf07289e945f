#include "transport/leads/contact.hpp"

namespace findgf::transport {

Embedding embedding_of(ZMatrix self_energy) {
  dense::HermitianEigen gamma = dense::hermitian_eigen(Complex(0, 1) * (self_energy - self_energy.adjoint()));
  const double rounding = 1e-14 * self_energy.largest();
  Embedding embedding{.self_energy = ContactBlock(std::move(self_energy))};
  std::vector<int> kept;
  for (int k = 0; k < gamma.vectors.cols(); ++k) {
    if (std::abs(gamma.values[k]) <= rounding) continue;
    gamma.vectors.scale_column(k, std::sqrt(std::abs(gamma.values[k])));
    kept.push_back(k);
    if (gamma.values[k] < 0) ++embedding.negative_channels;
  }
  embedding.source = gamma.vectors.chosen_columns(kept);
  embedding.readout = embedding.source.adjoint();
  return embedding;
}

}  // namespace findgf::transport
