#include "transport/scattering/self_energy.hpp"

#include "transport/observables/needs.hpp"
#include "transport/observables/observables.hpp"

namespace findgf::transport {

void Ballistic::solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
                      const Take& take) {
  const Point& point = points.front();
  const Needs needs = needs_of(problem, point.kind);
  const bool with_eta = point.kind == Point::spectrum && problem.model.has_eta();
  solver.solve(
      problem, {point.subsystem, point.energy, needs.density && problem.model.overlaps_leads, with_eta}, {},
      [&](const OpenSystem::Factors& factors, Green& green) {
        green.stands_for_mirror = with_eta && problem.subsystems()[point.subsystem].kpoints.size() > 1;
        // Gr first: its residual is the sharper test of the factors.
        if (needs.retarded) green.retarded = factors.retarded();
        for (std::vector<double>& occupations : fillings_at(problem, point)) {
          Filled& part = green.parts.emplace_back(Filled{std::move(occupations)});
          solver.tick();
          if (needs.lesser) part.lesser = factors.lesser(part.occupations);
        }
        solver.tick();
        factors.add_channels(needs, green);
        take(0, observe(problem, point, needs, green));
      });
}

}  // namespace findgf::transport
