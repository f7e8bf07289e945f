#pragma once

#include "transport/electrostatics/electrostatics.hpp"
#include "transport/loops/calculation.hpp"
#include "transport/loops/potential_mixer.hpp"

namespace findgf::transport {

/// The loop between the density and the potential at one bias. Every call is collective.
class SelfConsistency {
 public:
  using Guess = Electrostatics::Guess;

  SelfConsistency(Calculation& calculation, const Model& model, Poisson poisson);

  /// Finds the solution that is reached from the first of the `starts`, one at another bias, or else from
  /// equilibrium. A second is the one that the first was reached from. If no steps lead there, the results
  /// are marked.
  Results solve(const Problem& problem, const Bias& bias, std::span<const Guess> starts,
                const Journal& journal);

  /// Adds the datasets that follow from its potential and its density.
  void describe(Results& point);

  [[nodiscard]] const Poisson& poisson() const { return poisson_; }
  [[nodiscard]] Fingerprints old_fingerprints(const Problem& problem) const;

 private:
  struct Attempt {
    double tolerance;
    double damping;
    bool is_last_step;          ///< to the bias itself, so that all results are needed
    bool is_hasty = false;      ///< it gives up once it stalls, since a shorter step is cheaper
    bool follows_flow = false;  ///< past the end of a branch, where mixing would go back and forth
  };
  /// Of a twin's density, so that at its first potential it is the one with scattering.
  struct Scaling {
    bool is_on = false;
    std::vector<double> factors{};

    void apply(std::span<const double> first, std::span<double> density);
  };
  /// Leaves its last state, and sets the error.
  std::optional<Results> attempt(const Problem& problem, Guess& state, const Attempt& settings,
                                 const Journal& journal, PotentialMixer& mixer);
  void save(const Guess& state, const StateStore& states) const;
  [[nodiscard]] Problem at(const Problem& problem, const Guess& state) const;
  Results evaluate(const Problem& problem, Guess& state, Journal journal);
  [[nodiscard]] bool is_led_by_twin(const Problem& problem) const;
  /// The twin is the device with no scattering. Gives its self-consistent potential, if it finds that. If the
  /// state has a density, which would `change` U by so much, the twin's is scaled to it.
  std::optional<Electrostatics::Vector> settle_twin(const Problem& problem, Guess state, double change,
                                                    const Journal& journal, const Guess* near = nullptr);
  /// Goes from `near`, or from equilibrium, to the state's bias. The state's potential is a first guess for
  /// that, with which it tries the whole way at once if that is safe, or if it `is_close`.
  std::optional<Results> approach(const Problem& problem, Guess& state, const Guess* near,
                                  const Attempt& last, const Journal& journal, bool is_close);
  /// With a mixer of its own. It says in the convergence whether it has succeeded.
  std::optional<Results> step_to(const Problem& problem, Guess& state, const Attempt& settings,
                                 const Journal& journal);
  /// Corrects a first guess by as much as the last point's was off, if the three biases lie in a row.
  void extrapolate(Guess& state, const Guess& near, const Guess& before);
  /// Whether an end has turned far from neutral, as it does in a false solution.
  [[nodiscard]] bool is_doubtful(const Guess& state, const Guess* from, bool has_well) const;
  void warn_of_leap(bool has_solution);
  /// The potential that an earlier run has left, and the bias on the way to `goal` that it was for.
  std::optional<Guess> load(const Bias& goal, const StateStore& states);

  Calculation& calculation_;
  const Communicator& all_;
  const Model& model_;
  Poisson poisson_;
  std::unique_ptr<Electrostatics> electrostatics_;
  PotentialMixer twin_mixer_;
  Scaling scaling_;
  Convergence convergence_;  // of the bias in hand
  Results remarks_;          // its warnings and notes
  std::string leap_;         // where the path to it was lost, if it was
  bool keeps_states_ = true;
  std::string failure_;  // of its last solve, if numerical
};

}  // namespace findgf::transport
