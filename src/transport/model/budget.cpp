#include "transport/model/budget.hpp"

#include <fmt/format.h>

#include <cmath>

#include "parallel/memory.hpp"

namespace findgf::transport {

using parallel::bytes_text;

double lead_bytes(double orbitals) {
  constexpr double matrices_held = 40;
  return matrices_held * sizeof(Complex) * orbitals * orbitals;
}

double setup_bytes(double orbitals, double entries) {
  constexpr double bytes_per_orbital = 270;
  constexpr double bytes_per_entry = 130;
  return bytes_per_orbital * orbitals + bytes_per_entry * entries;
}

void require_lead_fits(const std::string& name, double orbitals, double memory) {
  if (lead_bytes(orbitals) <= memory) return;
  throw Error(
      Failure::memory,
      fmt::format(
          "{} has {:.0f} orbitals, which needs {} on every rank, and a rank has {}. More ranks would not "
          "help: run fewer on a node, or raise the limit; as it is, a lead of {:.0f} orbitals would fit",
          name, orbitals, bytes_text(lead_bytes(orbitals)), bytes_text(memory),
          std::floor(std::sqrt(memory / lead_bytes(1)))));
}

void require_device_fits(const std::string& name, double orbitals, double entries, int ranks, double memory) {
  const double need = setup_bytes(orbitals, entries);
  if (need <= memory * ranks) return;
  // A solve takes a few times as much.
  constexpr double with_solve = 3;
  throw Error(
      Failure::memory,
      fmt::format(
          "{} has {:.0f} orbitals, whose analysis alone needs {} on each of {} rank{}, and a rank has {}; "
          "about {:.0f} ranks with that much each would fit",
          name, orbitals, bytes_text(need / ranks), ranks, ranks == 1 ? "" : "s", bytes_text(memory),
          std::ceil(with_solve * need / std::max(1.0, memory))));
}

}  // namespace findgf::transport
