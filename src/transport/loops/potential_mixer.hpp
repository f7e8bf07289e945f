#pragma once

#include <optional>

#include "transport/scattering/anderson.hpp"

namespace findgf::transport {

/// Anderson mixing for a map that is smooth only in pieces. The density jumps as a level sinks below a lead's
/// band, or as its integral is refined, and steps across such a jump would mislead all later ones. So it
/// starts afresh when the residual grows much, or is twice in a row far from the one that they foretold.
/// Every call is collective.
class PotentialMixer {
 public:
  using Vector = std::vector<double>;

  explicit PotentialMixer(const parallel::Communicator& all);

  /// If it `follows_flow`, a step against the way to the image gives place to a short one along that way.
  Vector next(const Vector& potential, const Vector& image, bool follows_flow = false);
  /// The map is now a slightly different one, with much the same derivative.
  void skip();
  void forget();

 private:
  struct Step {
    Vector image;
    double residual;  ///< its length
    double foretold;  ///< of the next
  };
  [[nodiscard]] double distance(const Vector& from, const Vector& to) const;

  const parallel::Communicator& all_;
  Anderson<double> anderson_;
  std::optional<Step> last_;
  std::optional<double> gain_;  // by which the map has stretched the first step
  int misses_ = 0;              // in a row
};

}  // namespace findgf::transport
