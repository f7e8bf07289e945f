#pragma once

#include "transport/model/model.hpp"
#include "transport/scattering/modes.hpp"

namespace findgf::transport {

/// What passes through one rung of a ladder.
struct RungTraffic {
  bool is_open = false;  ///< a lead has a channel
  double offered = 0;    ///< the electrons that come in
  double dos = 0;
};

struct FillingError {
  double error = 0;
  double energy = 0;
};

/// A level far from the leads' bands is fed through a chain of phonons. Where that chain carries little more
/// than the `unseen` rest of the leads' currents, the level keeps much of the occupation that it has started
/// with. This estimates the worst such error.
FillingError filling_behind_bottlenecks(const Model& model, const Reservoirs& bias, const PhononModes& modes,
                                        std::span<const double> energies, std::span<const RungTraffic> rungs,
                                        double unseen);

}  // namespace findgf::transport
