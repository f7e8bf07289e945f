#include "transport/scattering/self_energy.hpp"

#include "transport/observables/needs.hpp"
#include "transport/observables/observables.hpp"

namespace findgf::transport {

void Ballistic::solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
                      const Take& take) {
  const Needs needs = needs_of(problem, points.front().kind);
  const bool with_eta = points.front().kind == Point::spectrum && problem.model.has_eta();
  std::vector<PointSolver::Place> places;
  for (const Point& point : points)
    places.push_back({point.subsystem, point.energy, needs.density && problem.model.overlaps_leads, with_eta,
                      needs.bonds});
  if (problem.state.hamiltonian->basis || (solver.has_stacks() && points.front().kind != Point::spectrum)) {
    std::vector<LeadFillings> fillings;
    for (const Point& point : points) {
      LeadFillings& own = fillings.emplace_back(needs.lesser ? fillings_at(problem, point) : LeadFillings());
      if (needs.fed) std::ranges::copy(each_lead_full(), std::back_inserter(own));
    }
    solver.solve_ahead(problem, places, fillings, needs.states);
  }
  for (std::size_t k = 0; k < points.size(); ++k) {
    const Point& point = points[k];
    solver.solve(problem, places[k], {}, [&](Factors& factors, Green& green) {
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
      take(k, observe(problem, point, needs, green));
    });
  }
}

}  // namespace findgf::transport
