#include "transport/leads/bandless_contact.hpp"

namespace findgf::transport {

double BandlessContact::lowest_edge() const {
  return given_.has_tails() ? -std::numeric_limits<double>::infinity() : given_.band_edges.front() + shift_;
}

Embedding BandlessContact::wide_band() const {
  const ZMatrix one = ZMatrix::identity(terminal_.orbitals);
  const double root = std::sqrt(given_.broadening);
  return {.self_energy = ContactBlock(Complex(0, -given_.broadening / 2) * one),
          .source = root * one,
          .readout = root * one,
          .is_diagonal = true};
}

Embedding BandlessContact::at(Complex energy, bool /*with_overlap*/) {
  if (terminal_.is_wide_band()) return wide_band();
  ZMatrix sigma = given_.self_energy(energy - shift_, terminal_.open_sites);
  const double rounding = 1e-8 * sigma.largest();
  if (energy.imag() < rounding && energy.real() < lowest_edge() - 1e-6 &&
      (sigma - sigma.adjoint()).largest() > 100 * rounding)
    throw given_.fault(energy - shift_,
                       "has a Γ below its lowest band edge; lower that, or give no band_edges");
  if (energy.imag() > 0)
    return {.self_energy = ContactBlock(std::move(sigma)), .source = ZMatrix(terminal_.orbitals, 0)};
  Embedding embedding = embedding_of(std::move(sigma));
  if (std::pow(embedding.source.columns(0, embedding.negative_channels).largest(), 2) > rounding)
    throw given_.fault(energy - shift_, "has a Γ with a negative eigenvalue, and so is not retarded");
  return embedding;
}

Embedding BandlessContact::broadened_at(double energy) {
  if (terminal_.is_wide_band() || terminal_.eta == 0) return at(energy, /*with_overlap=*/false);
  return embedding_of(given_.self_energy({energy - shift_, terminal_.eta}, terminal_.open_sites));
}

Bands BandlessContact::bands(const Communicator& /*all*/, double low, double high) {
  Bands found{{{lowest_edge(), std::numeric_limits<double>::infinity()}}, {}};
  for (const double edge : given_.band_edges) {
    if (low <= edge + shift_ && edge + shift_ <= high) found.edges.push_back(edge + shift_);
  }
  return found;
}

}  // namespace findgf::transport
