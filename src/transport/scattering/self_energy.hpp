#pragma once

#include "transport/green/point_solver.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// What acts on the electrons inside the device, beside the contacts.
class SelfEnergy {
 public:
  /// Names points that have their work in common: a family, and an energy.
  using Bundle = std::pair<int, double>;
  using Take = std::function<void(std::size_t point, const Record&)>;

  SelfEnergy() = default;
  SelfEnergy(const SelfEnergy&) = delete;
  SelfEnergy& operator=(const SelfEnergy&) = delete;
  virtual ~SelfEnergy() = default;

  [[nodiscard]] virtual std::optional<Bundle> bundle_of(const Problem& /*problem*/,
                                                        const Point& /*point*/) const {
    return std::nullopt;
  }
  /// Gives the records of one point, of some of one bundle, or of a stack of one kind and subsystem.
  /// Collective over the solver's group.
  virtual void solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
                     const Take& take) = 0;
  /// Is told of every batch on all ranks, with the points that have come from checkpoints.
  virtual void learn(const PointTable& /*table*/) {}
  /// The next points may start from the solutions so far. Collective over all ranks.
  virtual void begin_round() {}
  /// Of the Born iteration in hand, if any.
  [[nodiscard]] virtual int iteration() const { return 0; }
};

/// None at all.
class Ballistic final : public SelfEnergy {
 public:
  void solve(PointSolver& solver, const Problem& problem, std::span<const Point> points,
             const Take& take) override;
};

/// One on a rank's sites. Both are empty for none.
struct LocalSigma {
  std::vector<Complex> retarded;
  std::vector<double> in;  ///< Σ< / i
};

}  // namespace findgf::transport
