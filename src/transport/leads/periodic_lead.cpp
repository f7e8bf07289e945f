#include "transport/leads/periodic_lead.hpp"

#include "transport/leads/segment.hpp"

namespace findgf::transport {

PeriodicLead::PeriodicLead(Crystals& crystals, const Model& model, const Terminal& terminal,
                           const LeadTerms& terms, const Subsystem& subsystem)
    : crystals_(crystals),
      use_(crystals.use_of(terms.layer_in(subsystem))),
      coupling_(terms.coupling_in(subsystem)),
      sites_(static_cast<int>(terminal.sites.size())),
      is_real_(model.is_real) {}

Embedding PeriodicLead::at(Complex energy, bool with_overlap) {
  const Surface& surface = crystals_.surface(use_, energy);
  const int c = sites_;
  // (h·coupling + s·its overlap)·x.
  const auto times = [&](Complex h, Complex s, const ZMatrix& x) {
    ZMatrix result(c, x.cols());
    for (const Element& element : coupling_) {
      const Complex factor = h * element.h + s * element.s;
      for (int j = 0; j < x.cols(); ++j) result(element.row, j) += factor * x(use_.place[element.col], j);
    }
    return result;
  };
  const auto coupled = [&](const ZMatrix& x) { return times(1, -energy, x); };
  const auto coupled_back = [&](const ZMatrix& x) {
    return times(1, -std::conj(energy), x.adjoint()).adjoint();
  };
  const auto overlapped = [&](const ZMatrix& x) { return times(0, 1, x); };

  if (!surface.is_bordered) {
    const ZMatrix response = coupled(surface.green);
    Embedding embedding{false, coupled_back(response), coupled(surface.states), {}, surface.uncertainty};
    embedding.readout = embedding.source.adjoint();
    ZMatrix& sigma = embedding.self_energy;
    for (int j = 0; j < c && is_real_; ++j) {
      for (int i = 0; i < j; ++i) sigma(i, j) = sigma(j, i) = (sigma(i, j) + sigma(j, i)) / 2.0;
    }
    if (!with_overlap) return embedding;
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
  if (!with_overlap) return embedding;
  embedding.overlap = side_by_side(ZMatrix(c, c), overlapped(modes.outgoing));
  embedding.overlap_source = overlapped(modes.incoming);
  return embedding;
}

void require_definite_leads(const Communicator& comm, const Problem& problem) {
  Products products;
  const auto overlaps = [](const Term& term) { return term.s != 0.0; };
  const auto is_of_identity = [](const Term& term) {
    return term.s == (term.row == term.col && term.cell == decltype(term.cell){} ? 1.0 : 0.0);
  };
  for (std::size_t lead = 0; lead < problem.lead_count(); ++lead) {
    const LeadTerms& terms = problem.state.hamiltonian->leads[lead];
    const Terminal& terminal = problem.model.terminals[lead];
    const bool overlaps_next = std::ranges::any_of(terms.onward, overlaps);
    if (!overlaps_next && std::ranges::all_of(terms.within, is_of_identity) &&
        std::ranges::count_if(terms.within, overlaps) == terms.size)
      continue;
    for (std::size_t k = comm.rank(); k < problem.subsystems().size(); k += comm.size()) {
      const PrincipalLayer layer = terms.layer_in(problem.subsystems()[k]);
      if (is_definite_chain(products, layer.s00, layer.s01)) continue;
      require(is_definite_chain(products, layer.s00, ZMatrix(terms.size, terms.size)),
              terminal.overlap_name + " is not positive definite");
      throw Error(Failure::input, "the overlap" + terminal.owner +
                                      " is not positive definite at every k: s01 is too large for s00. "
                                      "A cell must be thick enough to overlap only its neighbours");
    }
  }
  comm.agree();
}

}  // namespace findgf::transport
