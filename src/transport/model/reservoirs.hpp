#pragma once

#include <span>
#include <vector>

#include "transport/model/occupation.hpp"

namespace findgf::transport {

/// What fills a lead.
struct Reservoir {
  double mu = 0;
  double temperature = 0;

  [[nodiscard]] double kt() const { return boltzmann * temperature; }
  bool operator==(const Reservoir&) const = default;
};

/// Those of all leads, at one bias.
struct Reservoirs {
  std::vector<Reservoir> leads;
  int dimensions = 0;  ///< the free directions that their occupations sum over

  [[nodiscard]] Reservoirs with_mu(std::span<const double> mu) const;
  [[nodiscard]] std::vector<double> mu() const;

  [[nodiscard]] double occupation(std::size_t lead, double energy) const {
    return supply(dimensions, energy - leads[lead].mu, leads[lead].kt());
  }
  [[nodiscard]] std::vector<double> occupations(double energy) const;
  /// In the mean of the occupations.
  [[nodiscard]] double share_of(const Reservoir& reservoir) const;
  /// Each one less the mean of them all, with all its digits also where they are near 1.
  [[nodiscard]] std::vector<double> deviations(double energy) const;
  [[nodiscard]] double largest_deviation(double energy) const;
  /// The deviations of the energy that the electrons bring, counted from `zero`. Their free motion adds to
  /// it.
  [[nodiscard]] std::vector<double> heat_deviations(double energy, double zero) const;
  /// (E − μ)ⁿ (−df/dE) of the first lead, were it at the mean chemical potential; 0 at 0 K. The free motion
  /// adds to E here too.
  [[nodiscard]] double thermal_window(double energy, int power = 0) const;

  /// Whether the occupations differ.
  [[nodiscard]] bool is_biased() const;
  [[nodiscard]] double mean_mu() const;
  [[nodiscard]] double lowest_mu() const;
  [[nodiscard]] double highest_mu() const;
  [[nodiscard]] double coldest_kt() const;
  [[nodiscard]] double warmest_kt() const;

  bool operator==(const Reservoirs&) const = default;
};

}  // namespace findgf::transport
