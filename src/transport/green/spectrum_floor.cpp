#include "transport/green/spectrum_floor.hpp"

#include <cmath>

namespace findgf::transport {

void SpectrumFloor::turn_to(int subsystem) {
  select(model_.rows, model_.subsystems[subsystem]);
  if (selected_ != model_.subsystems[subsystem].hamiltonian)
    leads_.emplace(comm_, model_, options_, subsystem);
  selected_ = model_.subsystems[subsystem].hamiltonian;
}

bool SpectrumFloor::is_below_selected(double energy) {
  if (!leads_ || !leads_->is_below_bands(energy)) return false;
  std::vector<Embedding> leads;
  try {
    comm_.together([&] { leads = leads_->at(energy); });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return false;
  }
  if (std::ranges::any_of(leads, &Embedding::is_bordered)) return false;
  ++factorisations_;
  if (!system_)
    system_.emplace(comm_, model_, model_.rows, Options{.memory_limit = options_.memory_limit},
                    OpenSystem::Purpose::definiteness);
  // Dephasing spreads a level into a semicircle of this radius.
  return system_->is_below_spectrum(energy, leads, 2 * std::sqrt(model_.dephasing.strength));
}

bool SpectrumFloor::is_below_spectrum(double energy) {
  for (int subsystem = 0; subsystem < std::ssize(model_.subsystems); ++subsystem) {
    if (subsystem > 0 && model_.subsystems[subsystem].hamiltonian == selected_) continue;
    turn_to(subsystem);
    if (!is_below_selected(energy)) return false;
  }
  return true;
}

double SpectrumFloor::search(double highest, double resolution, double resolution_below_mu) {
  const double mu = std::ranges::min_element(model_.contacts, {}, &Contact::mu)->mu;
  double found = highest;
  for (int subsystem = 0; subsystem < std::ssize(model_.subsystems); ++subsystem) {
    if (subsystem > 0 && model_.subsystems[subsystem].hamiltonian == selected_) continue;
    turn_to(subsystem);
    if (subsystem > 0 && is_below_selected(found)) continue;
    double above = found;
    for (const Element& element : model_.rows.elements) {
      if (element.row == element.col) above = std::min(above, element.h.real() / element.s.real());
    }
    above = comm_.reduced(above, MPI_MIN);
    double below = std::min(above, mu);
    const bool is_filled = !is_below_selected(below);
    if (is_filled) above = below;
    for (double step = model_.energy_scale; is_filled && !is_below_selected(below = above - step);
         step *= 4) {
      if (!(step < 1e200))
        throw Error(Failure::numerical, "the spectrum has no lower end; is the overlap nearly singular?");
    }
    while (above - below > (is_filled ? resolution_below_mu : resolution)) {
      const double middle = (above + below) / 2;
      (is_below_selected(middle) ? below : above) = middle;
    }
    found = below;
  }
  return found;
}

SpectrumFloor::Bound SpectrumFloor::find() {
  factorisations_ = 0;
  const double mu = std::ranges::min_element(model_.contacts, {}, &Contact::mu)->mu;
  const double warmest = std::ranges::max_element(model_.contacts, {}, &Contact::temperature)->kt();
  constexpr double faded = 800;  // in kT: the occupation underflows
  // With free directions the bias window reaches down to the floor, which must then not be far off.
  const double when_filled = model_.supply_dimensions() > 0
                                 ? std::max(4 * warmest, 0.01 * model_.energy_scale)
                                 : std::numeric_limits<double>::infinity();
  const double energy = search(mu + faded * warmest, 2 * warmest, when_filled);
  return {energy, factorisations_};
}

double SpectrumFloor::find_within(double resolution) {
  return search(std::ranges::min_element(model_.contacts, {}, &Contact::mu)->mu, resolution, resolution);
}

void require_definite_overlap(const Communicator& comm, Model& model, std::int64_t memory) {
  SparseMatrix overlap;
  std::optional<Solver> solver;
  for (const Subsystem& subsystem : model.subsystems) {
    select(model.rows, subsystem);
    overlap = {};
    for (const Element& element : model.rows.elements) {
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
      if (solver->statistics().factorisation == "cholesky") continue;
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
    }
    throw Error(Failure::input, model.overlap_name + " is not positive definite");
  }
}

}  // namespace findgf::transport
