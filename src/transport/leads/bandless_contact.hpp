#pragma once

#include "transport/leads/contact.hpp"
#include "transport/model/model.hpp"

namespace findgf::transport {

/// A wide band, or a Σr that the host's function gives.
class BandlessContact final : public Contact {
 public:
  /// A potential `shift`s the function's energies.
  BandlessContact(const Terminal& terminal, const Bandless& given, double shift)
      : terminal_(terminal), given_(given), shift_(shift) {}

  Embedding at(Complex energy, bool with_overlap) override;
  Embedding broadened_at(double energy) override;
  Bands bands(const Communicator& all, double low, double high) override;
  /// A tail holds no level of its own.
  bool is_below_bands(double energy) override { return given_.has_tails() || energy < lowest_edge(); }
  [[nodiscard]] bool may_have_poles() const override { return false; }

 private:
  [[nodiscard]] double lowest_edge() const;
  [[nodiscard]] Embedding wide_band() const;

  const Terminal& terminal_;
  const Bandless& given_;
  double shift_;
};

}  // namespace findgf::transport
