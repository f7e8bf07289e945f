#pragma once

#include "transport/model/elements.hpp"

namespace findgf::transport {

/// One flavour at one transverse momentum. Without scattering it is a device by itself, and all of a model's
/// have one pattern.
struct Subsystem {
  std::array<double, 2> k{};
  int flavour = 0;
  int family = 0;  ///< the first of the subsystems that scattering joins it with, which are neighbours

  // With phonons, all but the last are for each state of the free motion.
  double weight = 1;           ///< in the spectra
  double filled_weight = 1;    ///< in what goes with the occupations
  double local_weight = 1;     ///< in its flavour's Gᵢᵢ
  double k_weight = 1;         ///< among its flavour's
  std::vector<int> kpoints{};  ///< that it stands for: its own, and by time reversal that at −k
};

struct Model;
/// The flavours in turn, each with the same k-points.
std::vector<Subsystem> subsystems_of(const Model& model, const Observables& wanted);

/// Throw if they make no sense, and fill in the defaults.
std::vector<KPoint> checked_kpoints(std::vector<KPoint> kpoints, double total);
std::vector<Flavour> checked_flavours(const Device& device);
bool is_its_own_mirror(const KPoint& point);
/// Whether each k has its −k, with the same weight.
bool is_symmetric_mesh(std::span<const KPoint> kpoints);
std::string one_kpoint_note(std::array<double, 2> k);

/// exp(2πi k·R). The terms are many and their cells few, so it keeps those of the nearest.
class BlochPhases {
 public:
  explicit BlochPhases(std::array<double, 2> k) : k_(k) {}
  Complex operator()(const std::array<std::int16_t, 2>& cell);

 private:
  static constexpr int reach = 8;
  std::array<double, 2> k_;
  std::array<std::optional<Complex>, std::size_t{4} * reach * reach> known_{};
};

enum class Triangle { upper, both };
/// Sums sorted terms, with one element for each position that any has.
std::vector<Element> elements_in(const Subsystem& subsystem, std::span<const Term> terms, Triangle triangle);
std::vector<Element> elements_in(const Subsystem& subsystem, const DeviceRows& rows);

}  // namespace findgf::transport
