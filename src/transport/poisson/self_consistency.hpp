#pragma once

#include "transport/poisson/electrostatics.hpp"
#include "transport/poisson/grid_jitter.hpp"
#include "transport/run/calculation.hpp"

namespace findgf::transport {

/// The loop between the density and the potential at one bias. Every call is collective.
class SelfConsistency {
 public:
  using State = Electrostatics::State;

  SelfConsistency(Calculation& calculation, Poisson poisson);

  /// Starts from `near`, a solution at another bias, if there is one. If that fails, it comes from there in
  /// smaller steps. If that fails too, the results are marked.
  Results solve(const Bias& bias, const State* near, const Calculation::Request& request);

  void identify(Hash& hash) const;

 private:
  struct Attempt {
    double tolerance;
    double damping;
    bool is_last_step;  ///< to the bias itself, so that all results are needed, and kept
  };
  /// Leaves its last state, and sets the error.
  std::optional<Results> attempt(State& state, const Attempt& settings, const Calculation::Request& request);
  void save(const State& state, const StateStore& states) const;
  Results evaluate(State& state, const Calculation::Request& request, std::optional<double> rough_tolerance);
  std::optional<Results> approach(State& state, const State* near, const Calculation::Request& request);

  Calculation& calculation_;
  const Communicator& all_;
  const Model& model_;
  Poisson poisson_;
  std::unique_ptr<Electrostatics> electrostatics_;
  Convergence convergence_;  // of the bias in hand
  GridJitter jitter_;        // of its last attempt
  std::string failure_;      // of its last solve, if numerical
};

}  // namespace findgf::transport
