#pragma once

#include "transport/model/hash.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

/// Turns a density into the next potential. Arrays are on an even stretch of the orbitals, and every call is
/// collective.
class Electrostatics {
 public:
  using Vector = std::vector<double>;

  struct Guess {
    Bias bias;
    Vector potential;
    Vector density;  ///< that it leads to
  };

  Electrostatics() = default;
  Electrostatics(const Electrostatics&) = delete;
  Electrostatics& operator=(const Electrostatics&) = delete;
  virtual ~Electrostatics() = default;

  /// From a solution at another bias, if there is one.
  virtual Vector first_guess(const Bias& bias, const Guess* near) = 0;
  virtual Vector next(const Guess& state) = 0;
  /// As Calculator::set_potential() takes them.
  [[nodiscard]] virtual std::vector<Vector> on_leads(const Vector& potential) const = 0;
  /// Whether charge can pile up between two barriers, so that one bias may have several solutions.
  [[nodiscard]] virtual bool has_well(const Bias& /*bias*/, const Vector& /*potential*/) { return false; }
  /// The worst end's net charge, over its donors.
  [[nodiscard]] virtual double imbalance(const Guess& /*state*/) { return 0; }
  /// Of a solution.
  virtual void warn(const Guess& /*state*/, Results& /*results*/) {}
  /// For old_sweep_fingerprints().
  virtual void add_materials(Hash& /*hash*/) const {}
};

/// The host's own, or else Poisson's equation on the grid. It keeps references.
std::unique_ptr<Electrostatics> make_electrostatics(const Communicator& all, const Model& model,
                                                    const Poisson& poisson, const Options& options);

/// The gates are the first electrodes, and the leads follow. U is an electrode's offset less this.
inline double voltage_of(const Bias& bias, std::size_t electrode) {
  const std::size_t gates = bias.voltages.size();
  return electrode < gates ? bias.voltages[electrode] : -bias.mu[electrode - gates];
}

/// How far a value lies below the highest on both of its sides, at most.
double deepest_dip(std::span<const double> profile);

/// Of values on an even stretch, for each lead a list of one. Collective.
std::vector<std::vector<double>> means_on_terminals(const Communicator& all, const Model& model,
                                                    std::span<const double> values);

/// From the layout of Results::density to an even stretch, and back. Collective.
std::vector<double> to_even(const Communicator& all, const Model& model, std::span<const double> values);
std::vector<double> to_results(const Communicator& all, const Model& model, std::span<const double> values);

}  // namespace findgf::transport
