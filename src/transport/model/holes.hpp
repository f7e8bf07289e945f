#pragma once

// The leads of a Bogoliubov–de Gennes model, whose energies count from the condensate's chemical potential.

#include "transport/model/model.hpp"

namespace findgf::transport {

/// Finds the partner of each lead of holes, and gives it its reservoir. Throws if the job cannot have holes.
void pair_holes(const Job& job, Model& model);

/// The leads' chemical potentials, with each of holes opposite to its electrons'.
std::vector<double> with_holes_tied(const Model& model, std::span<const double> mu);

}  // namespace findgf::transport
