#include "transport/scattering/diagonals.hpp"

namespace findgf::transport {

void Diagonals::set(std::size_t place, std::span<const double> all, std::span<const double> electrons) {
  for (std::size_t i = 0; i < sites; ++i) {
    // Rounding may leave either below zero, and a negative rate would not be causal.
    spectral(place)[i] = std::max(all[i], 0.0);
    if (all[i] > 1e-200) occupation(place)[i] = std::clamp(electrons[i] / all[i], 0.0, 1.0);
  }
}

template <class Visit>
void Diagonals::each_partner(const Model& model, const PhononMode& mode, std::int64_t rung,
                             std::int64_t flavour, Visit visit) const {
  if (rung < 0 || rung >= std::ssize(energies)) return;
  for (std::int64_t other = flavours.first; other < flavours.end; ++other) {
    if ((other != flavour) != mode.changes_valley) continue;
    const double* row = values.data() + 2 * place(rung, other) * sites;
    visit(mode.changes_valley ? model.flavours[other].weight : 1, row, row + sites);
  }
}

LocalSigma Diagonals::sigma(const Model& model, const PhononModes& modes, std::int64_t rung,
                            std::int64_t flavour, double least_width) const {
  std::vector<double> width(sites, least_width);
  std::vector<double> in(sites);
  for (std::size_t i = 0; i < sites; ++i)
    in[i] = least_width * values[(2 * place(rung, flavour) + 1) * sites + i];
  for (const PhononMode& mode : modes.list) {
    for (const int up : {1, -1}) {
      const double coming = up > 0 ? mode.emission : mode.absorption;
      const double going = up > 0 ? mode.absorption : mode.emission;
      each_partner(model, mode, rung + up * mode.steps, flavour,
                   [&](double count, const double* all, const double* filled) {
                     for (std::size_t i = 0; i < sites; ++i) {
                       const double inward = count * coming * all[i] * filled[i];
                       const double outward = count * going * all[i] * (1 - filled[i]);
                       in[i] += inward;
                       width[i] += inward + outward;
                     }
                   });
    }
  }
  std::vector<Complex> retarded(sites);
  for (std::size_t i = 0; i < sites; ++i) retarded[i] = {0, -width[i] / 2};
  return {std::move(retarded), std::move(in)};
}

template <class Visit>
void Diagonals::each_jump(const Model& model, const PhononModes& modes, Visit visit) const {
  for (std::size_t own = 0; own < rows() / 2; ++own) {
    const double* from = values.data() + 2 * own * sites;
    const std::int64_t flavour = flavours.first + static_cast<std::int64_t>(own % flavours.size());
    for (const PhononMode& mode : modes.list) {
      for (const int up : {1, -1}) {
        const std::int64_t to = static_cast<std::int64_t>(own / flavours.size()) + up * mode.steps;
        const std::int64_t nearest = std::clamp<std::int64_t>(to, 0, std::ssize(energies) - 1);
        const double rate = model.flavours[flavour].weight * (up > 0 ? mode.absorption : mode.emission);
        each_partner(model, mode, nearest, flavour,
                     [&](double count, const double* all, const double* filled) {
                       for (std::size_t i = 0; i < sites && mode.steps > 0; ++i)
                         visit(i, count * rate * from[i] * from[sites + i] * all[i] * (1 - filled[i]),
                               up * mode.energy, to == nearest);
                     });
      }
    }
  }
}

std::vector<double> Diagonals::power(const Model& model, const PhononModes& modes) const {
  const double across = std::pow(model.free_spacing, model.free_dimensions);
  std::vector<double> sums(sites);
  each_jump(model, modes, [&](std::size_t site, double rate, double gain, bool is_there) {
    if (is_there) sums[site] -= rate * gain / across;
  });
  return sums;
}

std::array<double, 2> Diagonals::beyond_and_within(const Model& model, const PhononModes& modes) const {
  std::array<double, 2> sums{};
  each_jump(model, modes,
            [&](std::size_t, double rate, double, bool is_there) { sums[is_there ? 1 : 0] += rate; });
  return sums;
}

}  // namespace findgf::transport
