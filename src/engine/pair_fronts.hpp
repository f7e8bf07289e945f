#pragma once

// Between fronts and values that are kept pair by pair.

#include "engine/front_values.hpp"

namespace findgf::engine {

class PairsOfA final : public EntriesOfA {
 public:
  explicit PairsOfA(const PairValues& a) : a_(a) {}

  [[nodiscard]] bool are_real(const Step& step) const override;
  void add(const Step& step, const StepFactor& factor, const View& front, Form form) const override;
  void expect(const Step& step) const override { prefetch(a_, step.entries); }

 private:
  const PairValues& a_;
};

class PairsOfSigma final : public EntriesOfSigma {
 public:
  explicit PairsOfSigma(HermitianPart part) : part_(part) {}

  [[nodiscard]] Own own(const Step& step) const override;
  void add(const Step& step, const StepFactor& factor, const View& front) const override;

 private:
  HermitianPart part_;
};

/// Sets the pairs that this rank computes, and leaves the others.
class PairOutputs final : public Outputs {
 public:
  /// G< of one Hermitian part of a Σ, which is `phase` times a Hermitian matrix.
  struct LesserPart {
    std::span<PairValue> values;
    Complex phase;
    bool adds;  ///< to that of the other part
  };

  explicit PairOutputs(std::span<PairValue> gr, std::span<const LesserPart> parts = {})
      : gr_(gr), parts_(parts) {}

  void read(const Step& step, const StepFactor& factor, std::span<const Block> fronts, Form form) override;
  void expect(const Step& step) const override;

 private:
  void read(std::span<const Entry> outputs, const StepFactor& factor, std::span<const Block> fronts,
            Form form) const;

  std::span<PairValue> gr_;
  std::span<const LesserPart> parts_;
};

}  // namespace findgf::engine
