#include "transport/electrostatics/atomic_poisson.hpp"

#include <fmt/format.h>

#include "transport/model/warning.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {
namespace {

constexpr double slice_width = 0.5;  // nm
constexpr int slices_of_an_end = 2;

void require_for_atoms(const Model& model, const Poisson& poisson) {
  require(!model.is_grid && model.free_dimensions == 0,
          "the device is a grid's, so its Poisson needs that grid");
  require(
      model.has_positions,
      "Poisson's equation needs the orbitals' positions, in nm; give those, or electrostatics of your own");
  require(poisson.permittivity.size() == 1 && poisson.permittivity[0] > 0 &&
              std::isfinite(poisson.permittivity[0]),
          "for atoms, the permittivity is one number above 0; a region may have another");
  require(std::ranges::count(poisson.doping, 0) == std::ssize(poisson.doping),
          "doping is for a grid; give atoms `donors` in a region");
  for (std::size_t k = 1; const Region& region : poisson.regions) {
    require(!region.doping && !region.insulator && !region.band_offset && region.mass.empty(),
            fmt::format("region {} has `doping`, `insulator`, `band_offset` or `mass`, which only a grid "
                        "takes; for atoms it may have `donors` and a permittivity",
                        k++));
  }
}

}  // namespace

AtomicPoisson::AtomicPoisson(const Communicator& all, const Model& model, const Poisson& poisson,
                             const Options& options, Equilibria equilibria)
    : all_(all), model_(model), poisson_(poisson), equilibria_(std::move(equilibria)) {
  require_for_atoms(model, poisson);
  const std::vector<Position> atoms = model.positions_of(all, Stretch::of(model.size, all));
  field_ = std::make_unique<MeshField>(all, model, poisson, atoms, options);
  donors_.resize(atoms.size());
  for (std::size_t number = 1; const Region& region : poisson.regions) {
    bool has_orbital = false;
    for (std::size_t k = 0; k < atoms.size() && region.donors; ++k) {
      if (!field_->mesh().is_in(region.box, field_->mesh().turned(atoms[k]))) continue;
      donors_[k] = *region.donors;
      has_orbital = true;
    }
    require(all.any(has_orbital) || !region.donors,
            fmt::format("region {} has donors, but no orbital lies in its box", number++));
  }
  require(model.phonons.empty() || (all.any(!poisson.neutral.empty()) && largest_entry(poisson.neutral) == 0),
          "phonons cannot be combined with Poisson's equation for atoms that have filled bands: their "
          "self-energy has no real part, so those bands would lose electrons, and seem charged; use "
          "[dephasing], or a model of the conduction band with poisson.neutral = 0");
  if (all.any(!poisson.neutral.empty())) {
    add_to(neutral_.emplace(even_table(all, model, poisson.neutral, "table of neutral orbitals")), 1,
           donors_);
    require(std::isfinite(std::reduce(neutral_->begin(), neutral_->end())), "poisson.neutral is not finite");
  } else {
    gap_ = level_in_gap(all, model, options);
  }
  cut_slices(atoms);
}

void AtomicPoisson::cut_slices(std::span<const Position> atoms) {
  Position from{};
  Position way{};
  for (std::size_t axis = 0; axis < 3; ++axis) {
    Vector places;
    for (const Position& atom : atoms)
      places.push_back(field_->mesh().turned(atom)[field_->mesh().axes[axis]]);
    const std::vector<Vector> centres = means_on_terminals(all_, model_, places);
    from[axis] = centres[0][0];
    if (centres.size() > 1 && !field_->mesh().shape.is_periodic[axis]) way[axis] = centres[1][0] - from[axis];
  }
  const double length = std::max(std::hypot(way[0], way[1], way[2]), slice_width);
  const double count = std::min(std::round(length / slice_width), 1e5);
  orbitals_in_slice_.resize(static_cast<std::size_t>(count));
  resistance_ = orbitals_in_slice_;
  for (std::size_t k = 0; k < atoms.size(); ++k) {
    double share = 0;
    for (std::size_t axis = 0; axis < 3; ++axis)
      share += (field_->mesh().turned(atoms[k])[field_->mesh().axes[axis]] - from[axis]) * way[axis] /
               (length * length);
    const int slice = slices_.emplace_back(static_cast<int>(std::clamp(share * count, 0.0, count - 1)));
    orbitals_in_slice_[slice] += 1;
    resistance_[slice] += std::abs(donors_[k]);
  }
  all_.reduce(std::span(orbitals_in_slice_), MPI_SUM);
  all_.reduce(std::span(resistance_), MPI_SUM);
  for (std::size_t k = 0; k < resistance_.size(); ++k)
    resistance_[k] =
        orbitals_in_slice_[k] > 0 ? resistance_[k] / orbitals_in_slice_[k] : resistance_[k - (k > 0 ? 1 : 0)];
  resistance_ = shares_of_resistance(std::move(resistance_));
}

