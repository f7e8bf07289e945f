#include "transport/leads/periodic_lead.hpp"

#include "transport/leads/segment.hpp"

namespace findgf::transport {
namespace {

void make_symmetric(ZMatrix& matrix) {
  for (int j = 0; j < matrix.cols(); ++j) {
    for (int i = 0; i < j; ++i) matrix(i, j) = matrix(j, i) = (matrix(i, j) + matrix(j, i)) / 2.0;
  }
}
void make_symmetric(SpreadMatrix& matrix) {
  matrix.add(1, matrix.transposed()).scale(0.5);
}

}  // namespace

PeriodicLead::PeriodicLead(Crystals& crystals, const Model& model, const Terminal& terminal,
                           const LeadTerms& terms, const Subsystem& subsystem)
    : crystals_(crystals),
      use_(crystals.use_of(terms.layer_in(subsystem))),
      coupling_(terms.coupling_in(subsystem)),
      sites_(static_cast<int>(terminal.sites.size())),
      is_real_(model.is_real) {}

template <class Add>
void PeriodicLead::list_coupling(Complex h, Complex s, Add add) const {
  for (const Element& element : coupling_)
    add(element.row, use_.place[element.col], h * element.h + s * element.s);
}

ZMatrix PeriodicLead::times(Complex h, Complex s, const ZMatrix& x) const {
  ZMatrix result(sites_, x.cols());
  list_coupling(h, s, [&](int site, int orbital, Complex factor) {
    for (int j = 0; j < x.cols(); ++j) result(site, j) += factor * x(orbital, j);
  });
  return result;
}

SpreadMatrix PeriodicLead::times(Complex h, Complex s, const SpreadMatrix& x) const {
  SpreadProducts& products = x.products();
  return products(products.of_entries(sites_, x.rows(), [&](auto add) { list_coupling(h, s, add); }), x);
}

template <class Matrix>
void PeriodicLead::set_blocks(const Matrix& green, Complex energy, bool with_overlap,
                              Embedding& embedding) const {
  const auto coupled_back = [&](const Matrix& x) {
    return times(1, -std::conj(energy), x.adjoint()).adjoint();
  };
  const Matrix response = times(1, -energy, green);
  Matrix sigma = coupled_back(response);
  if (is_real_) make_symmetric(sigma);
  embedding.self_energy = ContactBlock(std::move(sigma));
  if (!with_overlap) return;
  embedding.overlap = ContactBlock(coupled_back(times(0, 1, green)));
  if (energy.imag() != 0) embedding.overlap_back = ContactBlock(times(0, 1, response.adjoint()).adjoint());
}

Embedding PeriodicLead::bordered(const Surface& surface, double energy, bool with_overlap) const {
  const auto coupled = [&](const ZMatrix& x) { return times(1, -energy, x); };
  const Modes& modes = surface.modes;
  const int c = sites_;
  const int m = modes.outgoing.rows();
  ZMatrix border(c + m, c + m);
  border.set_block(0, c, coupled(modes.outgoing));
  border.set_block(c, 0, coupled(ZMatrix::identity(m)).adjoint());
  border.set_block(c, c, -1.0 * modes.outgoing_drive);
  Embedding embedding{true, ContactBlock(std::move(border)),
                      stacked(coupled(modes.incoming), -1.0 * modes.incoming_drive),
                      side_by_side(ZMatrix(modes.incoming.cols(), c), modes.amplitudes), surface.uncertainty};
  if (!with_overlap) return embedding;
  embedding.overlap = ContactBlock(side_by_side(ZMatrix(c, c), times(0, 1, modes.outgoing)));
  embedding.overlap_source = times(0, 1, modes.incoming);
  return embedding;
}

Embedding PeriodicLead::at(Complex energy, bool with_overlap) {
  const Surface& surface = crystals_.surface(use_, energy);
  if (surface.is_bordered) return bordered(surface, energy.real(), with_overlap);
  Embedding embedding{.source = times(1, -energy, surface.states), .uncertainty = surface.uncertainty};
  embedding.readout = embedding.source.adjoint();
  if (with_overlap) embedding.overlap_source = times(0, 1, surface.states);
  if (surface.is_spread) {
    crystals_.with_spread_products([&, m = surface.states.rows()](SpreadProducts& products) {
      set_blocks(products.of_parts(m, m, surface.green), energy, with_overlap, embedding);
    });
  } else {
    set_blocks(surface.green, energy, with_overlap, embedding);
  }
  return embedding;
}

void require_definite_leads(const Communicator& comm, const Problem& problem) {
  Products products;
  const Communicator alone = Communicator::alone();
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
    const bool is_spread = terms.size >= large_lead;
    const Communicator& workers = is_spread ? comm : alone;
    for (std::size_t k = is_spread ? 0 : comm.rank(); k < problem.subsystems().size();
         k += is_spread ? 1 : comm.size()) {
      if (is_definite_chain(workers, products, terms.layer_in(problem.subsystems()[k]), 0, 1)) continue;
      const LeadTerms one_cell{terms.size, terms.within};
      require(is_definite_chain(workers, products, one_cell.layer_in(problem.subsystems()[k]), 0, 1),
              terminal.overlap_name + " is not positive definite");
      throw Error(Failure::input, "the overlap" + terminal.owner +
                                      " is not positive definite at every k: s01 is too large for s00. "
                                      "A cell must be thick enough to overlap only its neighbours");
    }
  }
  comm.agree();
}

}  // namespace findgf::transport
