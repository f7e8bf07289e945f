#pragma once

#include "transport/green/green.hpp"
#include "transport/green/point.hpp"

namespace findgf::transport {

/// A at one point, ready to give Green's functions on its system's entries. It is good until the system turns
/// to another point, and while the leads live. Every call is collective over a group of ranks.
class Factors {
 public:
  Factors() = default;
  Factors(const Factors&) = delete;
  Factors& operator=(const Factors&) = delete;
  virtual ~Factors() = default;

  [[nodiscard]] virtual std::vector<Complex> retarded() = 0;
  /// G< from the leads' channels alone.
  [[nodiscard]] virtual std::vector<Complex> lesser(std::span<const double> occupations) = 0;
  /// With Σ< = i·in_scattering on the sites too. Gr comes at no further cost, if there is a place for it.
  [[nodiscard]] virtual std::vector<Complex> lesser(std::span<const double> occupations,
                                                    std::span<const double> in_scattering,
                                                    std::vector<Complex>* retarded) = 0;

  /// Adds the leads' states and what they feed if they are needed, and whether any call so far has lost
  /// digits.
  void add_channels(const Needs& needs, Green& green) {
    for (std::size_t lead = 0; lead < green.leads.size() && needs.fed; ++lead) {
      std::vector<double> occupations(green.leads.size());
      occupations[lead] = 1;
      green.fed.push_back(lesser(occupations));
    }
    if (needs.states) green.states = states();
    green.lost_digits = has_lost_digits();
  }

 private:
  [[nodiscard]] virtual States states() = 0;
  [[nodiscard]] virtual bool has_lost_digits() = 0;
};

}  // namespace findgf::transport