const Electrostatics::Vector& AtomicPoisson::neutral() {
  if (!neutral_) {
    Vector filled = std::move(equilibria_(std::array{gap_.value_or(0)}, 0, 1e-9).front());
    add_to(filled, 1, donors_);
    neutral_ = std::move(filled);
  }
  return *neutral_;
}

const Fillings& AtomicPoisson::fillings() {
  if (!fillings_) {
    Vector undoped = neutral();
    add_to(undoped, -1, donors_);
    Fillings made(all_, model_, equilibria_, undoped);
    fillings_ = std::move(made);
  }
  return *fillings_;
}

double AtomicPoisson::local_mu(const Bias& bias, std::size_t orbital) const {
  return std::lerp(bias.mu[0], bias.mu[bias.mu.size() > 1 ? 1 : 0], resistance_[slices_[orbital]]);
}

std::vector<AtomicPoisson::Electrons> AtomicPoisson::electrons_of(const Guess& state) {
  const Fillings& table = fillings();
  const auto [low, high] = std::ranges::minmax(state.bias.mu);
  std::vector<Electrons> electrons;
  for (std::size_t k = 0; k < donors_.size(); ++k) {
    const double u = state.potential[k];
    const double level = table.level_for(k, state.density[k], low - u, high - u);
    electrons.push_back({level + u, state.density[k] - table.at(k, level)[0] - neutral()[k]});
  }
  return electrons;
}

// The equation is the gradient of a convex function, so each step is taken as far as that falls.
Electrostatics::Vector AtomicPoisson::solve(const Bias& bias, std::span<const Electrons> electrons,
                                            const Vector& start) {
  constexpr int most_steps = 100;
  constexpr double accuracy = 3e-3;
  const Fillings& table = fillings();
  field_->hold(bias);
  Vector potential = field_->on_orbitals();
  Vector excess(potential.size());
  Vector response(potential.size());
  for (int count = 0; count < most_steps; ++count) {
    for (std::size_t k = 0; k < potential.size(); ++k) {
      const auto [filling, slope] = table.at(k, electrons[k].level - potential[k]);
      excess[k] = filling + electrons[k].rest;
      response[k] = slope;
    }
    const MeshField::Step step = field_->find_step(excess, response, accuracy);
    const auto descent = [&](double share) {
      double sum = 0;
      for (std::size_t k = 0; k < potential.size(); ++k) {
        const double move = share * step.on_orbitals[k];
        sum += step.on_orbitals[k] * (table.at(k, electrons[k].level - potential[k] - move)[0] +
                                      electrons[k].rest - excess[k] + response[k] * move);
      }
      return (1 - share) * step.gain + all_.reduced(sum, MPI_SUM);
    };
    const double longest = all_.reduced(largest_entry(step.on_orbitals), MPI_MAX);
    double share = 1;
    while (share * longest > 0.1 * table.step() && descent(share) < -0.2 * step.gain) share *= 0.7;
    field_->advance(share);
    add_to(potential, share, step.on_orbitals);
    Vector moved = potential;
    add_to(moved, -1, start);
    const double next = longest * (share < 1 ? 1 : 3 * accuracy + longest / table.step() / 2);
    if (next < std::max(0.01 * poisson_.tolerance, 0.005 * all_.reduced(largest_entry(moved), MPI_MAX)))
      break;
  }
  return potential;
}

Electrostatics::Vector AtomicPoisson::first_guess(const Bias& bias, const Guess* near) {
  const Fillings& table = fillings();
  std::vector<Electrons> electrons = near != nullptr ? electrons_of(*near) : std::vector<Electrons>();
  for (std::size_t k = 0; k < donors_.size(); ++k) {
    if (near == nullptr) {
      electrons.push_back({local_mu(bias, k), -neutral()[k]});
    } else {
      electrons[k].level += local_mu(bias, k) - local_mu(near->bias, k);
    }
  }
  if (near != nullptr) return solve(bias, electrons, near->potential);
  const double flat = bias.mu.front() - table.neutral_level();
  field_->hold(bias);
  field_->fill(flat);
  return solve(bias, electrons, Vector(donors_.size(), flat));
}

