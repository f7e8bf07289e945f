#pragma once

#include <deque>

#include "transport/scattering/ladder.hpp"

namespace findgf::transport {

/// The ladders that have converged, from which others start. Every group has all those of the earlier rounds,
/// so that a result does not depend on who solves what.
class Starts {
 public:
  /// A rank keeps up to `bytes` of them, on its group's `sites`. Collective.
  Starts(const Communicator& all, const Communicator& group, const Model& model, Stretch sites, double bytes)
      : all_(all),
        group_(group),
        model_(model),
        sites_(sites),
        bytes_(bytes),
        smallest_group_(all.reduced(group.size(), MPI_MIN)) {}

  /// From the nearest that is known; or else with no scattering, and the leads' mean occupation. `step` is
  /// that of the rungs.
  [[nodiscard]] LadderState nearest(const Problem& problem, int family, std::vector<double> energies,
                                    double step) const;

  [[nodiscard]] bool is_empty() const { return known_.empty(); }
  /// It is for the next round.
  void add(LadderState state);
  /// Collective over all ranks.
  void begin_round();
  /// The device has changed, so the ladders so far serve only until there are new ones nearby.
  void grow_old();

 private:
  struct Known {
    LadderState state;
    int age = 0;
  };
  [[nodiscard]] LadderState cold(const Problem& problem, int family, std::vector<double> energies) const;
  [[nodiscard]] double bytes_of(const LadderState& state) const;
  [[nodiscard]] LadderState from(int root, const LadderState* own) const;

  const Communicator& all_;
  const Communicator& group_;
  const Model& model_;
  Stretch sites_;
  double bytes_;
  int smallest_group_;
  std::deque<Known> known_;  // the oldest first
  std::vector<LadderState> fresh_;
  double fresh_bytes_ = 0;
};

}  // namespace findgf::transport
