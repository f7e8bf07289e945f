#pragma once

#include "transport/loops/divisions.hpp"

namespace findgf::transport {

/// Whether a job needs a BiasSweep, if only of one point.
bool sweeps_bias(const Job& job);
/// Whether its biases can share their points, since nothing but the occupations tells them apart.
bool shares_points(const Model& model, const Job& job);

/// Solves a job at every combination of its voltages. Every call is collective.
class BiasSweep {
 public:
  BiasSweep(Calculation& calculation, const Model& model, const Job& job);

  /// For a job that shares_points(): the sets of leads that are filled alike at every bias. A lead that is
  /// not swept has the chemical potential that it has in `fixed`.
  [[nodiscard]] std::vector<std::vector<std::size_t>> feeders(const Reservoirs& fixed) const;
  [[nodiscard]] Fingerprints old_fingerprints(const Problem& problem) const;
  [[nodiscard]] std::vector<std::string> gate_names() const;

  Results run(const Problem& problem, const Journal& journal);

 private:
  /// A gate's voltage or a lead's mu.
  struct Voltage {
    std::string name;
    std::vector<double> values;
    bool is_swept;
  };
  [[nodiscard]] std::vector<Bias> combinations(const Reservoirs& fixed) const;
  [[nodiscard]] std::string text_of(const Bias& bias) const;
  std::vector<Results> solve_together(const Problem& problem, std::span<const Bias> biases,
                                      const Journal& journal);
  std::vector<Results> solve_in_turn(const Problem& problem, std::span<const Bias> biases,
                                     const Journal& journal);
  /// Side by side, if there are several.
  std::vector<Results> solve(const Problem& problem, std::span<const Divisions::Task> tasks,
                             const StateStore& states, std::optional<Divisions>& divisions);
  [[nodiscard]] Results gathered(const Problem& problem, std::vector<Results> points) const;

  Calculation& calculation_;
  const Model& model_;
  std::vector<Voltage> axes_;  // the gates first
  std::size_t gates_ = 0;
  BiasSolver solver_;
};

}  // namespace findgf::transport
