#include "transport/scattering/phonons.hpp"

#include <fmt/format.h>

namespace findgf::transport {
namespace {

double rounding_of(double energy, double step) {
  return std::abs(std::round(energy / step) * step / energy - 1);
}

}  // namespace

std::vector<GridMode> modes_on(const Model& model, std::span<const double> energies,
                               std::vector<std::string>& notes) {
  if (model.phonons.empty()) return {};
  const std::string remedy = "give min, max and count in [energy], or leave that table out";
  require(energies.size() > 1 && energies.back() > energies.front(),
          "phonons need a grid of energies: " + remedy);
  const double step = (energies.back() - energies.front()) / static_cast<double>(energies.size() - 1);
  for (std::size_t k = 1; k < energies.size(); ++k)
    require(std::abs(energies[k] - energies[k - 1] - step) < 1e-4 * step,
            "phonons need even energies: " + remedy);
  std::vector<GridMode> modes;
  for (const auto& [asked, strength, temperature] : model.phonons) {
    const double steps = std::round(asked / step);
    const double energy = steps * step;
    require(
        rounding_of(asked, step) <= 0.05,
        fmt::format("the phonon of {:g} eV is {:.3g} steps of {:g} eV, over 5 % off a whole number; take a "
                    "step that divides it, such as {:g} eV, or leave [energy] out",
                    asked, asked / step, step, asked / std::ceil(asked / step)));
    require(steps < static_cast<double>(energies.size()),
            fmt::format("the phonon of {:g} eV is longer than the whole grid of energies", asked));
    if (rounding_of(asked, step) > 1e-6)
      notes.push_back(fmt::format("the phonon of {:g} eV is rounded to {:g} eV, which is {} steps", asked,
                                  energy, steps));
    const double bose = temperature > 0 ? 1 / std::expm1(energy / (boltzmann * temperature)) : 0;
    modes.push_back({static_cast<std::int64_t>(steps), energy, strength * (bose + 1), strength * bose});
  }
  return modes;
}

double step_for(const Model& model) {
  constexpr double without_phonons = 0.04;
  const double softest =
      model.phonons.empty() ? without_phonons : std::ranges::min(model.phonons, {}, &Phonon::energy).energy;
  const double kt = model.state.reservoirs.coldest_kt();
  constexpr double finest = 5e-4;  // eV, as at 0 K
  for (double steps = std::ceil(softest / std::max(kt / 3, finest));; ++steps) {
    if (std::ranges::all_of(model.phonons, [&](const Phonon& phonon) {
          return rounding_of(phonon.energy, softest / steps) < 0.02;
        }))
      return softest / steps;
  }
}

std::vector<double> even_grid(double step, double low, double high) {
  constexpr double most = 50000;
  const double first = std::floor(low / step);
  const double count = std::ceil(high / step) - first;
  require(count <= most,
          fmt::format("an even grid from {:g} to {:g} eV would have {:.0f} energies; give one of "
                      "your own in [energy]",
                      low, high, count));
  std::vector<double> energies;
  for (int k = 0; k < count; ++k) energies.push_back((first + k + 0.5) * step);
  return energies;
}

}  // namespace findgf::transport
