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
  if (point.kind != Point::spectrum) return deviations_at(model, point.energy.real());
  std::vector<double> occupations;
  for (const Contact& contact : model.contacts)
    occupations.push_back(contact.occupation(point.energy.real()));
  return occupations;
}

}  // namespace

PointSolver::PointSolver(const Communicator& comm, const Communicator& alike, const Model& model,
                         const DeviceRows& rows, const Options& options, std::function<void()> tick)
    : comm_(comm), model_(model), rows_(rows), options_(options), tick_(std::move(tick)) {
  alike.together([&] {
    comm.together([&] {
      plain_bytes_ = plain_.emplace(comm, model, rows, options, Purpose::plain, &alike).solve_bytes();
    });
  });
  leads_ = std::make_unique<Leads>(comm, model, options);
}

double PointSolver::overhead_bytes(const Model& model, int group_size) {
  const double iterations = model.is_dephased() ? sizeof(double) * dephasing_doubles_per_site : 0;
  return (170.0 * static_cast<double>(model.size + model.bond_count) + (100 + iterations) * model.size) /
         group_size;
}

double PointSolver::spare_bytes() const {
  return static_cast<double>(options_.memory_limit -
                             (leads_->may_have_poles() ? bordered_over_plain : 1) * plain_bytes_);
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
Green PointSolver::solve(const Point& point) {
  const Needs needs(model_, point.kind);
  std::string cause;
  bool device_was_singular = false;
  for (const double step : shifts) {
    const double shift = step * model_.energy_scale;
    std::optional<Green> green;
    std::optional<std::string> failure;
    try {
      comm_.together([&] {
        std::vector<Embedding> leads = leads_->at(point.energy + shift);
        OpenSystem& system = system_for(
            std::ranges::any_of(leads, &Embedding::is_bordered) ? Purpose::bordered : Purpose::plain);
        const Complex energy =
            point.energy + Complex(shift, std::exchange(device_was_singular, true) ? shift : 0);
        green.emplace(Green{system.entries(), energy, std::move(leads), occupations_for(model_, point)})
            .shift = shift;
        tick_();
        if (model_.is_dephased()) {
          failure = solve_dephased(system, needs, *green, tick_);
        } else {
          solve_ballistic(system, needs, *green);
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
  throw Error(Failure::numerical, fmt::format("at E = {}{} eV, {}", point.energy.real(), above, cause));
}

void PointSolver::solve_ballistic(OpenSystem& system, const Needs& needs, Green& green) const {
  const OpenSystem::Factors factors = system.factor(green.energy, green.leads);
  tick_();
  // Gr first: its residual is the sharper test of the factors.
  if (needs.retarded) green.retarded = factors.retarded();
  tick_();
  if (needs.lesser) green.lesser = factors.lesser(green.occupations);
  tick_();
  if (needs.states) green.states = factors.states();
  green.lost_digits = factors.has_lost_digits();
}

}  // namespace findgf::transport
