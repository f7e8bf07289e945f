#include "transport/model/phonons.hpp"

#include <cmath>

#include "io/fields.hpp"
#include "transport/model/occupation.hpp"
#include "transport/model/stretch.hpp"

namespace findgf::transport {
namespace {

constexpr double joules_in_ev = 1.602176634e-19;
constexpr double hbar = 6.582119569e-16;  // eV s

double strength_of(const Phonon& mode, double node_volume) {
  const bool is_elastic = mode.energy == 0;
  if (!mode.deformation_potential) {
    require(!mode.mass_density && !mode.sound_velocity,
            "phonon.mass_density and phonon.sound_velocity go with a deformation_potential; give that in "
            "place of "
            "the strength, or leave them out");
    return mode.strength;
  }
  require(mode.strength == 0,
          "phonon.strength cannot stand beside phonon.deformation_potential; leave one out");
  require(node_volume > 0,
          "phonon.deformation_potential is only for a grid, whose nodes have a volume; give "
          "phonon.strength");
  require(mode.mass_density.has_value(), "phonon.deformation_potential needs phonon.mass_density");
  require(mode.sound_velocity.has_value() == is_elastic,
          is_elastic ? "the deformation potential of an elastic mode needs phonon.sound_velocity"
                     : "phonon.sound_velocity is only for an elastic mode, whose energy is 0; leave it out");
  const double mass = mode.mass_density.value_or(0) * node_volume * 1e-27 / joules_in_ev;  // eV s²/m²
  const double squared = std::pow(*mode.deformation_potential, 2);
  if (mode.sound_velocity)
    return squared * boltzmann * mode.temperature / (mass * std::pow(*mode.sound_velocity, 2));
  return hbar * hbar * squared * 1e18 / (2 * mass * mode.energy);
}

}  // namespace

std::vector<Phonon> checked_phonons(const Job& job) {
  std::vector<Phonon> modes = job.phonons;
  for (Phonon& mode : modes) {
    require(mode.valleys == "same" || mode.valleys == "other",
            "phonon.valleys must be \"same\" or \"other\", and is " + io::quoted(mode.valleys));
    require(mode.valleys == "same" || !job.device.is_spin_polarised,
            "phonon.valleys cannot be \"other\" in a spin-polarised device: no phonon turns a spin");
    require(
        mode.valleys == "same" || job.device.flavours.size() > 1,
        "phonon.valleys is \"other\", but there is no other [[valley]]; between the valleys that one table "
        "stands for, take \"same\"");
    mode.strength = strength_of(mode, job.device.node_volume);
  }
  std::erase_if(modes, [](const Phonon& mode) { return mode.strength == 0; });
  return modes;
}

double usual_tolerance(std::span<const Phonon> phonons) {
  const bool scatters = std::ranges::any_of(
      phonons, [](const Phonon& mode) { return mode.strength > 0 || mode.deformation_potential > 0.0; });
  return scatters ? 1e-3 : Integration().tolerance;
}

}  // namespace findgf::transport
