#pragma once

// What a solved point says of the leads' channels. Arrays over pairs of leads are to × from.

#include "transport/green/green.hpp"

namespace findgf::transport {

/// Tr(Γ_to Gr Γ_from Gr†).
std::vector<double> transmission(const Green& green);

std::vector<double> transmission_eigenvalues(const Green& green, const Observables& wanted);
std::vector<double> shot_noise(const Green& green, const Observables& wanted);
std::vector<double> reflection(const Green& green, const Observables& wanted);
std::vector<double> bulk_transmission(const Green& green, const Observables& wanted);

}  // namespace findgf::transport
