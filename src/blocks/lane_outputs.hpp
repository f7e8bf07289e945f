#pragma once

#include "blocks/lane_group.hpp"

namespace findgf::blocks {

/// Takes a group's results from the fronts to the caller's blocks, and checks each lane on the way.
class LaneOutputs {
 public:
  /// One Σ, with the Hermitian parts whose results, times their phases, add up to its G<.
  struct Sigma {
    std::span<const LaneSource> parts;
    std::span<const Complex> phases;
  };

  /// `results` are for Gr, and then for each Σ. If they `outgrow_cache`, they go past it, and so are not read
  /// first.
  LaneOutputs(const LaneGroup& group, LaneSource a, std::span<const Sigma> sigmas,
              std::span<const Results> results, bool outgrow_cache);

  /// The step is being worked on.
  void expect(const analysis::Step& step) const;
  /// The first front is Gr's, and one follows for each part.
  void read(const analysis::Step& step, std::span<const LaneMatrix> fronts);

  /// For each lane, max |(A Gr)ᵢᵢ − 1|; or infinity if a residual is poor, or if Gr is so large that the
  /// engine might have something to warn of. `growth` is each lane's largest multiplier.
  [[nodiscard]] std::vector<double> residuals(std::span<const double> growth);

 private:
  // The columns that are kept for each row. Each part's sum follows.
  enum Column { sum, peak_of_a, diagonal, first_part };

  void read_block(int slot, int row, int col, std::span<const LaneMatrix> fronts);
  void hand_over(std::size_t result, int slot, const LaneMatrix& values, Complex factor) const;

  const LaneGroup& group_;
  LaneSource a_;
  std::span<const Sigma> sigmas_;
  std::span<const Results> results_;
  bool outgrow_cache_;
  int parts_ = 0;
  LaneBuffer by_row_;
  LaneBuffer room_;                    // for two blocks
  std::vector<double> largest_terms_;  // by front, then lane
};

}  // namespace findgf::blocks
