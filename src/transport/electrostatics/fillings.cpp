#include "transport/electrostatics/fillings.hpp"

#include <fmt/format.h>

#include "transport/leads/contacts.hpp"

namespace findgf::transport {
namespace {

constexpr double coldest_table = 0.02;  // kT of the table, in eV, which need not be the true one
constexpr double least_slope = 1e-9;    // keeps a device with no gate and no carriers regular

}  // namespace

double level_in_gap(const Communicator& all, const Model& model, const Options& options) {
  constexpr double near = 1;          // eV
  constexpr double narrowest = 0.02;  // eV: a crossing of two bands may look like less
  const std::string remedy =
      ", so nothing tells how many electrons a neutral orbital has; give poisson.neutral";
  const std::size_t lead =
      std::ranges::find_if(model.terminals, [](const Terminal& terminal) { return !terminal.bandless; }) -
      model.terminals.begin();
  require(lead < model.terminals.size(), "no lead has bands" + remedy);
  const double mu = model.state.reservoirs.leads[lead].mu;
  std::vector<std::array<double, 2>> ranges;
  const std::vector<Subsystem> subsystems = subsystems_of(model, {.density = false, .bond_current = false});
  const Communicator alone = Communicator::alone();
  for (std::size_t k = all.rank(); k < subsystems.size(); k += all.size()) {
    Contacts contacts(alone, model, subsystems[k], options);
    std::ranges::copy(
        contacts.in(model.state.hamiltonian).list()[lead]->bands(alone, mu - near, mu + near).ranges,
        std::back_inserter(ranges));
  }
  ranges = all.all_gather_lists<std::array<double, 2>>(ranges);
  std::ranges::sort(ranges);
  std::array<double, 2> widest{};
  double top = ranges.empty() ? 0 : ranges.front()[1];
  for (const auto& [bottom, end] : ranges) {
    if (bottom - top > widest[1] - widest[0] && top < mu + near && bottom > mu - near) widest = {top, bottom};
    top = std::max(top, end);
  }
  require(widest[1] - widest[0] > narrowest, fmt::format("the bands{} have no gap within {} eV of its mu{}",
                                                         model.terminals[lead].owner, near, remedy));
  return std::midpoint(widest[0], widest[1]);
}

Fillings::Fillings(const Communicator& all, const Model& model, const Equilibria& equilibria,
                   std::span<const double> neutral)
    : step_(1.5 * std::max(coldest_table, model.state.reservoirs.warmest_kt())) {
  constexpr double reach = 1.2;  // eV to each side
  constexpr int most_moves = 40;
  constexpr double tolerance = 1e-5;
  const auto total = [&](std::span<const double> values) {
    return all.reduced(std::reduce(values.begin(), values.end()), MPI_SUM);
  };
  const double wanted = total(neutral);
  const double slack = tolerance * model.size;
  const double half = std::max(4.0, std::ceil(reach / step_));
  std::vector<double> levels(static_cast<std::size_t>(2 * half + 1));
  std::vector<std::vector<double>> densities;
  double centre = model.state.reservoirs.leads.front().mu;
  for (int move = 0;
       move == 0 || std::abs(neutral_level_ - std::exchange(centre, neutral_level_)) > reach / 3; ++move) {
    require(move < most_moves,
            fmt::format("poisson.neutral and the donors add up to {:g} electrons, which the device does not "
                        "hold at any chemical potential within {:g} eV of the first lead's",
                        wanted, most_moves * reach));
    first_ = centre - half * step_;
    for (std::size_t k = 0; k < levels.size(); ++k) levels[k] = first_ + static_cast<double>(k) * step_;
    densities = equilibria(levels, step_ / 1.5 / boltzmann, tolerance);
    // In a gap, all levels from the first to the second are neutral.
    std::array ends{levels.back(), levels.front()};
    for (std::size_t k = 0; k < levels.size(); ++k) {
      const double excess = total(densities[k]) - wanted;
      if (excess > -slack) ends[0] = std::min(ends[0], levels[k]);
      if (excess < slack) ends[1] = levels[k];
    }
    neutral_level_ = ends[1] - ends[0] > reach ? centre : std::midpoint(ends[0], ends[1]);
  }
  levels_ = levels.size();
  for (std::size_t orbital = 0; orbital < neutral.size(); ++orbital) {
    for (std::size_t k = 0; k < levels_; ++k)
      table_.push_back(k == 0 ? densities[k][orbital]
                              : std::max(densities[k][orbital], table_.back() + least_slope * step_));
  }
}

// A quadratic spline, which rises as the table does.
std::array<double, 2> Fillings::at(std::size_t orbital, double level) const {
  const double place = (level - first_) / step_;
  const double nearest = std::clamp(std::round(place), 1.0, static_cast<double>(levels_ - 2));
  const double* value = &table_[orbital * levels_ + static_cast<std::size_t>(nearest)];
  const double before = value[0] - value[-1];
  const double bend = value[1] - value[0] - before;
  const double along = std::clamp(place - nearest + 0.5, 0.0, 1.0);
  const double slope = before + bend * along;
  return {
      value[0] + before * (along - 0.5) + bend * along * along / 2 + slope * (place - nearest + 0.5 - along),
      slope / step_};
}

double Fillings::level_for(std::size_t orbital, double electrons, double low, double high) const {
  while (high - low > 1e-3 * step_)
    (at(orbital, std::midpoint(low, high))[0] < electrons ? low : high) = std::midpoint(low, high);
  return std::midpoint(low, high);
}

}  // namespace findgf::transport
