#include "transport/scattering/bottlenecks.hpp"

#include <numbers>

namespace findgf::transport {
namespace {

/// For each rung, the most that can reach it from an open one before it. No phonon skips `reach` rungs.
std::vector<double> supplies(const std::vector<RungTraffic>& rungs, std::size_t reach) {
  std::vector<double> result;
  double narrowest = 0;
  std::size_t closed = 0;
  for (std::size_t k = 0; k < rungs.size(); ++k) {
    result.push_back(narrowest);
    closed = rungs[k].is_open ? 0 : closed + 1;
    if (closed == 0) narrowest = std::numeric_limits<double>::infinity();
    if (closed < reach) continue;
    double through = 0;
    for (const RungTraffic& rung : std::span(rungs).subspan(k + 1 - reach, reach)) through += rung.offered;
    narrowest = std::min(narrowest, through);
  }
  return result;
}

/// Of the occupations that the leads and the lattice draw a level to.
double spread_of_occupations(const Model& model, const Reservoirs& bias, double energy) {
  Reservoirs baths{bias.leads};
  for (const Phonon& mode : model.phonons) {
    if (mode.energy > 0) baths.leads.push_back({bias.mean_mu(), mode.temperature});
  }
  const auto [least, most] = std::ranges::minmax(baths.occupations(energy));
  return most - least;
}

}  // namespace

FillingError filling_behind_bottlenecks(const Model& model, const Reservoirs& bias, const PhononModes& modes,
                                        std::span<const double> energies, std::span<const RungTraffic> rungs,
                                        double unseen) {
  const auto reach = static_cast<std::size_t>(std::max<std::int64_t>(1, modes.longest()));
  const std::vector<double> from_below = supplies({rungs.begin(), rungs.end()}, reach);
  const std::vector<double> from_above = supplies({rungs.rbegin(), rungs.rend()}, reach);
  FillingError worst;
  for (std::size_t k = 0; k < rungs.size(); ++k) {
    // The tail of a level has that level's occupation, and little weight.
    if (rungs[k].is_open || std::numbers::pi * rungs[k].dos * model.energy_scale < 0.1) continue;
    const double supply = from_below[k] + from_above[rungs.size() - 1 - k];
    const double error =
        (supply > unseen ? unseen / supply : 1) * spread_of_occupations(model, bias, energies[k]);
    if (error > worst.error) worst = {error, energies[k]};
  }
  return worst;
}

}  // namespace findgf::transport
