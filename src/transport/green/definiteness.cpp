#include "transport/green/definiteness.hpp"

#include <cmath>

namespace findgf::transport {

void Definiteness::turn_to(const Problem& problem, const DeviceRows& rows, int subsystem) {
  if (hamiltonian_.lock() == problem.state.hamiltonian && selected_ == subsystem) return;
  hamiltonian_.reset();
  const Subsystem& own = problem.subsystems()[subsystem];
  if (!problem.state.hamiltonian->basis) rows_ = rows.with(elements_in(own, rows));
  contacts_.emplace(comm_, problem.model, own, options_, &commons_.shelf_of(subsystem))
      .in(problem.state.hamiltonian);
  hamiltonian_ = problem.state.hamiltonian;
  selected_ = subsystem;
}

Definiteness::Answer Definiteness::below(const Problem& problem, const DeviceRows& rows, int subsystem,
                                         double energy) {
  turn_to(problem, rows, subsystem);
  for (const std::unique_ptr<Contact>& contact : contacts_->list()) {
    if (!contact->is_below_bands(energy)) return lead_has_states;
  }
  std::vector<Embedding> leads;
  try {
    // Below its bands a lead has no pole, however large a nearly dependent basis makes its g. Off the axis it
    // is not taken for one.
    comm_.together([&] { leads = contacts_->at(Complex(energy, 1e-100)); });
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
    return lead_has_states;
  }
  // Dephasing spreads a level into a semicircle of this radius.
  const double margin = 2 * std::sqrt(problem.model.dephasing.strength);
  if (const std::shared_ptr<const Basis>& basis = problem.state.hamiltonian->basis) {
    const ValleyModes& modes = basis->valleys[problem.subsystems()[subsystem].flavour];
    return is_below_spectrum(modes, energy, leads, margin) ? no_states : device_has_states;
  }
  if (!system_)
    system_.emplace(comm_, problem.model, rows_, Needs(),
                    Options{.memory_limit = options_.memory_limit, .threads = options_.threads},
                    OpenSystem::Purpose::definiteness);
  return system_->is_below_spectrum(energy, leads, margin) ? no_states : device_has_states;
}

void require_definite_overlap(const Communicator& comm, const Model& model, const DeviceRows& rows,
                              std::span<const Subsystem> subsystems, std::int64_t memory) {
  SparseMatrix overlap;
  std::optional<Solver> solver;
  for (const Subsystem& subsystem : subsystems) {
    overlap = {};
    for (const Element& element : elements_in(subsystem, rows)) {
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
