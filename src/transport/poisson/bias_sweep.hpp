#pragma once

#include "transport/poisson/self_consistency.hpp"

namespace findgf::transport {

/// Whether a job needs a BiasSweep, if only of one point.
bool sweeps_bias(const Job& job);

/// Solves a job at every combination of its voltages. Every call is collective.
class BiasSweep {
 public:
  BiasSweep(Calculation& calculation, const Job& job);

  /// Of all that a bias point's solution depends on, but for the voltages.
  [[nodiscard]] std::uint64_t fingerprint();
  [[nodiscard]] std::vector<std::string> gate_names() const;

  Results run(std::span<const double> energies, const StateStore& states);

 private:
  /// A gate's voltage or a lead's mu.
  struct Axis {
    std::string name;
    std::vector<double> values;
    bool is_swept;
  };
  [[nodiscard]] std::vector<Bias> combinations() const;
  [[nodiscard]] std::string text_of(const Bias& bias) const;
  Results solve(const Bias& bias, std::span<const Results> done, const Calculation::Request& request);
  [[nodiscard]] std::vector<TransferCurve> transfer_curves(std::span<const Results> points) const;
  [[nodiscard]] Results gathered(std::vector<Results> points) const;

  Calculation& calculation_;
  const Model& model_;
  std::vector<Axis> axes_;  // the gates first
  std::size_t gates_ = 0;
  std::optional<SelfConsistency> loop_;
  double tolerance_ = 0;
};

}  // namespace findgf::transport
