#pragma once

#include <findgf/transport.hpp>

namespace findgf::transport {

/// The steps from a solved bias to another. One that fails is halved, and an easy one lets the next be twice
/// as long.
class BiasPath {
 public:
  /// Past a well, a long step may land on a solution that raising the bias would never reach.
  BiasPath(Bias start, Bias goal, bool has_well);

  /// All leads at the first one's chemical potential.
  static Bias equilibrium_for(const Bias& bias);
  /// The second step's length over the first's, if it goes on in the same direction and is at most twice as
  /// long; else 0.
  static double growth_in_a_row(const Bias& first, const Bias& second, const Bias& third);

  /// Where the present step ends.
  [[nodiscard]] Bias bias() const;
  [[nodiscard]] bool is_last() const { return done_ + step_ > 1 - 1e-9; }
  [[nodiscard]] bool is_shortest() const { return step_ <= shortest_ || is_lost_; }
  /// Its length over that of the step before, or 0 if there was none.
  [[nodiscard]] double growth() const {
    return taken_ > 0 && !is_lost_ ? std::min(step_, 1 - done_) / taken_ : 0;
  }
  /// The shortest step has failed, and the rest is taken at once.
  [[nodiscard]] bool is_lost() const { return is_lost_; }

  void advance(bool was_easy);
  void retreat();

 private:
  Bias start_;
  Bias goal_;
  // These are shares of the way.
  double longest_ = 1;
  double shortest_ = 1;
  double step_;
  double done_ = 0;
  double taken_ = 0;
  bool is_lost_ = false;
};

}  // namespace findgf::transport
