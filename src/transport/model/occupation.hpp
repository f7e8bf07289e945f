#pragma once

#include <complex>

namespace findgf::transport {

inline constexpr double boltzmann = 8.617333262e-5;   ///< eV/K
inline constexpr double kinetic_unit = 0.0380998212;  ///< ħ²/2mₑ in eV nm²

/// 1 / (1 + exp(excess / kT)), also for kT = 0.
double fermi(double excess, double kt);

/// Fermi's function summed over `dimensions` directions of free motion, from −2 to 4: kT^(d/2) times the
/// Fermi–Dirac integral of order d/2 − 1. For each nm of each, it lacks a factor √(m / 2πħ²). With two
/// dimensions fewer it is the negative of its own derivative, which needs kT > 0.
double supply(int dimensions, double excess, double kt);

/// The same for 1 or 2 dimensions, continued from the real axis. The branch points at ±iπkT have their cuts
/// straight away from that axis.
std::complex<double> supply(int dimensions, std::complex<double> excess, double kt);

}  // namespace findgf::transport
