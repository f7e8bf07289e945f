#include "transport/leads/embedding.hpp"

namespace findgf::transport {

Embedding embed(const Model& model, const Contact& contact, const Surface& surface,
                std::span<const int> place, Complex energy) {
  const auto c = static_cast<int>(contact.sites.size());
  // (h·coupling + s·its overlap)·x.
  const auto times = [&](Complex h, Complex s, const ZMatrix& x) {
    ZMatrix result(c, x.cols());
    for (const Element& element : contact.coupling) {
      const Complex factor = h * element.h + s * element.s;
      for (int j = 0; j < x.cols(); ++j) result(element.row, j) += factor * x(place[element.col], j);
    }
    return result;
  };
  const auto coupled = [&](const ZMatrix& x) { return times(1, -energy, x); };
  const auto coupled_back = [&](const ZMatrix& x) {
    return times(1, -std::conj(energy), x.adjoint()).adjoint();
  };
  const auto overlapped = [&](const ZMatrix& x) { return times(0, 1, x); };
  const bool overlaps = model.overlaps_leads && model.wanted.density;

  if (!surface.is_bordered) {
    const ZMatrix response = coupled(surface.green);
    Embedding embedding{false, coupled_back(response), coupled(surface.states), {}, surface.uncertainty};
    embedding.readout = embedding.source.adjoint();
    ZMatrix& sigma = embedding.self_energy;
    for (int j = 0; j < c && model.is_real; ++j) {
      for (int i = 0; i < j; ++i) sigma(i, j) = sigma(j, i) = (sigma(i, j) + sigma(j, i)) / 2.0;
    }
    if (!overlaps) return embedding;
    embedding.overlap = coupled_back(overlapped(surface.green));
    embedding.overlap_source = overlapped(surface.states);
    if (energy.imag() != 0) embedding.overlap_back = overlapped(response.adjoint()).adjoint();
    return embedding;
  }
  const Modes& modes = surface.modes;
  const int m = modes.outgoing.rows();
  const int channels = modes.incoming.cols();
  Embedding embedding{true, ZMatrix(c + m, c + m),
                      stacked(coupled(modes.incoming), -1.0 * modes.incoming_drive),
                      side_by_side(ZMatrix(channels, c), modes.amplitudes), surface.uncertainty};
  embedding.self_energy.set_block(0, c, coupled(modes.outgoing));
  embedding.self_energy.set_block(c, 0, coupled(ZMatrix::identity(m)).adjoint());
  embedding.self_energy.set_block(c, c, -1.0 * modes.outgoing_drive);
  if (!overlaps) return embedding;
  embedding.overlap = side_by_side(ZMatrix(c, c), overlapped(modes.outgoing));
  embedding.overlap_source = overlapped(modes.incoming);
  return embedding;
}

}  // namespace findgf::transport
