#pragma once

// Where scattering joins the points, a job with no energies still gets its spectra.

#include "transport/model/problem.hpp"

namespace findgf::transport {

bool wants_spectra(const Problem& problem);

/// On an even grid from about `low` to `high`, or else to some kT above the chemical potentials. It takes few
/// ladders whose rungs are `step` apart, and the grids of a sweep lie on one lattice.
Problem with_chosen_energies(const Problem& problem, double step, double low,
                             std::optional<double> high = {});

}  // namespace findgf::transport
