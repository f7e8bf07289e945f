#include "transport/electrostatics/poisson_equation.hpp"

#include <fmt/format.h>

#include <numbers>

#include "parallel/deliver.hpp"
#include "transport/grid/mesh.hpp"
#include "transport/model/sum_across.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {
namespace {

constexpr double coldest = 0.005;   // kT of the local model, in eV, which need not be the true one
constexpr double impassable = 100;  // eV
// s √(1 + c s), with s = ln(1 + eˣ), has both limits of the Fermi–Dirac integral of order ½.
constexpr double degenerate = 16 / (9 * std::numbers::pi);

}  // namespace

PoissonEquation::PoissonEquation(const Communicator& all, const Model& model, const Poisson& poisson,
                                 const Options& options)
    : all_(all),
      model_(model),
      poisson_(poisson),
      materials_(poisson),
      own_(Stretch::of(model.size, all)),
      slice_(model.size / poisson.grid.shape[0]),
      kt_(std::max(coldest, model.state.reservoirs.warmest_kt())) {
  require(checked_size(poisson.grid) == model.size && model.terminals.size() >= 2 &&
              model.free_dimensions == poisson.grid.free_dimensions,
          "the device is not that of the Poisson's grid: make it with make_device(poisson), or give "
          "electrostatics of your own");
  for (const auto& [mass, degeneracy] : valleys_of(poisson.grid)) {
    states_ += model.spin_degeneracy * degeneracy * std::sqrt(mass[0] * mass[1] * mass[2]) *
               std::pow(kt_ / (4 * std::numbers::pi * kinetic_unit), 1.5);
  }
  read_tables();
  measure_resistance();
  assemble(options);
}

void PoissonEquation::read_tables() {
  const auto table = [&](const Vector& values, const char* name) {
    return even_table(all_, model_, values, name);
  };
  const Vector permittivity = table(poisson_.permittivity, "permittivity");
  const Vector doping = table(poisson_.doping, "doping");
  band_edge_ = table(poisson_.grid.potential, "grid's potential");
  double charge = 0;
  for (std::size_t k = 0; k < own_.size(); ++k) {
    sites_.push_back(static_cast<Index>(own_.first + k));
    Materials::Node& node = nodes_.emplace_back(materials_.at(sites_.back(), permittivity[k], doping[k]));
    if (!(node.permittivity > 0 && std::isfinite(node.permittivity + node.doping)))
      throw Error(Failure::input, "the permittivity must be above 0 at every node, and the doping finite");
    band_edge_[k] =
        node.is_wall() ? std::numeric_limits<double>::infinity() : band_edge_[k] + node.band_offset;
    charge += node.doping;
  }
  bool is_held = !poisson_.gates.empty();
  for (int electrode = static_cast<int>(poisson_.gates.size()); const Terminal& terminal : model_.terminals) {
    const std::optional<double> offset = terminal.pinning_offset();
    for (const Index site : terminal.open_sites) {
      if (!offset || !own_.contains(site)) continue;
      Materials::Node& node = nodes_[site - own_.first];
      if (node.gate >= 0) throw short_circuit(terminal);
      std::tie(node.gate, node.offset) = std::pair(electrode, *offset);
    }
    is_held = is_held || offset;
    ++electrode;
  }
  if (all_.reduced(charge, MPI_SUM) > 0 || is_held) return;
  require(!all_.any(std::ranges::any_of(nodes_, [](const Materials::Node& node) { return node.doping < 0; })),
          "the device has as many acceptors as donors or more, but a grid has one band of electrons and no "
          "holes to balance them; a p-type part needs a model with both bands");
  throw Error(Failure::input,
              "the device has neither donors nor a gate, so nothing fixes its potential; add a [[region]] "
              "with doping");
}

void PoissonEquation::measure_resistance() {
  resistance_.resize(poisson_.grid.shape[0]);
  for (std::size_t k = 0; k < nodes_.size(); ++k)
    resistance_[sites_[k] / slice_] += std::max(0.0, nodes_[k].doping);
  all_.reduce(std::span(resistance_), MPI_SUM);
  resistance_ = shares_of_resistance(std::move(resistance_));
}

