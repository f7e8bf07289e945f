#include "transport/model/budget.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "parallel/memory.hpp"

namespace findgf::transport {

using parallel::bytes_text;

namespace {

constexpr int most_holders = 1024;

}  // namespace

double lead_bytes(double orbitals, int ranks) {
  constexpr double matrices_held = 40;
  // Its bands and its channels are not spread.
  constexpr double whole_matrices = 6;
  constexpr double spread_matrices = 32;
  return (can_spread(orbitals, ranks) ? whole_matrices + spread_matrices / ranks : matrices_held) *
         sizeof(Complex) * orbitals * orbitals;
}

double setup_bytes(double orbitals, double entries) {
  constexpr double bytes_per_orbital = 270;
  constexpr double bytes_per_entry = 130;
  return bytes_per_orbital * orbitals + bytes_per_entry * entries;
}

double require_leads_fit(const std::string& name, std::span<const double> orbitals, int ranks,
                         double memory) {
  const auto bytes_on = [&](int holders) {
    double sum = 0;
    for (const double each : orbitals) sum += lead_bytes(each, holders);
    return sum;
  };
  if (bytes_on(ranks) <= memory) return bytes_on(ranks);
  const double least = bytes_on(most_holders);
  int enough = ranks;
  // The device gets half of what can be left for it.
  while (least < memory && bytes_on(enough) > (least + memory) / 2) ++enough;
  const double largest = std::floor(std::ranges::max(orbitals) * std::sqrt(memory / bytes_on(ranks)));
  throw Error(
      Failure::memory,
      fmt::format("{} {:.0f} orbitals, which needs {}{} on every rank, and a rank has {}. {}run fewer on a "
                  "node, or raise the limit; as it is, no lead may have over {:.0f} orbitals",
                  name, fmt::join(orbitals, " and "), ranks == most_holders ? "at least " : "",
                  bytes_text(bytes_on(ranks)), bytes_text(memory),
                  least < memory ? fmt::format("Give each energy about {} ranks, ", enough)
                                 : "More ranks would not help: ",
                  largest));
}

double require_lead_may_fit(const std::string& name, double orbitals, double memory) {
  return require_leads_fit(name + " has", {&orbitals, 1}, most_holders, memory);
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
