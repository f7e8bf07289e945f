#pragma once

#include "transport/electrostatics/electrostatics.hpp"
#include "transport/loops/calculation.hpp"

namespace findgf::transport {

/// The device with no scattering.
Model ballistic_twin(const Model& model);
/// For a model's density alone, as `request` would have it.
Problem density_problem(const Model& model, Request request);

/// The twin's, in the memory that `calculation` leaves. It keeps references.
Equilibria equilibria_of(const Calculation& calculation, const Model& model);

}  // namespace findgf::transport