void PoissonEquation::assemble(const Options& options) {
  const std::vector<int>& shape = poisson_.grid.shape;
  const auto each_bond = [&](auto visit) {
    for (std::size_t k = 0; k < sites_.size(); ++k) {
      const std::array<int, 3> at = indices_of(shape, sites_[k]);
      Index stride = model_.size;
      for (std::size_t axis = 0; axis < shape.size() && nodes_[k].gate < 0; ++axis) {
        stride /= shape[axis];
        if (at[axis] > 0) visit(k, sites_[k] - stride, axis);
        if (at[axis] + 1 < shape[axis]) visit(k, sites_[k] + stride, axis);
      }
    }
  };
  const std::vector<Materials::Node> neighbours = parallel::inquire<Index>(
      all_,
      [&](auto ask) {
        each_bond([&](std::size_t, Index other, std::size_t) {
          ask(Stretch::part_with(other, model_.size, all_.size()), other);
        });
      },
      [&](Index site) { return nodes_[site - own_.first]; });
  std::vector<Laplacian::Entry> bonds;
  for (const Materials::Node& node : nodes_) diagonal_.emplace_back(node.gate >= 0 ? 1 : 0);
  auto neighbour = neighbours.begin();
  const std::array<double, 3> spacings = spacings_of(poisson_.grid);
  each_bond([&](std::size_t k, Index other, std::size_t axis) {
    const Materials::Node& node = *neighbour++;
    const double here = nodes_[k].permittivity;
    const double conductance =
        2 * (here * node.permittivity) / (here + node.permittivity) / std::pow(spacings[axis], 2);
    diagonal_[k] += conductance;
    if (node.gate >= 0) return gate_bonds_.push_back({k, conductance, node.gate, node.offset});
    bonds.push_back({sites_[k], other, -conductance});
  });
  // The work goes with the nodes times those of a slice, and each rank adds messages.
  constexpr double work_for_one_rank = 5000;
  const double ranks =
      std::clamp<double>(std::sqrt(1.0 * model_.size * slice_ / work_for_one_rank), 1, all_.size());
  laplacian_.emplace(all_, model_.size, bonds, static_cast<int>(ranks), options);
}

std::array<double, 2> PoissonEquation::free_electrons(double fermi_energy) const {
  const double x = fermi_energy / kt_;
  const double s = std::max(x, 0.0) + std::log1p(std::exp(-std::abs(x)));
  const double root = std::sqrt(1 + degenerate * s);
  return {states_ * s * root, states_ * (root + degenerate * s / (2 * root)) * fermi(-x, 1) / kt_};
}

std::vector<PoissonEquation::Electrons> PoissonEquation::electrons_of(const Guess& state) const {
  const double volume = node_extent(poisson_.grid, poisson_.grid.shape.size());
  std::vector<Electrons> electrons;
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    const double density = band_edge_[k] >= impassable ? 0 : state.density[k] / volume;
    const double filling = std::max(density / states_, 1e-100);
    double s = std::min(filling, std::cbrt(filling * filling / degenerate));
    for (int step = 0; step < 4; ++step) s = filling / std::sqrt(1 + degenerate * s);
    const double fermi_energy = kt_ * (s + std::log(-std::expm1(-s)));
    electrons.push_back({state.potential[k] + fermi_energy, density - free_electrons(fermi_energy)[0]});
    if (band_edge_[k] >= impassable) electrons.back() = {-impassable};
  }
  return electrons;
}

double PoissonEquation::local_mu(const Bias& bias, std::size_t node) const {
  return std::lerp(bias.mu[0], bias.mu[1], resistance_[sites_[node] / slice_]);
}

// The density is convex in U, so Newton's steps converge from anywhere.
Electrostatics::Vector PoissonEquation::solve(const Bias& bias, std::span<const Electrons> electrons,
                                              Vector potential) {
  constexpr int most_steps = 200;
  constexpr double least_response = 1e-12;  // keeps a device with no gate and no electrons regular
  Laplacian& laplacian = *laplacian_;       // NOLINT(bugprone-unchecked-optional-access)
  for (int step = 0; step < most_steps; ++step) {
    Vector diagonal = diagonal_;
    Vector right(sites_.size());
    for (std::size_t k = 0; k < nodes_.size(); ++k) {
      if (nodes_[k].gate >= 0) {
        right[k] = nodes_[k].offset - voltage_of(bias, nodes_[k].gate);
        continue;
      }
      const auto [density, slope] = free_electrons(electrons[k].level - potential[k]);
      const double response = coulomb * slope + least_response;
      diagonal[k] += response;
      right[k] = coulomb * (density + electrons[k].rest - nodes_[k].doping) + response * potential[k];
    }
    for (const auto& [node, conductance, gate, offset] : gate_bonds_)
      right[node] += conductance * (offset - voltage_of(bias, gate));
    laplacian.factor(diagonal);
    const Vector before = std::exchange(potential, laplacian.solve(right));
    double change = 0;
    for (std::size_t k = 0; k < before.size(); ++k)
      change = std::max(change, std::abs(potential[k] - before[k]));
    // The response changes on the scale of kT, so the next step would be no longer than this.
    const double next = std::pow(all_.reduced(change, MPI_MAX), 2) / kt_;
    if (next < 0.01 * poisson_.tolerance) break;
  }
  return potential;
}

