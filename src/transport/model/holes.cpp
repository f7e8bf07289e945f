#include "transport/model/holes.hpp"

#include <fmt/format.h>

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
  if (one.size != other.size || one.onward.empty()) return false;
  const PrincipalLayer first = one.layer_in({});
  const PrincipalLayer second = other.layer_in({});
  const auto is_opposite = [](const ZMatrix& a, const ZMatrix& b) {
    return std::ranges::equal(
        std::span(a.data(), a.rows() * a.cols()), std::span(b.data(), b.rows() * b.cols()),
        [](Complex x, Complex y) { return std::abs(x + std::conj(y)) <= 1e-9 * std::abs(x); });
  };
  return is_opposite(first.h01, second.h01) && is_opposite(first.h00, second.h00);
}

void note_unpaired_mirrors(const Job& job, Model& model) {
  const std::vector<Lead>& leads = job.device.leads;
  const std::vector<LeadTerms>& terms = model.state.hamiltonian->leads;
  for (std::size_t k = 0; k < leads.size(); ++k) {
    for (std::size_t j = 0; j < k && (leads[k].mu != 0 || !leads[k].mu_sweep.empty()); ++j) {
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
    if (const char* feature = feature_without_holes(job, model))
      throw Error(Failure::input, fmt::format("{}, and holes cannot be combined with {}", said, feature));
    terminals[k].holds_holes = true;
    terminals[k].partner = electrons;
    terminals[electrons].partner = k;
    model.state.reservoirs.leads[k].temperature = leads[electrons].temperature;
  }
  if (!model.has_holes()) return note_unpaired_mirrors(job, model);
  model.state.reservoirs =
      model.state.reservoirs.with_mu(with_holes_tied(model, model.state.reservoirs.mu()));
}

std::vector<double> with_holes_tied(const Model& model, std::span<const double> mu) {
  std::vector<double> tied(mu.begin(), mu.end());
  for (std::size_t k = 0; k < tied.size() && model.has_holes(); ++k) {
    const Terminal& terminal = model.terminals[k];
    if (terminal.partner && terminal.holds_holes) tied[k] = 0 - mu[*terminal.partner];
    require(terminal.partner || mu[k] == 0,
            fmt::format("lead {} has electrons and holes together, so its mu must be 0, the condensate's; to "
                        "bias a normal lead, split it into the two",
                        io::quoted(terminal.name)));
  }
  return tied;
}

}  // namespace findgf::transport
