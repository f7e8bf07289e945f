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

ZMatrix whole_of(ZMatrix matrix) {
  return matrix;
}
ZMatrix whole_of(const SpreadMatrix& matrix) {
  return matrix.on_all_ranks();
}

std::vector<Element> from_open_sites(const Terminal& terminal, std::span<const Element> coupling) {
  std::vector<Element> open;
  for (const auto& [row, col, h, s] : coupling) {
    const auto place = std::ranges::lower_bound(terminal.open_sites, terminal.sites[row]);
    if (place != terminal.open_sites.end() && *place == terminal.sites[row])
      open.push_back({static_cast<Index>(place - terminal.open_sites.begin()), col, h, s});
  }
  return open;
}

}  // namespace

PeriodicLead::PeriodicLead(Crystals& crystals, const Model& model, const Terminal& terminal,
                           const LeadTerms& terms, const Subsystem& subsystem)
    : crystals_(crystals),
      use_(crystals.use_of(terms.layer_in(subsystem))),
      coupling_(from_open_sites(terminal, terms.coupling_in(subsystem))),
      sites_(static_cast<int>(terminal.open_sites.size())),
      is_real_(model.is_real),
      eta_(terminal.eta),
      coupling_eta_(model.overlaps_leads ? model.eta : 0) {}

template <class Add>
void PeriodicLead::list_coupling(Complex h, Complex s, Add add) const {
  for (const Element& element : coupling_)
    add(element.row, use_.place[element.col], h * element.h + s * element.s);
}

ZMatrix PeriodicLead::times(Complex h, Complex s, const ZMatrix& x) const {
  constexpr std::int64_t dense_over_sparse = 12;  // in multiply-adds a second
  if (dense_over_sparse * std::ssize(coupling_) > std::int64_t{sites_} * x.rows() &&
      x.cols() > dense_over_sparse)
    return crystals_.products()(
        Products::of_entries(sites_, x.rows(), [&](auto add) { list_coupling(h, s, add); }), x);
  std::vector<Element> entries;
  list_coupling(h, s, [&](int site, int orbital, Complex factor) {
    entries.push_back({site, orbital, factor, 0});
  });
  ZMatrix result(sites_, x.cols());
  for (int j = 0; j < x.cols(); ++j) {
    for (const Element& entry : entries) result(entry.row, j) += entry.h * x(entry.col, j);
  }
  return result;
}

SpreadMatrix PeriodicLead::times(Complex h, Complex s, const SpreadMatrix& x) const {
  SpreadProducts& products = x.products();
  return products(products.of_entries(sites_, x.rows(), [&](auto add) { list_coupling(h, s, add); }), x);
}

template <class Matrix>
Matrix PeriodicLead::self_energy(const Matrix& green, Complex energy, bool with_overlap,
                                 Embedding& embedding) const {
  const auto coupled_back = [&](const Matrix& x) {
    return times(1, -std::conj(energy), x.adjoint()).adjoint();
  };
  const Matrix response = times(1, -energy, green);
  if (with_overlap) embedding.overlap = ContactBlock(coupled_back(times(0, 1, green)));
  if (with_overlap && energy.imag() != 0)
    embedding.overlap_back = ContactBlock(times(0, 1, response.adjoint()).adjoint());
  return coupled_back(response);
}

ZMatrix PeriodicLead::from_sectors(const Surface& surface, Complex energy, bool with_overlap,
                                   Embedding& embedding) {
  Products& products = crystals_.products();
  const ZMatrix& basis = use_.kind->stock->crystal.basis();
  if (to_sectors_[0].empty()) to_sectors_ = {times(1, 0, basis), times(0, 1, basis)};
  const auto& [h, s] = to_sectors_;
  ZMatrix coupling = h;
  const ZMatrix response = times_blocks(products, coupling.add(-energy, s), surface.sectors);
  embedding.source = products(coupling, surface.states);
  if (energy.imag() != 0) coupling.add(Complex(0, 2 * energy.imag()), s);  // for the way back
  if (with_overlap) {
    embedding.overlap_source = products(s, surface.states);
    embedding.overlap = ContactBlock(products.outer(times_blocks(products, s, surface.sectors), coupling));
    if (energy.imag() != 0) embedding.overlap_back = ContactBlock(products.outer(response, s));
  }
  return products.outer(response, coupling);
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

template <class Take>
Embedding PeriodicLead::embed(const Surface& surface, Complex energy, bool with_overlap, Take take) {
  Embedding embedding{.uncertainty = surface.uncertainty};
  const auto finish = [&](auto sigma) {
    if (is_real_) make_symmetric(sigma);
    embedding.readout = embedding.source.adjoint();
    take(std::move(sigma), embedding);
  };
  if (!surface.sectors.empty()) {
    finish(from_sectors(surface, energy, with_overlap, embedding));
    return embedding;
  }
  embedding.source = times(1, -energy, surface.states);
  if (with_overlap) embedding.overlap_source = times(0, 1, surface.states);
  if (surface.is_spread) {
    crystals_.with_spread_products([&, m = surface.states.rows()](SpreadProducts& products) {
      finish(self_energy(products.of_parts(m, m, surface.green), energy, with_overlap, embedding));
    });
  } else {
    finish(self_energy(surface.green, energy, with_overlap, embedding));
  }
  return embedding;
}

Embedding PeriodicLead::at(Complex energy, bool with_overlap) {
  const Surface& surface = crystals_.surface(use_, energy);
  if (surface.is_bordered) return bordered(surface, energy.real(), with_overlap);
  return embed(surface, energy, with_overlap, [](auto&& sigma, Embedding& embedding) {
    embedding.self_energy = ContactBlock(std::forward<decltype(sigma)>(sigma));
  });
}

Embedding PeriodicLead::broadened_at(double energy) {
  const Surface& surface = crystals_.surface(use_, {energy, eta_});
  if (eta_ == 0 && (coupling_eta_ == 0 || surface.is_bordered)) return at(energy, /*with_overlap=*/false);
  return embed(surface, {energy, coupling_eta_}, /*with_overlap=*/false,
               [](auto&& sigma, Embedding& embedding) {
                 const double uncertainty = embedding.uncertainty;
                 embedding = embedding_of(whole_of(std::forward<decltype(sigma)>(sigma)));
                 embedding.uncertainty = uncertainty;
               });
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