Electrostatics::Vector AtomicPoisson::next(const Guess& state) {
  return solve(state.bias, electrons_of(state), state.potential);
}

// At some energy near the leads', a slice has states, and on each side of it one has next to none.
bool AtomicPoisson::has_well(const Bias& bias, const Vector& potential) {
  const Fillings& table = fillings();
  const auto [low, high] = std::ranges::minmax(bias.mu);
  const int steps = static_cast<int>(std::min((high - low) / table.step(), 100.0)) + 1;
  for (int step = 0; step <= steps; ++step) {
    Vector states(orbitals_in_slice_.size());
    for (std::size_t k = 0; k < potential.size(); ++k)
      states[slices_[k]] += table.at(k, std::lerp(low, high, 1.0 * step / steps) - potential[k])[1] /
                            orbitals_in_slice_[slices_[k]];
    all_.reduce(std::span(states), MPI_SUM);
    std::erase(states, 0);
    constexpr double few = 1e-3;  // for each orbital and eV
    for (double& value : states) value = -std::log10(value + few);
    if (deepest_dip(states) > 1) return true;
  }
  return false;
}

std::array<double, 2> AtomicPoisson::charges_at_end(const Guess& state, std::size_t lead) {
  const Vector& wanted = neutral();
  std::array<double, 2> sums{};
  for (std::size_t k = 0; k < donors_.size() && !model_.terminals[lead].bandless; ++k) {
    if ((lead == 0 ? slices_[k] : std::ssize(resistance_) - 1 - slices_[k]) < slices_of_an_end)
      sums = {sums[0] + wanted[k] - state.density[k], sums[1] + donors_[k]};
  }
  all_.reduce(std::span<double>(sums), MPI_SUM);
  return sums;
}

double AtomicPoisson::imbalance(const Guess& state) {
  double worst = 0;
  for (std::size_t lead = 0; lead < std::min<std::size_t>(2, model_.terminals.size()); ++lead) {
    const auto [charge, donors] = charges_at_end(state, lead);
    if (donors != 0) worst = std::max(worst, std::abs(charge / donors));
  }
  return worst;
}

void AtomicPoisson::warn(const Guess& state, Results& results) {
  for (std::size_t lead = 0; lead < std::min<std::size_t>(2, model_.terminals.size()); ++lead) {
    const auto [charge, donors] = charges_at_end(state, lead);
    if (donors == 0 || std::abs(charge / donors) <= 0.1) continue;
    transport::warn(
        results, Concern::not_neutral,
        fmt::format(
            "the last nm before the cells{} is not neutral: its carriers are {:.0f} % of its dopants, so the "
            "results depend on where the device ends; make that end longer, or dope it more",
            model_.terminals[lead].owner, 100 * (1 - charge / donors)));
  }
}

// The orbitals are drawn to their U, since the last digits of a density would move a floating mesh far.
void AtomicPoisson::describe(const Guess& state, Results& results) {
  constexpr double pull = 0.1;  // electrons for each eV
  const AtomMesh& mesh = field_->mesh();
  Vector net = neutral();
  add_to(net, -1, state.density);
  results.net_charge = to_results(all_, model_, net);
  field_->hold(state.bias);
  Vector excess = field_->on_orbitals();
  for (std::size_t k = 0; k < net.size(); ++k) excess[k] = pull * (state.potential[k] - excess[k]) - net[k];
  field_->find_step(excess, Vector(net.size(), pull), 1e-7);
  field_->advance(1);
  std::ranges::transform(net, excess.begin(), std::negate());
  results.gate_charge = field_->gate_charges(excess, poisson_.gates.size());
  results.mesh_potential = field_->whole();
  if (!model_.is_share) all_.broadcast(results.mesh_potential);
  for (std::size_t k = 0; k < 3; ++k) {
    for (int node = 0; node < mesh.shape.counts[k]; ++node)
      results.mesh_axes[mesh.axes[k]].push_back(mesh.origin[k] + node * mesh.spacings[k]);
  }
  std::ranges::copy(mesh.notes, std::back_inserter(results.notes));
}

}  // namespace findgf::transport
