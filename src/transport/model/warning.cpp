#include "transport/model/warning.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace findgf::transport {
namespace {

constexpr std::array concern_names{"unknown",     "idle_lead",    "unavailable", "singular",
                                   "lost_digits", "negative_dos", "occupation",  "conservation",
                                   "energy_grid", "tolerance",    "not_neutral", "not_converged",
                                   "input",       "branch",       "modes"};
static_assert(concern_names.size() == static_cast<std::size_t>(Concern::modes) + 1);

}  // namespace

void warn(Results& results, Concern concern, std::string text) {
  results.warnings.push_back(std::move(text));
  results.warning_codes.push_back(concern);
}

const char* name_of(Concern concern) {
  return concern_names.at(static_cast<std::size_t>(concern));
}

Concern concern_named(const std::string& name) {
  const auto* found = std::ranges::find(concern_names, name);
  return found == concern_names.end() ? Concern::unknown
                                      : static_cast<Concern>(found - concern_names.begin());
}

std::string at_energies(std::span<const double> energies) {
  const std::size_t named = std::min<std::size_t>(5, energies.size());
  return fmt::format("at E = {:.10g} eV{}", fmt::join(energies.first(named), ", "),
                     energies.size() > named ? fmt::format(" and {} more", energies.size() - named) : "");
}

}  // namespace findgf::transport
