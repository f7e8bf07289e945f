#include "transport/green/spectrum_floor.hpp"

#include <cmath>

namespace findgf::transport {

bool SpectrumFloor::is_below_spectrum(double energy) {
  if (!leads_.is_below_bands(energy)) return false;
  std::vector<Embedding> leads;
  try {
    comm_.together([&] { leads = leads_.at(energy); });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return false;
  }
  if (std::ranges::any_of(leads, &Embedding::is_bordered)) return false;
  ++factorisations_;
  if (!system_)
    system_.emplace(comm_, model_, model_.rows, Options{.memory_limit = memory_},
                    OpenSystem::Purpose::definiteness);
  // Dephasing spreads a level into a semicircle of this radius.
  return system_->is_below_spectrum(energy, leads, 2 * std::sqrt(model_.dephasing.strength));
}

SpectrumFloor::Bound SpectrumFloor::find() {
  factorisations_ = 0;
  double above = std::numeric_limits<double>::infinity();
  for (const Element& element : model_.rows.elements) {
    if (element.row == element.col) above = std::min(above, element.h.real() / element.s.real());
  }
  above = comm_.reduced(above, MPI_MIN);
  const Contact& lowest = *std::ranges::min_element(model_.contacts, {}, &Contact::mu);
  const double warmest = std::ranges::max_element(model_.contacts, {}, &Contact::temperature)->kt();
  double below = std::min(above, lowest.mu);
  if (!is_below_spectrum(below)) {
    above = below;
    for (double step = model_.energy_scale; !is_below_spectrum(below = above - step); step *= 4) {
      if (!(step < 1e200))
        throw Error(Failure::numerical, "the spectrum has no lower end; is the overlap nearly singular?");
    }
    return {below, factorisations_};
  }
  constexpr double faded = 800;  // in kT: the occupation underflows
  above = std::min(above, lowest.mu + faded * warmest);
  while (above - below > 2 * warmest) {
    const double middle = (above + below) / 2;
    (is_below_spectrum(middle) ? below : above) = middle;
  }
  return {below, factorisations_};
}

void require_definite_overlap(const Communicator& comm, const Model& model, std::int64_t memory) {
  SparseMatrix overlap;
  for (const Element& element : model.rows.elements) {
    if (element.s != 0.0) overlap.add(element.row, element.col, element.s);
    if (element.s != 0.0 && element.row != element.col)
      overlap.add(element.col, element.row, std::conj(element.s));
  }
  comm.agree();
  Solver solver(comm.get(), {model.size, 0, {overlap.rows, overlap.cols}, {}, Entries::listed},
                {.memory_limit = memory});
  try {
    solver.factor(overlap.values, Symmetry::hermitian);
    if (solver.statistics().factorisation == "cholesky") return;
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
  }
  throw Error(Failure::input, model.overlap_name + " is not positive definite");
}

}  // namespace findgf::transport
