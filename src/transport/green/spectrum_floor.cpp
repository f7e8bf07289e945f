#include "transport/green/spectrum_floor.hpp"

#include <cmath>
#include <set>

namespace findgf::transport {

void SpectrumFloor::turn_to(const Problem& problem, const Subsystem& subsystem) {
  const std::ptrdiff_t number = &subsystem - problem.subsystems().data();
  const bool is_there = hamiltonian_ == problem.state.hamiltonian && selected_ == number;
  if (is_there) return;
  if (std::exchange(hamiltonian_, nullptr) != problem.state.hamiltonian)
    rows_ = problem.state.hamiltonian->rows;
  select(rows_, subsystem);
  contacts_.emplace(comm_, problem.model, subsystem, options_).in(problem.state.hamiltonian);
  hamiltonian_ = problem.state.hamiltonian;
  selected_ = number;
}

bool SpectrumFloor::is_below_selected(const Model& model, double energy) {
  for (const std::unique_ptr<Contact>& contact : contacts_->list()) {
    if (!contact->is_below_bands(energy)) return false;
  }
  std::vector<Embedding> leads;
  try {
    // Below its bands a lead has no pole, however large a nearly dependent basis makes its g. Off the axis it
    // is not taken for one.
    comm_.together([&] { leads = contacts_->at(Complex(energy, 1e-100)); });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return false;
  }
  ++factorisations_;
  if (!system_)
    system_.emplace(comm_, model, rows_, Needs(),
                    Options{.memory_limit = options_.memory_limit, .threads = options_.threads},
                    OpenSystem::Purpose::definiteness);
  // Dephasing spreads a level into a semicircle of this radius.
  return system_->is_below_spectrum(energy, leads, 2 * std::sqrt(model.dephasing.strength));
}

bool SpectrumFloor::is_below_spectrum(const Problem& problem, double energy) {
  for (const Subsystem& subsystem : problem.subsystems()) {
    turn_to(problem, subsystem);
    if (!is_below_selected(problem.model, energy)) return false;
  }
  return true;
}

double SpectrumFloor::search(const Problem& problem, double mu, double highest, double resolution,
                             double resolution_below_mu) {
  const Model& model = problem.model;
  double found = highest;
  for (const Subsystem& subsystem : problem.subsystems()) {
    const bool is_first = &subsystem == problem.subsystems().data();
    turn_to(problem, subsystem);
    if (!is_first && is_below_selected(model, found)) continue;
    double above = found;
    for (const Element& element : rows_.elements) {
      if (element.row == element.col) above = std::min(above, element.h.real() / element.s.real());
    }
    above = comm_.reduced(above, MPI_MIN);
    double below = std::min(above, mu);
    const bool is_filled = !is_below_selected(model, below);
    if (is_filled) above = below;
    for (double step = model.energy_scale; is_filled && !is_below_selected(model, below = above - step);
         step *= 4) {
      if (!(step < 1e200))
        throw Error(Failure::numerical, "the spectrum has no lower end; is the overlap nearly singular?");
    }
    while (above - below > (is_filled ? resolution_below_mu : resolution)) {
      const double middle = (above + below) / 2;
      (is_below_selected(model, middle) ? below : above) = middle;
    }
    found = below;
  }
  return found;
}

SpectrumFloor::Bound SpectrumFloor::find(const Problem& problem, std::span<const Reservoirs> biases) {
  const Model& model = problem.model;
  factorisations_ = 0;
  // A lead whose mu is below all states must find the floor above it, or its density would be rounding.
  std::set<double> distinct;
  for (const Reservoirs& bias : biases) {
    for (const Reservoir& lead : bias.leads) distinct.insert(lead.mu);
  }
  const std::vector<double> sorted(distinct.begin(), distinct.end());
  const double mu = *std::prev(std::partition_point(
      sorted.begin() + 1, sorted.end(), [&](double own) { return is_below_spectrum(problem, own); }));
  const double warmest = problem.state.reservoirs.warmest_kt();
  constexpr double faded = 800;  // in kT: the occupation underflows
  // With free directions the bias window reaches down to the floor, which must then not be far off.
  const double when_filled = model.supply_dimensions() > 0 ? std::max(4 * warmest, 0.01 * model.energy_scale)
                                                           : std::numeric_limits<double>::infinity();
  const double energy = search(problem, mu, mu + faded * warmest, 2 * warmest, when_filled);
  return {energy, factorisations_};
}

double SpectrumFloor::find_within(const Problem& problem, double resolution) {
  const double mu = problem.state.reservoirs.lowest_mu();
  return search(problem, mu, mu, resolution, resolution);
}

void require_definite_overlap(const Communicator& comm, const Problem& problem, std::int64_t memory) {
  const Model& model = problem.model;
  DeviceRows rows = model.rows();
  SparseMatrix overlap;
  std::optional<Solver> solver;
  for (const Subsystem& subsystem : problem.subsystems()) {
    select(rows, subsystem);
    overlap = {};
    for (const Element& element : rows.elements) {
      if (element.s == 0.0 && !model.has_terms) continue;
      overlap.add(element.row, element.col, element.s);
      if (element.row != element.col) overlap.add(element.col, element.row, std::conj(element.s));
    }
    comm.agree();
    if (!solver) {
      solver.emplace(comm.get(), Structure{model.size, 0, {overlap.rows, overlap.cols}, {}, Entries::listed},
                     Options{.memory_limit = memory});
    }
    try {
      solver->factor(overlap.values, Symmetry::hermitian);
      if (solver->inertia().negative == 0) continue;
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
    }
    throw Error(Failure::input, model.overlap_name + " is not positive definite");
  }
}

}  // namespace findgf::transport
