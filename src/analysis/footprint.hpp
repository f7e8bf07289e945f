#pragma once

#include "analysis/plan.hpp"

namespace findgf::analysis {

inline constexpr double complex_bytes = sizeof(Complex);

/// The bytes that a rank needs, beyond its plan and its values.
struct Footprint {
  double factors = 0;
  double sigma_factors = 0;  ///< what the pass for ℛ keeps
  double retarded_workspace = 0;
  double lesser_workspace = 0;
};

/// From a dry run of the passes over a rank's steps, which are steps[k] for each k in `mine`.
Footprint footprint_of(std::span<const Step> steps, std::span<const int> mine, bool symmetric, bool lesser);

/// The bytes that a solve with so many Σ at once adds to what a rank holds after the analysis.
double solve_bytes(const Footprint& footprint, double pairs, int sigmas, int threads = 1);

}  // namespace findgf::analysis
