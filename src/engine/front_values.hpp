#pragma once

// Where the passes get a step's own entries from, and leave its results. The values may be single numbers or
// blocks, and the passes do not know which. On a shared front, add() and read() are collective.
// Threads call them for several steps at once.

#include "engine/factors.hpp"

namespace findgf::engine {

class EntriesOfA {
 public:
  virtual ~EntriesOfA() = default;
  [[nodiscard]] virtual bool are_real(const Step& step) const = 0;
  virtual void add(const Step& step, const StepFactor& factor, const View& front, Form form) const = 0;
  /// The step comes next.
  virtual void expect(const Step& /*step*/) const {}
};

/// One of the two Hermitian matrices in Σ = H₁ + i H₂. The passes know Hermitian ℛ alone, since Σ< nearly
/// always is one of the two.
class EntriesOfSigma {
 public:
  enum class Own { zero, diagonal, full };

  virtual ~EntriesOfSigma() = default;
  /// Which of a step's entries on this rank can be other than zero.
  [[nodiscard]] virtual Own own(const Step& step) const = 0;
  /// To the lower triangle.
  virtual void add(const Step& step, const StepFactor& factor, const View& front) const = 0;
};

class Outputs {
 public:
  virtual ~Outputs() = default;
  /// The first front is Gr's, in A's form. A Hermitian one follows for each part of a Σ.
  virtual void read(const Step& step, const StepFactor& factor, std::span<const Block> fronts, Form form) = 0;
  /// The step is being worked on.
  virtual void expect(const Step& /*step*/) const {}
};

}  // namespace findgf::engine
