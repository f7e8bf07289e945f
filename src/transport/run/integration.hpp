#pragma once

// With f̄ the mean of the leads' occupations and Aₗ = Gr Γₗ Gr†,
//
//     −i G< = f̄ · i(Gr − Gr†) + Σₗ (fₗ − f̄) Aₗ
//
// The first term is analytic above the real axis, and goes by a contour. The second lives in the bias window.
// Both are cut into panels, of which the worst are cut again in rounds, so that the points do not depend on
// the ranks.

#include "transport/green/spectrum_floor.hpp"
#include "transport/run/energy_sweep.hpp"

namespace findgf::transport {

/// The density, the currents and the linear conductance, to the model's tolerance. Collective.
void integrate(Stage& stage, const std::optional<SpectrumFloor::Bound>& floor);

bool needs_floor(const Model& model);

}  // namespace findgf::transport
