#pragma once

// With f̄ the mean of the leads' occupations and Aₗ = Gr Γₗ Gr†,
//
//     −i G< = f̄ · i(Gr − Gr†) + Σₗ (fₗ − f̄) Aₗ
//
// The first term is analytic above the real axis, and goes by poles or a contour. The second lives in the
// bias window. The biases of a sweep share the points, and each has its occupations in its weights.

#include "transport/evaluator/spectrum_floor.hpp"
#include "transport/integrals/domain.hpp"
#include "transport/quadrature/knots.hpp"

namespace findgf::transport {

/// Whether states count that all leads fill alike.
bool counts_filled_states(const Problem& problem);
bool needs_floor(const Problem& problem);

/// For any device without phonons.
class WindowDomain final : public Domain {
 public:
  /// How a loop's last integral has ended.
  struct Memory {
    double tail = 0;
    std::map<int, Layout> layouts;  ///< by family
  };

  WindowDomain(const Stage& stage, const std::optional<SpectrumFloor::Bound>& floor, const Memory& memory);
  [[nodiscard]] Memory memory_of(std::span<const Panel> panels) const;

  std::vector<Panel> first_panels() override;
  [[nodiscard]] std::span<const Contour::Pole> poles() const override { return contour_.poles; }
  [[nodiscard]] int points_spent() const override { return floor_ ? floor_->factorisations : 0; }
  [[nodiscard]] ByIntegral hidden_in(const PanelSum& sum, const Reservoirs& bias) const override;
  [[nodiscard]] double beyond(Goal goal, const PanelSum& total) const override;
  std::optional<std::vector<Panel>> sharpen_poles(Allowances allowed) override;
  [[nodiscard]] bool grows_as_a_whole() const override { return false; }
  std::vector<Panel> lengthen(Allowances allowed, const PanelSum& total,
                              std::span<const Panel> present) override;

 private:
  /// With the accuracy in hand.
  void make_contour();
  [[nodiscard]] std::vector<Panel> contour_panels() const;
  [[nodiscard]] double in_tails(Goal goal) const;
  [[nodiscard]] double from_poles(Goal goal) const;
  [[nodiscard]] bool has_window() const;
  [[nodiscard]] std::array<double, 2> window() const;
  void add_tails(std::vector<Panel>& panels) const;
  void add_window(std::array<double, 2> range, std::vector<Panel>& panels);

  const Stage& stage_;
  const Problem& problem_;
  std::optional<SpectrumFloor::Bound> floor_;
  const Memory& memory_;
  double accuracy_ = 0;  // of its poles
  Contour contour_;
  double tail_;  // in kT
};

}  // namespace findgf::transport
