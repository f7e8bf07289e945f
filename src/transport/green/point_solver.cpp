#include "transport/green/point_solver.hpp"

#include <fmt/format.h>

#include "transport/scattering/dephasing.hpp"

namespace findgf::transport {
namespace {

using Purpose = OpenSystem::Purpose;

constexpr std::array shifts{0.0, 1e-9, 1e-7, 1e-5};  // of the largest hopping
// A bordered system is never symmetric.
constexpr int bordered_over_plain = 2;

std::vector<double> occupations_for(const Model& model, const Point& point) {
  if (point.kind != Point::spectrum && point.kind != Point::born)
    return deviations_at(model, point.energy.real());
  std::vector<double> occupations;
  for (const Contact& contact : model.contacts)
    occupations.push_back(model.occupation(contact, point.energy.real()));
  return occupations;
}

}  // namespace

PointSolver::PointSolver(const Communicator& comm, const Communicator& alike, const Model& model,
                         DeviceRows& rows, const Options& options, std::function<void()> tick)
    : comm_(comm), model_(model), rows_(rows), options_(options), tick_(std::move(tick)) {
  alike.together([&] {
    comm.together([&] {
      plain_bytes_ = plain_.emplace(comm, model, rows, options, Purpose::plain, &alike).solve_bytes();
    });
  });
  may_have_poles_ = leads().may_have_poles();
}

void PointSolver::keep_leads_up_to(double bytes, bool with_solutions) {
  constexpr double matrices_in_a_crystal = 10;
  double each = 0;
  for (const Contact& contact : model_.contacts)
    each += matrices_in_a_crystal * sizeof(Complex) * std::pow(contact.layer->size(), 2);
  const double others = std::min<double>(model_.subsystems.back().hamiltonian, std::floor(bytes / 2 / each));
  most_leads_ = 1 + static_cast<std::size_t>(others);
  bytes_for_solutions_ = with_solutions ? (bytes - others * each) / (1 + others) : 0;
}

void PointSolver::update() {
  selected_ = -1;
  for (auto& [hamiltonian, kept] : leads_) kept.update();
}

Leads& PointSolver::leads(int subsystem) {
  const int hamiltonian = model_.subsystems[subsystem].hamiltonian;
  // The subsystems come round in turn, so the last one is needed least.
  if (!leads_.contains(hamiltonian) && leads_.size() >= most_leads_) leads_.erase(last_leads_);
  Leads& found = leads_.try_emplace(hamiltonian, comm_, model_, options_, subsystem).first->second;
  found.keep_up_to(bytes_for_solutions_);
  last_leads_ = hamiltonian;
  return found;
}

double PointSolver::overhead_bytes(const Model& model, int group_size) {
  const double iterations = model.is_dephased() ? sizeof(double) * dephasing_doubles_per_site : 0;
  return (170.0 * static_cast<double>(model.size + model.bond_count) + (100 + iterations) * model.size +
          sizeof(Term) * static_cast<double>(model.term_count)) /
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
  const auto values = static_cast<std::int64_t>(overhead_bytes(model_, comm_.size()));
  if (comm_.any((1 + bordered_over_plain) * plain_bytes_ + values > options_.memory_limit))
    (purpose == Purpose::bordered ? plain_ : bordered_).reset();
  return system.emplace(comm_, model_, rows_, options_, purpose);
}

/// At a singularity the energy steps aside along the real axis, so that the leads stay exact. Unless the
/// singularity is a lead's own, the device also gets as much broadening.
Green PointSolver::solve(const Point& point, const Scattering& scattering) {
  const Needs needs(model_, point.kind);
  const Subsystem& subsystem = model_.subsystems[point.subsystem];
  if (selected_ != subsystem.hamiltonian) select(rows_, subsystem);
  selected_ = subsystem.hamiltonian;
  const Complex along = point.energy - subsystem.kinetic;
  std::string cause;
  bool device_was_singular = false;
  for (const double step : shifts) {
    const double shift = step * model_.energy_scale;
    std::optional<Green> green;
    std::optional<std::string> failure;
    try {
      comm_.together([&] {
        std::vector<Embedding> leads = this->leads(point.subsystem).at(along + shift);
        OpenSystem& system = system_for(
            std::ranges::any_of(leads, &Embedding::is_bordered) ? Purpose::bordered : Purpose::plain);
        const Complex energy = along + Complex(shift, std::exchange(device_was_singular, true) ? shift : 0);
        green.emplace(Green{system.entries(), energy, std::move(leads), occupations_for(model_, point)})
            .shift = shift;
        tick_();
        if (model_.is_dephased() && !model_.is_coupled()) {
          failure = solve_dephased(system, needs, *green, tick_);
        } else {
          solve_directly(system, needs, scattering, *green);
        }
      });
    } catch (const Error& error) {
      if (error.failure() != Failure::numerical) throw;
      cause = error.what();
      continue;
    }
    if (green && !failure) return std::move(*green);
    cause = failure.value_or("");
    break;
  }
  const std::string above = point.energy.imag() != 0 ? fmt::format(" + {}i", point.energy.imag()) : "";
  const std::string at_k =
      model_.kpoints.size() > 1 ? fmt::format(" and k = ({}, {})", subsystem.k[0], subsystem.k[1]) : "";
  throw Error(Failure::numerical,
              fmt::format("at E = {}{} eV{}, {}", point.energy.real(), above, at_k, cause));
}

void PointSolver::solve_directly(OpenSystem& system, const Needs& needs, const Scattering& scattering,
                                 Green& green) const {
  OpenSystem::Factors factors = system.factor(green.energy, green.leads, scattering.retarded);
  tick_();
  if (model_.is_coupled()) {
    green.lesser = factors.lesser(green.occupations, scattering.in, &green.retarded);
  } else {
    // Gr first: its residual is the sharper test of the factors.
    if (needs.retarded) green.retarded = factors.retarded();
    tick_();
    if (needs.lesser) green.lesser = factors.lesser(green.occupations);
  }
  tick_();
  if (needs.lead_dos) green.lead_dos = factors.lead_dos();
  if (needs.states) green.states = factors.states();
  green.lost_digits = factors.has_lost_digits();
}

}  // namespace findgf::transport
