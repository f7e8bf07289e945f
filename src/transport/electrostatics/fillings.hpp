#pragma once

#include "transport/electrostatics/electrostatics.hpp"

namespace findgf::transport {

/// The middle of the widest gap near its mu, in the bands of the first lead that has any. Throws if there is
/// none. Collective.
double level_in_gap(const Communicator& all, const Model& model, const Options& options);

/// Each orbital's electrons in equilibrium, against the chemical potential. It has the levels around the one
/// at which the device is neutral, and goes on straight beyond them. Its arrays are on an even stretch.
class Fillings {
 public:
  /// For orbitals that are neutral with so many electrons. Throws if they cannot hold those. Collective.
  Fillings(const Communicator& all, const Model& model, const Equilibria& equilibria,
           std::span<const double> neutral);

  /// The electrons, and their derivative.
  [[nodiscard]] std::array<double, 2> at(std::size_t orbital, double level) const;
  /// The level between two at which an orbital is nearest to having so many.
  [[nodiscard]] double level_for(std::size_t orbital, double electrons, double low, double high) const;
  [[nodiscard]] double neutral_level() const { return neutral_level_; }
  /// Over which the derivative changes.
  [[nodiscard]] double step() const { return step_; }

 private:
  double step_;
  double first_ = 0;  // level
  double neutral_level_ = 0;
  std::size_t levels_ = 0;
  std::vector<double> table_;  // orbital × level
};

}  // namespace findgf::transport
