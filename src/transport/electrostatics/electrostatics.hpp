#pragma once

#include "transport/model/hash.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

inline constexpr double coulomb = 18.09512817;  ///< e²/ε₀ in eV nm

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
  /// Adds the datasets that follow from a solution.
  virtual void describe(const Guess& /*state*/, Results& /*results*/) {}
  /// See Request.
  [[nodiscard]] virtual double share_for_density() const { return 1; }
  /// For old_sweep_fingerprints().
  virtual void add_materials(Hash& /*hash*/) const {}
};

/// Gives the ballistic device's densities with no U, on an even stretch, with all leads at each of some
/// chemical potentials. Collective.
using Equilibria = std::function<std::vector<std::vector<double>>(std::span<const double> levels,
                                                                  double temperature, double tolerance)>;

/// The host's own, or else Poisson's equation on the grid or around the atoms. It keeps references.
std::unique_ptr<Electrostatics> make_electrostatics(const Communicator& all, const Model& model,
                                                    const Poisson& poisson, const Options& options,
                                                    Equilibria equilibria);

/// The gates are the first electrodes, and the leads follow. U is an electrode's offset less this.
inline double voltage_of(const Bias& bias, std::size_t electrode) {
  const std::size_t gates = bias.voltages.size();
  return electrode < gates ? bias.voltages[electrode] : -bias.mu[electrode - gates];
}

inline Error short_circuit(const Terminal& contact) {
  return {Failure::input, "the contact" + contact.owner +
                              " would hold U at a node that a gate or another contact holds too; move them "
                              "apart, or make the mesh finer"};
}

/// How far a value lies below the highest on both of its sides, at most.
double deepest_dip(std::span<const double> profile);

/// From the dopants in each slice, the share of the bias that is likely to fall before it.
std::vector<double> shares_of_resistance(std::vector<double> dopants);

/// One of a Poisson's, on an even stretch. Collective.
std::vector<double> even_table(const Communicator& all, const Model& model, std::span<const double> values,
                               const char* name);
/// Of values on an even stretch, for each lead a list of one. Collective.
std::vector<std::vector<double>> means_on_terminals(const Communicator& all, const Model& model,
                                                    std::span<const double> values);

/// From the layout of Results::density to an even stretch, and back. Collective.
std::vector<double> to_even(const Communicator& all, const Model& model, std::span<const double> values);
std::vector<double> to_results(const Communicator& all, const Model& model, std::span<const double> values);

}  // namespace findgf::transport
