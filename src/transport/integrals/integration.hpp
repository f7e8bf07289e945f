#pragma once

// With f̄ the mean of the leads' occupations and Aₗ = Gr Γₗ Gr†,
//
//     −i G< = f̄ · i(Gr − Gr†) + Σₗ (fₗ − f̄) Aₗ
//
// The first term is analytic above the real axis, and goes by a contour. The second lives in the bias window.
// Both are cut into panels, of which the worst are cut again in rounds, so that the points do not depend on
// the ranks. The biases of a sweep share the points, and each has its occupations in its weights.

#include "transport/green/spectrum_floor.hpp"
#include "transport/integrals/stage.hpp"

namespace findgf::transport {

/// All integrals of all the stage's biases, to the request's tolerance. Collective.
void integrate(const Stage& stage, const std::optional<SpectrumFloor::Bound>& floor);

bool needs_floor(const Problem& problem);

}  // namespace findgf::transport
