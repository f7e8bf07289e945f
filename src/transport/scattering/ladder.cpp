#include "transport/scattering/ladder.hpp"

#include <fmt/format.h>

#include <numbers>

#include "parallel/memory.hpp"
#include "transport/observables/needs.hpp"
#include "transport/scattering/fixed_point.hpp"
#include "transport/scattering/unknowns.hpp"

namespace findgf::transport {
namespace {

constexpr double never = std::numeric_limits<double>::infinity();

/// How many steps the mixing can remember. Each takes two copies of the diagonals.
std::size_t depth_within(const Communicator& comm, const Diagonals& diagonals, double bytes) {
  constexpr double least = 3;
  constexpr double most = 30;
  constexpr double other_copies = 12;
  const double each = comm.reduced(static_cast<double>(sizeof(double) * diagonals.values.size()), MPI_MAX);
  const double depth = std::floor((bytes / each - other_copies) / 2);
  if (depth >= least) return static_cast<std::size_t>(std::min(depth, most));
  const double need = each * (other_copies + 2 * least);
  throw Error(
      Failure::memory,
      fmt::format("the Born iteration over a ladder of {} energies needs {} on each of a group's {} rank{} "
                  "beside the solver, and a rank has {} left; a group of about {:.0f} ranks would fit, so "
                  "ask for fewer energy groups, or use more ranks",
                  diagonals.energies.size(), parallel::bytes_text(need), comm.size(),
                  comm.size() == 1 ? "" : "s", parallel::bytes_text(bytes),
                  std::ceil(comm.size() * need / std::max(bytes, need / 100))));
}

}  // namespace

/// One flavour on one rung, with the self-energy that the others give it.
struct Ladder::Rung {
  Point point;
  std::size_t place;
  Needs needs;
  LocalSigma sigma;
  double enough = 0;  ///< for the dephasing
};

Ladder::Ladder(PointSolver& solver, const Problem& problem, const LadderRules& rules, LadderState start)
    : solver_(solver),
      comm_(solver.comm),
      problem_(problem),
      rules_(rules),
      state_(std::move(start)),
      least_width_(rules.least_width),
      depth_(depth_within(comm_, state_.diagonals, rules.spare_bytes)),
      bar_(state_.amounts.electrons + state_.amounts.current > 0 ? rules.momentum_tolerance : never) {
  const Diagonals& diagonals = state_.diagonals;
  best_iteration_ = state_.iterations;
  if (state_.iterations > 0) change_ = 0;  // from a checkpoint, which may have converged
  const double sites = static_cast<double>(problem.model.size) / comm_.size();
  most_dephasing_ = static_cast<std::size_t>(rules.spare_bytes / 4 / (200 + 3 * sizeof(double) * sites));
  if (rules.thresholds.empty()) return;
  state_.layouts.resize(diagonals.rows() / 2);
  for (const double energy : diagonals.energies) {
    for (std::int64_t flavour = diagonals.flavours.first; flavour < diagonals.flavours.end; ++flavour)
      momenta_.emplace_back(problem, rules.thresholds[flavour], energy, state_.layouts[momenta_.size()]);
  }
}

Ladder::Rung Ladder::rung_at(std::int64_t rung, int subsystem, Point::Kind kind) const {
  const Diagonals& diagonals = state_.diagonals;
  const int flavour = problem_.subsystems()[subsystem].flavour;
  return {{diagonals.energies[rung], kind, subsystem},
          diagonals.place(rung, flavour),
          needs_of(problem_, kind),
          diagonals.sigma(problem_.model, rules_.modes, rung, flavour,
                          diagonals.energies[rung] >= rules_.widened_from ? least_width_ : 0)};
}

std::vector<Momentum> Ladder::momenta_of(const Rung& rung) const {
  return momenta_.empty() ? momenta_on(problem_.model, problem_.request.energies, rung.point.energy.real())
                          : momenta_[rung.place].momenta();
}

void Ladder::solve(const Rung& rung, double along, const std::function<void(RungSum&)>& visit) {
  const Model& model = problem_.model;
  const std::vector<double> occupations = problem_.state.reservoirs.occupations(rung.point.energy.real());
  const std::pair key(rung.place, along);
  Dephased::State passing;
  const bool keeps = model.is_dephased() && (dephasing_.size() < most_dephasing_ || dephasing_.contains(key));
  solve_joined(solver_, problem_, {rung.point, along, rung.needs, rung.sigma, rung.enough},
               keeps ? dephasing_[key] : passing, [&](Record& record, const Green& green) {
                 RungSum own{std::move(record)};
                 own.spectral.resize(green.entries.rows.sites.size());
                 own.electrons.resize(own.spectral.size());
                 green.entries.each_site([&](std::size_t site, std::size_t place) {
                   own.spectral[site] = -2 * green.retarded[place].imag();
                   own.electrons[site] = green.parts[0].lesser[place].imag();
                 });
                 double& offered = own.offered = comm_.reduced(
                     std::inner_product(own.spectral.begin(), own.spectral.end(), rung.sigma.in.begin(), 0.0),
                     MPI_SUM);
                 for (std::size_t lead = 0; lead < occupations.size(); ++lead)
                   offered += green.leads[lead].channels() * occupations[lead];
                 Scalars& scalars = own.record.scalars;
                 own.rounding = offered * (1e-14 + 1e-15 * model.energy_scale * scalars.peak_green +
                                           (model.is_dephased() ? 1e-12 : 0));
                 // A level that is no wider than that keeps the occupation that it has started with.
                 if (rules_.least_width * std::numbers::pi * scalars.dos > 0.5) scalars.occupation_error = 1;
                 scalars.occupation_error *= std::ranges::max(occupations) - std::ranges::min(occupations);
                 scalars.unsettled_energy = rung.point.energy.real();
                 visit(own);
               });
}

bool Ladder::sweep(bool is_probe) {
  Diagonals& diagonals = state_.diagonals;
  const Stretch family = problem_.family_of(state_.family);
  const auto kpoints = static_cast<int>(problem_.kpoints_of(state_.family).size());
  const double unit = problem_.subsystems()[state_.family].filled_weight;
  bool has_changed = false;
  sum_ = {};
  flows_.assign(diagonals.energies.size(), 0);
  traffic_.assign(diagonals.energies.size(), {});
  for (std::int64_t number = std::ssize(diagonals.energies); number-- > 0;) {
    for (auto first = static_cast<int>(family.first); first < family.end; first += kpoints) {
      Rung rung = rung_at(number, first, Point::ladder);
      // An iteration that takes long has slow modes, which the dephasing's error would hide.
      rung.enough = is_probe || state_.iterations > 12 ? 0 : 1e-3 * std::min(change_, 0.1);
      const auto at = [&](double along) {
        RungSum joined;
        solve(rung, along, [&](RungSum& own) {
          const Subsystem& subsystem = problem_.subsystems()[own.record.point.subsystem];
          const double weight = subsystem.filled_weight / unit;
          for (auto* values : {&own.spectral, &own.electrons})
            std::ranges::for_each(*values, [&](double& value) { value *= subsystem.local_weight / weight; });
          joined.add(weight, own);
        });
        return joined;
      };
      RungSum own;
      if (momenta_.empty()) {
        for (const auto [along, states] : momenta_of(rung)) own.add(states, at(along));
      } else {
        has_changed = momenta_[rung.place].add_up(comm_, at, state_.amounts, is_probe ? never : bar_, own) ||
                      has_changed;
      }
      diagonals.set(rung.place, own.spectral, own.electrons);
      for (std::size_t lead = 0; const double current : own.record.currents)
        own.record.heat.push_back((diagonals.energies[number] - problem_.state.reservoirs.leads[lead++].mu) *
                                  current);
      RungTraffic& traffic = traffic_[number];
      traffic = {traffic.is_open || own.record.scalars.open_channels > 0, traffic.offered + own.offered,
                 traffic.dos + own.record.scalars.dos};
      if (number < rules_.modes.longest())
        sum_.record.scalars.lowest_density +=
            comm_.reduced(largest_entry(own.record.density_integrand()), MPI_MAX);
      flows_[number] += std::max(0.0, largest_entry(own.record.currents) - own.rounding);
      sum_.add(1, own);
    }
  }
  return has_changed;
}

void Ladder::measure(const std::vector<double>& before) {
  const Diagonals& diagonals = state_.diagonals;
  const std::vector<double>& after = diagonals.values;
  const std::size_t sites = diagonals.sites;
  using Sizes = std::array<double, 4>;  // of A and of Gⁿ, and of their changes
  std::vector<Sizes> rungs(diagonals.energies.size());
  for (std::size_t row = 0; row < diagonals.rows(); row += 2) {
    Sizes& own = rungs[row / 2 / diagonals.flavours.size()];
    for (std::size_t i = row * sites; i < (row + 1) * sites; ++i) {
      const double electrons = after[i] * after[i + sites];
      own = {std::max(own[0], after[i]), std::max(own[1], electrons),
             std::max(own[2], std::abs(after[i] - before[i])),
             std::max(own[3], std::abs(electrons - before[i] * before[i + sites]))};
    }
  }
  comm_.reduce(std::span(rungs.front().data(), 4 * rungs.size()), MPI_MAX);
  // Next to no states or electrons are all rounding.
  const double no_states = 1e-9 / problem_.model.energy_scale;
  const double states = std::max(std::ranges::max(rungs)[0], no_states);
  double electrons = 1e-9 * states;
  for (const Sizes& own : rungs) electrons = std::max(electrons, own[1]);
  flow_ = std::accumulate(flows_.begin(), flows_.end(), 0.0);
  change_ = 0;
  for (std::size_t k = 0; k < rungs.size(); ++k) {
    const auto [all, filled, of_all, of_filled] = rungs[k];
    const double matters = std::max(filled / electrons, flows_[k] > 0 ? flows_[k] / flow_ : 0);
    const double change = std::max({of_filled / electrons, matters * of_all / (all + no_states),
                                    rules_.serves_spectra ? of_all / states : 0});
    if (change > change_) std::tie(change_, restless_) = std::pair(change, k);
  }

  const Record& record = sum_.record;
  const double excess = std::abs(std::accumulate(record.currents.begin(), record.currents.end(), 0.0));
  flow_ = std::max(flow_, excess);
  imbalance_ = excess <= sum_.rounding ? 0 : excess / flow_;

  const std::vector<double>& density = record.density_integrand();
  const bool flows = problem_.request.wants_flows() && problem_.is_driven(problem_.state.reservoirs);
  const auto beside_rounding = [&](std::span<const double> values, double unit) {
    return flows ? std::max(largest_entry(values), unit * sum_.rounding / rules_.momentum_tolerance) : 0;
  };
  if (momenta_.empty()) return;
  state_.amounts = {comm_.reduced(largest_entry(density), MPI_MAX), beside_rounding(record.currents, 1),
                    problem_.request.wants_lattice
                        ? beside_rounding(record.heat, problem_.state.reservoirs.warmest_kt())
                        : 0,
                    comm_.reduced(std::accumulate(density.begin(), density.end(), 0.0), MPI_SUM)};
}

/// Sets the bar so that the panels below it leave a good part of the tolerance. The errors of a rung's panels
/// have no common sign, and add as squares. Those of neighbouring rungs may have, as they share their nodes.
void Ladder::judge_momenta(bool has_changed) {
  std::vector<std::pair<Amounts, std::size_t>> errors;
  for (std::size_t place = 0; place < momenta_.size(); ++place) {
    for (const Amounts& error : momenta_[place].errors()) errors.emplace_back(error, place);
  }
  const auto share = [&](const Amounts& error) { return error.over(state_.amounts); };
  std::ranges::sort(errors, {}, [&](const auto& error) { return share(error.first); });
  const double tried = std::exchange(bar_, never);
  std::vector<Amounts> of_rungs(momenta_.size());
  Amounts total;
  for (const auto& [error, place] : errors) {
    for (const auto part : {&Amounts::density, &Amounts::current, &Amounts::heat}) {
      double& own = of_rungs[place].*part;
      total.*part += std::hypot(own, error.*part) - own;
      own = std::hypot(own, error.*part);
    }
    if (bar_ == never && share(total) > 0.7 * rules_.momentum_tolerance) bar_ = 0.99 * share(error);
  }
  const bool is_in_vain = !has_changed && tried < 1.1 * bar_;
  has_final_momenta_ = share(total) <= rules_.momentum_tolerance || is_in_vain;
  if (share(total) <= rules_.momentum_tolerance) bar_ = never;
  Scalars& scalars = sum_.record.scalars;
  std::tie(scalars.density_error, scalars.current_error, scalars.heat_error) =
      std::tie(total.density, total.current, total.heat);
}

bool Ladder::converge(const std::function<void()>& after_sweep) {
  Unknowns unknowns(comm_, problem_.model, state_.diagonals);
  const bool is_cold = !momenta_.empty() && bar_ == never && state_.iterations == 0;
  const double inherited = state_.slowness;
  std::optional<FixedPoint<double>> iteration;
  const auto map = [&](const std::vector<double>& x, bool is_probe) -> FixedPoint<double>::Image {
    unknowns.set(x);
    const std::vector<double> before = state_.diagonals.values;
    const bool was_rough = problem_.model.is_dephased() && change_ > 100 * rules_.tolerance;
    // A level that only the scattering widens has no width as yet. Its weight does not depend on that.
    constexpr double first_width = 1e-3;  // eV
    const bool is_starting = is_cold && state_.iterations < 2;
    least_width_ = is_starting && state_.iterations == 1 ? first_width : rules_.least_width;
    const bool has_changed = sweep(is_probe);
    ++state_.iterations;
    FixedPoint<double>::Image image{unknowns.get()};
    if (is_probe) return image;
    measure(before);
    if (!momenta_.empty()) judge_momenta(has_changed);
    // States that hardly touch the leads settle so slowly that the change does not show how far off they are.
    constexpr double usual = 3;
    constexpr double slowest = 1e4;
    state_.slowness = std::clamp(iteration->amplification() / usual, 1.0, slowest);
    const double slowness = std::max(state_.slowness, inherited);
    const double error = slowness * std::max(change_, imbalance_);
    if (error < best_error_ / 2) std::tie(best_error_, best_iteration_) = std::pair(error, state_.iterations);
    image.weights = unknowns.weights();
    // Rounding may keep the currents from cancelling to the digits that are asked. The results then say so.
    constexpr int patience = 15;
    const bool is_at_rest = (change_ < 1e-11 || error <= slowness * rules_.tolerance) &&
                            state_.iterations - best_iteration_ > patience;
    image.is_settled = (error <= rules_.tolerance || is_at_rest) && !is_starting && has_final_momenta_ &&
                       !was_rough &&
                       (!momenta_.empty() || !unknowns.is_growing(x, image.values, image.weights));
    image.is_of_new_map = has_changed || (is_cold && state_.iterations <= 3);
    after_sweep();
    return image;
  };
  const auto restrain = [&](auto&... vectors) { unknowns.restrain(vectors...); };
  const bool has_settled = iteration.emplace(comm_, depth_, map, restrain)
                               .solve(unknowns.get(), problem_.request.born.max_iterations);
  state_.slowness = std::max(state_.slowness, inherited / 2);
  for (std::size_t k = 0; k < momenta_.size(); ++k) state_.layouts[k] = momenta_[k].layout();
  return has_settled;
}

std::string Ladder::why_unsettled() const {
  const double energy = state_.diagonals.energies[restless_];
  const char* cause = "it was still gaining";
  if (state_.iterations - best_iteration_ > std::max(30, problem_.request.born.max_iterations / 4)) {
    cause = change_ <= rules_.tolerance
                ? "the current is too small beside the scattering for that many digits"
            : !traffic_[restless_].is_open
                ? "no lead has a channel there, so the states settle only through the phonons"
                : "the coupling is so strong that it settles slowly, if at all";
  }
  return fmt::format(
      "the Born iteration has not converged: after {} iterations G still changes by {:.1e}, most "
      "at E = {:.6g} eV, and current is conserved to {:.1e}; {}; raise born.max_iterations and resume, or "
      "raise born.tolerance{}",
      state_.iterations, change_, energy, imbalance_, cause,
      problem_.request.integration ? " and integration.tolerance" : "");
}

FillingError Ladder::filling_error() const {
  const std::vector<double>& currents = sum_.record.currents;
  const double excess = std::abs(std::accumulate(currents.begin(), currents.end(), 0.0));
  return filling_behind_bottlenecks(problem_.model, problem_.state.reservoirs, rules_.modes,
                                    state_.diagonals.energies, traffic_, std::min(excess, sum_.rounding));
}

Record Ladder::sum() const {
  Record record = sum_.record;
  Scalars& scalars = record.scalars;
  const double excess =
      std::abs(std::accumulate(record.currents.begin(), record.currents.end(), 0.0)) + sum_.rounding / 100;
  const Reservoirs& bias = problem_.state.reservoirs;
  scalars.iterations = state_.iterations;
  scalars.born_error = change_;
  scalars.density_error += change_ * comm_.reduced(largest_entry(record.density_integrand()), MPI_MAX);
  scalars.current_error += excess + change_ * largest_entry(record.currents);
  scalars.heat_error += excess * (bias.highest_mu() - bias.lowest_mu() + bias.warmest_kt()) +
                        change_ * largest_entry(record.heat);
  if (problem_.request.wants_lattice) {
    add_to(record.lattice_power, 1 / problem_.subsystems()[state_.family].filled_weight,
           state_.diagonals.power(problem_.model, rules_.modes));
  }
  if (scalars.open_channels == 0 && std::numbers::pi * scalars.dos > 1e-3 / problem_.model.energy_scale) {
    // Nothing feeds these states, so they keep the occupation that they have started with.
    scalars.unsettled_energy = state_.diagonals.energies[restless_];
    scalars.occupation_error = 2 * bias.largest_deviation(scalars.unsettled_energy);
  }
  if (const auto [error, energy] = filling_error(); error > scalars.occupation_error)
    std::tie(scalars.occupation_error, scalars.unsettled_energy) = std::pair(error, energy);
  // The free motion's integral has looked for the levels, and has none itself.
  if (!momenta_.empty()) scalars.dos = scalars.real_trace = scalars.peak_green = 0;
  return record;
}

std::vector<Record> Ladder::spectra(std::int64_t number, int subsystem) {
  const Rung rung = rung_at(number, subsystem, Point::spectrum);
  const Stretch kpoints = problem_.kpoints_of(subsystem);
  std::vector<Record> records(kpoints.size());
  for (const Momentum momentum : momenta_of(rung)) {
    solve(rung, momentum.along, [&](const RungSum& own) {
      Record& record = records[own.record.point.subsystem - kpoints.first];
      record.point = own.record.point;
      record.add(momentum.states, own.record);
      record.scalars.iterations = state_.iterations;
      record.scalars.born_error = std::max(change_, imbalance_);
    });
  }
  return records;
}

}  // namespace findgf::transport
