#include "transport/model/holes.hpp"

#include <fmt/format.h>

#include <map>

#include "io/fields.hpp"

namespace findgf::transport {
namespace {

/// What takes a level's occupation for that of electrons.
const char* feature_without_holes(const Job& job, const Model& model) {
  if (!model.phonons.empty()) return "phonons";
  if (model.is_dephased()) return "dephasing";
  if (job.poisson) return "Poisson's equation";
  return model.free_dimensions > 0 ? "free directions" : nullptr;
}

bool are_mirror_images(const LeadTerms& one, const LeadTerms& other) {
  using Link = SparseLayer::Link;
  if (one.size != other.size || one.onward.empty()) return false;
  const auto hoppings_of = [](const LeadTerms& lead) {
    const SparseLayer layer = lead.layer_in({});
    std::vector<Link> links(layer.links().begin(), layer.links().end());
    std::erase_if(links, [](const Link& link) { return link.h00 == 0.0 && link.h01 == 0.0; });
    return links;
  };
  const auto are_opposite = [](Complex x, Complex y) {
    return std::abs(x + std::conj(y)) <= 1e-9 * std::abs(x);
  };
  return std::ranges::equal(hoppings_of(one), hoppings_of(other), [&](const Link& a, const Link& b) {
    return a.row == b.row && a.col == b.col && are_opposite(a.h00, b.h00) && are_opposite(a.h01, b.h01);
  });
}

/// Whether the cell's second half, or every other orbital, is the mirror image of the rest and apart from it.
bool has_own_mirror(const LeadTerms& lead) {
  const int half = lead.size / 2;
  if (lead.size % 2 != 0 || lead.onward.empty()) return false;
  const auto is_mirrored = [&](const std::vector<Term>& terms, int stride, int offset) {
    std::map<std::pair<Index, Index>, Complex> sums;
    for (const Term& term : terms) {
      const auto is_hole = [&](Index orbital) { return stride == 1 ? orbital >= half : orbital % 2 == 1; };
      if (term.h != 0.0 && is_hole(term.row) != is_hole(term.col)) return false;
      const int back = is_hole(term.row) ? offset : 0;
      sums[{term.row - back, term.col - back}] += back > 0 ? std::conj(term.h) : term.h;
    }
    return std::ranges::all_of(sums, [](const auto& sum) { return std::abs(sum.second) < 1e-9; });
  };
  return std::ranges::any_of(std::array{std::pair(1, half), std::pair(2, 1)}, [&](auto layout) {
    return is_mirrored(lead.onward, layout.first, layout.second) &&
           is_mirrored(lead.within, layout.first, layout.second);
  });
}

/// The blocks that split_lead() makes of one lead are named alike up to their last dot.
void tie_blocks(std::span<const Lead> leads, std::vector<Terminal>& terminals) {
  const auto stem = [&](std::size_t k) {
    return terminals[k].name.substr(0, terminals[k].name.rfind('.') + 1);
  };
  for (std::size_t k = 0; k < leads.size(); ++k) {
    if (!terminals[k].partner || terminals[k].holds_holes) continue;
    for (std::size_t j = 0; j < k && !terminals[k].leader && !stem(k).empty(); ++j) {
      if (terminals[j].partner && !terminals[j].holds_holes && stem(j) == stem(k) &&
          leads[j].mu == leads[k].mu && leads[j].mu_sweep == leads[k].mu_sweep)
        terminals[k].leader = j;
    }
    terminals[*terminals[k].partner].leader = terminals[k].leader.value_or(k);
  }
}

void note_unpaired_mirrors(const Job& job, Model& model) {
  const std::vector<Lead>& leads = job.device.leads;
  const std::vector<LeadTerms>& terms = model.state.hamiltonian->leads;
  for (std::size_t k = 0; k < leads.size(); ++k) {
    if (leads[k].mu == 0 && leads[k].mu_sweep.empty()) continue;
    if (has_own_mirror(terms[k])) {
      model.notes.push_back(fmt::format(
          "lead {} looks like electrons with their holes, which all have one mu; if it is, split it with "
          "`blocks` and `holes`",
          io::quoted(model.terminals[k].name)));
    }
    for (std::size_t j = 0; j < k; ++j) {
      if (leads[j].mu != leads[k].mu || !are_mirror_images(terms[j], terms[k])) continue;
      model.notes.push_back(fmt::format(
          "lead {} looks like the holes of lead {}, but has the same mu; if it is, say so with `holes` or "
          "`holes_of`",
          io::quoted(model.terminals[k].name), io::quoted(model.terminals[j].name)));
    }
  }
}

}  // namespace

void pair_holes(const Job& job, Model& model) {
  const std::vector<Lead>& leads = job.device.leads;
  std::vector<Terminal>& terminals = model.terminals;
  for (std::size_t k = 0; k < leads.size(); ++k) {
    if (leads[k].holes_of.empty()) continue;
    const std::string said = fmt::format("lead {} holds the holes of {}", io::quoted(terminals[k].name),
                                         io::quoted(leads[k].holes_of));
    const std::size_t electrons =
        std::ranges::find(terminals, leads[k].holes_of, &Terminal::name) - terminals.begin();
    require(electrons < leads.size(), said + ", but no lead has that name");
    require(leads[electrons].holes_of.empty(), said + ", which holds holes itself; name a lead of electrons");
    require(!terminals[electrons].partner, said + ", and so does another; each lead has one lead of holes");
    require(terminals[electrons].orbitals == terminals[k].orbitals,
            said + ", but their cells differ in size; list the holes' blocks in the order of the electrons'");
    if (const char* feature = feature_without_holes(job, model))
      throw Error(Failure::input, fmt::format("{}, and holes cannot be combined with {}", said, feature));
    terminals[k].holds_holes = true;
    terminals[k].partner = electrons;
    terminals[electrons].partner = k;
    model.state.reservoirs.leads[k].temperature = leads[electrons].temperature;
  }
  if (!model.has_holes()) return note_unpaired_mirrors(job, model);
  tie_blocks(leads, terminals);
  if (!model.has_conductance())
    model.notes.emplace_back("the conductances are the first lead's, so list a normal one first to get them");
  model.state.reservoirs =
      model.state.reservoirs.with_mu(with_holes_tied(model, model.state.reservoirs.mu()));
}

std::vector<double> with_holes_tied(const Model& model, std::span<const double> mu) {
  std::vector<double> tied(mu.begin(), mu.end());
  for (std::size_t k = 0; k < tied.size() && model.has_holes(); ++k) {
    const Terminal& terminal = model.terminals[k];
    if (terminal.leader) tied[k] = terminal.holds_holes ? 0 - mu[*terminal.leader] : mu[*terminal.leader];
    require(terminal.partner || mu[k] == 0,
            fmt::format("lead {} has no lead of holes, so it is taken to hold both and its mu must be 0, the "
                        "condensate's; a Fermi level belongs in H, and a biased lead needs `blocks` with "
                        "`holes`, or another with `holes_of`",
                        io::quoted(terminal.name)));
  }
  return tied;
}

}  // namespace findgf::transport
