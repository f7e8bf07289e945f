#include "transport/scattering/modes.hpp"

#include <fmt/format.h>

#include <numeric>
#include <utility>

namespace findgf::transport {
namespace {

constexpr double softest_phonon = 1e-4;  // eV
constexpr double hardest_phonon = 100;

bool is_elastic(const Phonon& phonon) {
  return phonon.energy == 0;
}

PhononMode mode_of(const Phonon& phonon, double steps, double step, double share = 1) {
  const double strength = share * phonon.strength;
  const bool changes_valley = phonon.valleys == "other";
  if (is_elastic(phonon)) return {0, 0, strength / 2, strength / 2, changes_valley};
  const double energy = steps * step;
  const double bose = phonon.temperature > 0 ? 1 / std::expm1(energy / (boltzmann * phonon.temperature)) : 0;
  return {static_cast<std::int64_t>(steps), energy, strength * (bose + 1), strength * bose, changes_valley};
}

/// The whole steps below a phonon's energy, and the share of one that is left.
std::array<double, 2> steps_in(double energy, double step) {
  const double whole = std::floor(energy / step + 1e-9);
  const double rest = energy / step - whole;
  return {whole, rest < 1e-9 ? 0 : rest};
}

/// Sharing a mode leaves half the variance of its energy times a result's curvature. That is set by the
/// sharpest step of an occupation, and for a soft mode by its Bose factor.
double sharing_error(const Model& model, double step) {
  constexpr double sharpest = 0.003;  // eV; a cold step is integrated over, and leaves only a kink
  double error = 0;
  double total = 0;
  for (const Phonon& phonon : model.phonons) {
    if (is_elastic(phonon)) continue;
    const double rest = steps_in(phonon.energy, step)[1];
    const double scale = std::min(phonon.energy, std::max(sharpest, model.state.reservoirs.coldest_kt()));
    error += phonon.strength * rest * (1 - rest) * std::pow(step / scale, 2) / 2;
    total += phonon.strength;
  }
  return error / total;
}

}  // namespace

PhononModes modes_on(const Model& model, std::span<const double> energies, std::vector<std::string>& notes) {
  require(std::ranges::adjacent_find(energies) == energies.end(), "an energy is given twice; leave one out");
  PhononModes modes{.stride = 0};
  double step = 0;
  if (!std::ranges::all_of(model.phonons, is_elastic)) {
    const std::string remedy = "give min, max and count in [energy], or add [integration]";
    require(energies.size() > 1, "phonons need a grid of energies: " + remedy);
    step = (energies.back() - energies.front()) / static_cast<double>(energies.size() - 1);
    for (std::size_t k = 1; k < energies.size(); ++k)
      require(std::abs(energies[k] - energies[k - 1] - step) < 1e-4 * step,
              "phonons need even energies: " + remedy);
  }
  for (const Phonon& phonon : model.phonons) {
    const double asked = phonon.energy;
    const double steps = is_elastic(phonon) ? 0 : std::round(asked / step);
    const double rounding = is_elastic(phonon) ? 0 : std::abs(steps * step / asked - 1);
    if (rounding > 0.05) {
      throw Error(
          Failure::input,
          fmt::format("the phonon of {:g} eV is {:.3g} steps of {:g} eV, over 5 % off a whole number; take a "
                      "step that divides it, such as {:g} eV, or leave [energy] out",
                      asked, asked / step, step, asked / std::ceil(asked / step)));
    }
    require(steps < static_cast<double>(energies.size()),
            fmt::format("the phonon of {:g} eV is longer than the whole grid of energies", asked));
    if (rounding > 1e-6)
      notes.push_back(fmt::format("the phonon of {:g} eV is rounded to {:g} eV, which is {} steps", asked,
                                  steps * step, steps));
    modes.stride = std::gcd(modes.stride, modes.list.emplace_back(mode_of(phonon, steps, step)).steps);
  }
  for (PhononMode& mode : modes.list) mode.steps /= std::max<std::int64_t>(1, modes.stride);
  modes.step = step * static_cast<double>(modes.stride);
  if (modes.stride == 0) modes.stride = std::ssize(energies);
  return modes;
}

PhononModes modes_within(const Model& model, double tolerance, std::vector<std::string>& notes) {
  double softest = 0;
  for (const Phonon& phonon : model.phonons) {
    if (is_elastic(phonon)) continue;
    require(
        softest_phonon <= phonon.energy && phonon.energy <= hardest_phonon,
        fmt::format("the phonon of {:g} eV is not from {:g} to {:g} eV; its energy is in eV, and is 0 for an "
                    "elastic mode",
                    phonon.energy, softest_phonon, hardest_phonon));
    softest = softest > 0 ? std::min(softest, phonon.energy) : phonon.energy;
  }
  PhononModes modes{.step = softest, .error = softest > 0 ? sharing_error(model, softest) : 0};
  for (int parts = 2; modes.error > 0.2 * tolerance && softest / parts >= softest_phonon * 0.999; ++parts) {
    if (const double error = sharing_error(model, softest / parts); error < modes.error)
      modes = {.step = softest / parts, .error = error};
  }
  std::vector<double> shared;
  for (const Phonon& phonon : model.phonons) {
    const auto [whole, rest] =
        is_elastic(phonon) ? std::array{0.0, 0.0} : steps_in(phonon.energy, modes.step);
    modes.list.push_back(mode_of(phonon, whole, modes.step, 1 - rest));
    if (rest == 0) continue;
    modes.list.push_back(mode_of(phonon, whole + 1, modes.step, rest));
    shared.push_back(phonon.energy);
  }
  double rates = 0;
  for (const PhononMode& mode : modes.list) rates += mode.emission + mode.absorption;
  require(
      std::sqrt(rates) < 1 + 30 * model.energy_scale,
      fmt::format("the phonons would spread a level over {:.2g} eV, far more than the bands are wide; check "
                  "their strength, which is in eV^2, and their temperature",
                  std::sqrt(rates)));
  if (!shared.empty()) {
    notes.push_back(fmt::format(
        "the phonon of {:g} eV{} is shared between the two nearest multiples of {:g} eV; a level that is "
        "narrower than that needs phonons with a common step",
        shared.front(), shared.size() > 1 ? fmt::format(", like {} more,", shared.size() - 1) : "",
        modes.step));
  }
  // Many modes fall on few steps.
  std::ranges::sort(modes.list, {},
                    [](const PhononMode& mode) { return std::pair(mode.steps, mode.changes_valley); });
  for (const PhononMode& mode : std::exchange(modes.list, {})) {
    if (modes.list.empty() || modes.list.back().steps != mode.steps ||
        modes.list.back().changes_valley != mode.changes_valley) {
      modes.list.push_back(mode);
      continue;
    }
    modes.list.back().emission += mode.emission;
    modes.list.back().absorption += mode.absorption;
  }
  return modes;
}

}  // namespace findgf::transport