Electrostatics::Vector PoissonEquation::first_guess(const Bias& bias, const Guess* near) {
  std::vector<Electrons> electrons = near != nullptr ? electrons_of(*near) : std::vector<Electrons>();
  Vector start = near != nullptr ? near->potential : Vector();
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    if (near == nullptr) {
      electrons.push_back({local_mu(bias, k) - std::min(band_edge_[k], impassable)});
      start.push_back(local_mu(bias, k) - (band_edge_[k] < impassable ? band_edge_[k] : 0));
    } else {
      electrons[k].level += local_mu(bias, k) - local_mu(near->bias, k);
    }
  }
  return solve(bias, electrons, std::move(start));
}

Electrostatics::Vector PoissonEquation::next(const Guess& state) {
  return solve(state.bias, electrons_of(state), state.potential);
}

std::vector<Electrostatics::Vector> PoissonEquation::on_leads(const Vector& potential) const {
  std::vector<Vector> values = means_on_terminals(all_, model_, potential);
  for (const int lead : {0, 1}) {
    const std::int64_t first = lead == 0 ? 0 : model_.size - slice_;
    if (!model_.terminals[lead].bandless)
      values[lead] = sum_across<double>(all_, own_, potential, {first, first + slice_});
  }
  return values;
}

bool PoissonEquation::has_well(const Bias& /*bias*/, const Vector& potential) {
  constexpr double shallowest = 0.05;  // eV
  Vector lowest(poisson_.grid.shape[0], impassable);
  for (std::size_t k = 0; k < nodes_.size(); ++k)
    lowest[sites_[k] / slice_] = std::min(lowest[sites_[k] / slice_], band_edge_[k] + potential[k]);
  all_.reduce(std::span(lowest), MPI_MIN);
  return deepest_dip(lowest) > shallowest;
}

std::array<double, 2> PoissonEquation::charges_at_end(const Guess& state, std::size_t lead) const {
  const double volume = node_extent(poisson_.grid, poisson_.grid.shape.size());
  std::array<double, 2> sums{};
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    if (sites_[k] / slice_ == (lead == 0 ? 0 : poisson_.grid.shape[0] - 1))
      sums = {sums[0] + state.density[k] / volume, sums[1] + nodes_[k].doping};
  }
  all_.reduce(std::span<double>(sums), MPI_SUM);
  return sums;
}

double PoissonEquation::imbalance(const Guess& state) {
  double worst = 0;
  for (std::size_t lead = 0; lead < 2; ++lead) {
    const auto [electrons, donors] = charges_at_end(state, lead);
    if (donors > 0 && !model_.terminals[lead].bandless)
      worst = std::max(worst, std::abs(electrons / donors - 1));
  }
  return worst;
}

void PoissonEquation::warn(const Guess& state, Results& results) {
  for (std::size_t lead = 0; lead < 2; ++lead) {
    if (model_.terminals[lead].bandless) continue;
    const auto [electrons, donors] = charges_at_end(state, lead);
    const std::string slice = "the end slice" + model_.terminals[lead].owner;
    if (donors <= 0) {
      transport::warn(results, Concern::not_neutral,
                      slice + " has no donors, so that lead cannot be neutral; dope the device's end");
    } else if (std::abs(electrons / donors - 1) > 0.1) {
      transport::warn(
          results, Concern::not_neutral,
          fmt::format("{} is not neutral: its electrons are {:.0f} % of its donors, so the results "
                      "depend on where the grid ends; make that end longer, or dope it more",
                      slice, 100 * electrons / donors));
    }
  }
}

void PoissonEquation::describe(const Guess& state, Results& results) {
  const double extent = node_extent(poisson_.grid, poisson_.grid.shape.size());
  Vector edge;
  Vector net;
  for (std::size_t k = 0; k < nodes_.size(); ++k) {
    edge.push_back(band_edge_[k] + state.potential[k]);
    net.push_back(nodes_[k].doping * extent - state.density[k]);
  }
  results.band_edge = to_results(all_, model_, edge);
  results.net_charge = to_results(all_, model_, net);
  for (const auto& [from, to] : {std::pair(&Results::density, &Results::concentration),
                                 std::pair(&Results::valley_density, &Results::valley_concentration)})
    add_to(results.*to, 1 / (extent * cm3_in_nm3), results.*from);
  Vector charges(poisson_.gates.size());
  for (const auto& [node, conductance, gate, offset] : gate_bonds_) {
    if (gate < std::ssize(charges))
      charges[gate] +=
          conductance * extent / coulomb * (state.potential[node] - offset + state.bias.voltages[gate]);
  }
  all_.reduce(std::span(charges), MPI_SUM);
  results.gate_charge = std::move(charges);
}

void PoissonEquation::add_materials(Hash& hash) const {
  Vector values;
  for (const Materials::Node& node : nodes_)
    values.insert(values.end(), {node.permittivity, node.doping, 1.0 * node.gate, node.offset});
  hash.add_joined<double>(all_, values);
}

}  // namespace findgf::transport
