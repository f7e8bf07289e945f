#include "transport/leads.hpp"

#include <cmath>

#include "parallel/archive.hpp"
#include "transport/modes.hpp"

namespace findgf::transport {
namespace {

// From this size of the surface Green's function, in units of the hopping, Σr would cost digits.
constexpr double near_pole = 300;

/// A lead with nothing attached.
struct Surface {
  bool is_bordered = false;
  ZMatrix green;
  ZMatrix states;  ///< what each incoming channel leaves on the first cell
  Modes modes;     ///< in place of those two, if bordered

  template <class Archive>
  void serialize(Archive& archive, unsigned /*version*/) {
    archive& is_bordered& green& states;
    archive& modes.outgoing& modes.outgoing_drive& modes.amplitudes& modes.incoming& modes.incoming_drive;
  }
};

bool is_chains(const Cells& cells) {
  const ZMatrix one = ZMatrix::identity(cells.size());
  return cells.h01(0, 0) != 0.0 && (cells.h01 - cells.h01(0, 0) * one).largest() == 0 &&
         cells.s01.largest() == 0 && (cells.s00 - one).largest() == 0;
}

Surface surface_of_chains(const dense::HermitianEigen& bands, double hopping, double energy) {
  const int m = bands.vectors.rows();
  ZMatrix weighted = bands.vectors;
  ZMatrix states(m, m);
  int open = 0;
  for (int k = 0; k < m; ++k) {
    const double x = (energy - bands.values[k]) / (2 * hopping);
    const double root = std::sqrt(std::abs((1 - x) * (1 + x)));
    weighted.scale_column(k,
                          (std::abs(x) < 1 ? Complex(x, -root) : 1 / (x + std::copysign(root, x))) / hopping);
    if (std::abs(x) < 1)
      states.set_block(0, open++, std::sqrt(2 * root / hopping) * bands.vectors.columns(k, 1));
  }
  return {false, dense::product(weighted, dense::plain, bands.vectors, dense::adjoint),
          states.columns(0, open)};
}

Surface surface_of_modes(const Cells& cells, double energy, double device_hopping) {
  Modes modes = find_modes(cells, energy);
  const double hopping = std::max((cells.h01 - energy * cells.s01).largest(), device_hopping);
  const dense::Lu drive(modes.outgoing_drive);
  if (drive.smallest_pivot() > 0) {
    ZMatrix green = drive.solve_right(modes.outgoing);
    if (green.largest() * hopping < near_pole) {
      ZMatrix states = modes.incoming - green * modes.incoming_drive;
      return {false, std::move(green), std::move(states)};
    }
  }
  return {true, {}, {}, std::move(modes)};
}

/// V·x, for the coupling V from the sites to the first cell.
ZMatrix coupled(const Contact& contact, double energy, const ZMatrix& x) {
  ZMatrix result(static_cast<int>(contact.sites.size()), x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (const Element& element : contact.coupling)
      result(element.row, j) += element.hopping(energy) * x(element.col, j);
  }
  return result;
}

Embedding embed(const Contact& contact, const Surface& surface, double energy, bool symmetric) {
  const auto v = [&](const ZMatrix& x) { return coupled(contact, energy, x); };
  if (!surface.is_bordered) {
    Embedding embedding{false, v(v(surface.green).adjoint()).adjoint(), v(surface.states)};
    embedding.readout = embedding.source.adjoint();
    ZMatrix& sigma = embedding.effect;
    for (int j = 0; j < sigma.cols() && symmetric; ++j) {
      for (int i = 0; i < j; ++i) sigma(i, j) = sigma(j, i) = (sigma(i, j) + sigma(j, i)) / 2.0;
    }
    return embedding;
  }
  const Modes& modes = surface.modes;
  const auto c = static_cast<int>(contact.sites.size());
  const int m = modes.outgoing.rows();
  const int channels = modes.incoming.cols();
  Embedding embedding{true, ZMatrix(c + m, c + m), ZMatrix(c + m, channels), ZMatrix(channels, c + m)};
  embedding.effect.set_block(0, c, v(modes.outgoing));
  embedding.effect.set_block(c, 0, v(ZMatrix::identity(m)).adjoint());
  embedding.effect.set_block(c, c, -1.0 * modes.outgoing_drive);
  embedding.source.set_block(0, 0, v(modes.incoming));
  embedding.source.set_block(c, 0, -1.0 * modes.incoming_drive);
  embedding.readout.set_block(0, c, modes.amplitudes);
  return embedding;
}

}  // namespace

Leads::Leads(const parallel::Communicator& comm, const Model& model)
    : comm_(comm), model_(model), chains_(model.kinds.size()) {
  comm.together([&] {
    for (std::size_t k = comm.rank(); k < chains_.size(); k += comm.size()) {
      if (is_chains(model.kinds[k])) chains_[k] = dense::hermitian_eigen(model.kinds[k].h00);
    }
  });
}

bool Leads::may_have_poles() const {
  return !std::ranges::all_of(model_.kinds, is_chains);
}

std::vector<Embedding> Leads::at(double energy) const {
  std::vector<Surface> surfaces(chains_.size());
  std::vector<std::string> packed(chains_.size());
  comm_.together([&] {
    for (std::size_t k = comm_.rank(); k < chains_.size(); k += comm_.size()) {
      const Cells& cells = model_.kinds[k];
      const std::optional<dense::HermitianEigen>& bands = chains_[k];
      surfaces[k] = bands ? surface_of_chains(*bands, std::abs(cells.h01(0, 0)), energy)
                          : surface_of_modes(cells, energy, model_.energy_scale);
      if (comm_.size() > 1) packed[k] = parallel::pack(surfaces[k]);
    }
  });
  for (std::size_t k = 0; k < packed.size(); ++k)
    comm_.broadcast(packed[k], static_cast<int>(k % comm_.size()));
  std::vector<Embedding> embeddings;
  comm_.together([&] {
    for (std::size_t k = 0; k < packed.size() && comm_.size() > 1; ++k)
      parallel::unpack(packed[k], surfaces[k]);
    for (const Contact& contact : model_.contacts) {
      embeddings.push_back(embed(contact, surfaces[contact.kind], energy, model_.is_real));
    }
  });
  return embeddings;
}

}  // namespace findgf::transport
