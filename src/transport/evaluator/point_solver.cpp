#include "transport/evaluator/point_solver.hpp"

#include <fmt/format.h>

#include "transport/observables/needs.hpp"
#include "transport/observables/observables.hpp"
#include "transport/scattering/dephasing.hpp"

namespace findgf::transport {
namespace {

using Purpose = OpenSystem::Purpose;

constexpr std::array shifts{0.0, 1e-9, 1e-7, 1e-5};  // of the largest hopping
// A bordered system is never symmetric.
constexpr int bordered_over_plain = 2;
// H and S, A with its pattern, Gr, and each part's G< with its record.
constexpr double bytes_per_element = 130;
constexpr double bytes_per_element_and_part = 40;
constexpr double bytes_per_site = 100;

}  // namespace

PointSolver::PointSolver(const Communicator& comm, const Communicator& alike, const Problem& fullest,
                         DeviceRows rows, const Options& options, Tick tick)
    : comm_(comm),
      model_(fullest.model),
      most_(most_needs_of(fullest)),
      hamiltonians_(fullest.subsystems().back().hamiltonian + 1),
      rows_(std::move(rows)),
      options_(options),
      tick_(std::move(tick)) {
  alike.together([&] {
    comm.together([&] {
      plain_bytes_ =
          plain_.emplace(comm, model_, rows_, most_, options, Purpose::plain, &alike).solve_bytes();
    });
  });
  may_have_poles_ = std::ranges::any_of(contacts(fullest).list(), &Contact::may_have_poles);
}

void PointSolver::keep_leads_up_to(double bytes, bool with_solutions) {
  constexpr double matrices_in_a_crystal = 10;
  double each = 0;
  for (const Terminal& terminal : model_.terminals)
    each += matrices_in_a_crystal * sizeof(Complex) * std::pow(terminal.orbitals, 2);
  const double others = std::min<double>(hamiltonians_ - 1, std::floor(bytes / 2 / each));
  most_leads_ = 1 + static_cast<std::size_t>(others);
  bytes_for_solutions_ = with_solutions ? (bytes - others * each) / (1 + others) : 0;
}

void PointSolver::load(DeviceRows rows) {
  rows_ = std::move(rows);
  selected_ = -1;
}

Contacts& PointSolver::contacts(const Problem& problem, int subsystem) {
  const Subsystem& own = problem.subsystems()[subsystem];
  // The subsystems come round in turn, so the last one is needed least.
  if (!leads_.contains(own.hamiltonian) && leads_.size() >= most_leads_) leads_.erase(last_leads_);
  Contacts& found = leads_.try_emplace(own.hamiltonian, comm_, model_, own, options_).first->second;
  found.crystals().keep_up_to(bytes_for_solutions_);
  last_leads_ = own.hamiltonian;
  return found.in(problem.state.hamiltonian);
}

double PointSolver::overhead_bytes(const Model& model, std::size_t parts, int group_size) {
  const double iterations = model.is_dephased() ? sizeof(double) * dephasing_doubles_per_site : 0;
  const double per_element = bytes_per_element + bytes_per_element_and_part * static_cast<double>(parts);
  return (per_element * static_cast<double>(model.size + model.bond_count) +
          (bytes_per_site + iterations) * model.size + sizeof(Term) * static_cast<double>(model.term_count)) /
         group_size;
}

double PointSolver::spare_bytes() const {
  return static_cast<double>(options_.memory_limit -
                             (may_have_poles_ ? bordered_over_plain : 1) * plain_bytes_);
}

/// Where the two do not fit side by side, each is made anew when its turn comes.
OpenSystem& PointSolver::system_for(Purpose purpose) {
  std::optional<OpenSystem>& system = purpose == Purpose::bordered ? bordered_ : plain_;
  if (system) return *system;
  const auto values = static_cast<std::int64_t>(overhead_bytes(model_, most_.parts, comm_.size()));
  if (comm_.any((1 + bordered_over_plain) * plain_bytes_ + values > options_.memory_limit))
    (purpose == Purpose::bordered ? plain_ : bordered_).reset();
  return system.emplace(comm_, model_, rows_, most_, options_, purpose);
}

/// At a singularity the energy steps aside along the real axis, so that the leads stay exact. Unless the
/// singularity is a lead's own, the device also gets as much broadening.
Record PointSolver::solve(const Problem& problem, const Point& point, const Needs& needs,
                          const SelfEnergy& self_energy) {
  const Subsystem& subsystem = problem.subsystems()[point.subsystem];
  if (selected_ != subsystem.hamiltonian) select(rows_, subsystem);
  selected_ = subsystem.hamiltonian;
  const Complex along = point.energy - subsystem.kinetic;
  std::string cause;
  bool device_was_singular = false;
  for (const double step : shifts) {
    const double shift = step * model_.energy_scale;
    std::optional<Green> green;
    std::optional<NotConverged> failure;
    try {
      comm_.together([&] {
        std::vector<Embedding> leads =
            contacts(problem, point.subsystem).at(along + shift, needs.density && model_.overlaps_leads);
        OpenSystem& system = system_for(
            std::ranges::any_of(leads, &Embedding::is_bordered) ? Purpose::bordered : Purpose::plain);
        const Complex energy = along + Complex(shift, std::exchange(device_was_singular, true) ? shift : 0);
        green.emplace(Green{system.entries(), energy, std::move(leads)}).shift = shift;
        for (std::vector<double>& occupations : fillings_at(problem, point))
          green->parts.push_back({std::move(occupations)});
        tick_();
        failure = self_energy.solve(system, point, needs, *green, tick_);
      });
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      cause = error.what();
      continue;
    }
    if (!failure) return observe(problem, point, needs, *green);
    cause = failure->cause;
    break;
  }
  const std::string above = point.energy.imag() != 0 ? fmt::format(" + {}i", point.energy.imag()) : "";
  const std::string at_k =
      model_.kpoints.size() > 1 ? fmt::format(" and k = ({}, {})", subsystem.k[0], subsystem.k[1]) : "";
  throw Error(Failure::numerical,
              fmt::format("at E = {}{} eV{}, {}", point.energy.real(), above, at_k, cause));
}

}  // namespace findgf::transport
