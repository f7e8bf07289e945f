#include "transport/model/subsystem.hpp"

#include <fmt/format.h>

#include <map>
#include <numbers>

#include "transport/model/model.hpp"

namespace findgf::transport {
namespace {

using std::numbers::pi;

constexpr std::size_t most_kpoints = 1'000'000;

/// exp(2πi·turns): exactly real at halves, and exactly the conjugate for −turns.
Complex phase_of(double turns) {
  const double rest = std::remainder(turns, 1.0);
  if (rest == 0 || std::abs(rest) == 0.5) return rest == 0 ? 1 : -1;
  return std::polar(1.0, 2 * pi * rest);
}

/// In an order that conjugating or reversing the list does not change, so that the two ends of a crystal
/// stay each other's adjoint to the last bit.
Complex sum_of(std::vector<Complex>& values) {
  if (values.size() == 1) return values.front();
  std::ranges::sort(values, {},
                    [](Complex value) { return std::pair(value.real(), std::abs(value.imag())); });
  return std::accumulate(values.begin(), values.end(), Complex());
}

using MeshPlace = std::array<std::int64_t, 2>;

/// In the Brillouin zone, on a lattice that is far finer than any mesh.
MeshPlace place_of(const KPoint& point, double sign) {
  constexpr std::int64_t steps = std::int64_t{1} << 40;
  const auto along = [&](double k) {
    return (std::llround(std::remainder(sign * k, 1.0) * steps) + steps) % steps;
  };
  return {along(point.k[0]), along(point.k[1])};
}

/// Time reversal gives Gr(−k) = Gr(k)ᵀ. That keeps the DOS, and the transmission between two leads. It does
/// not keep what one lead feeds, and with eta it keeps only the mean of the two transmissions.
bool is_even_in_k(const Model& model, const Observables& wanted) {
  return model.has_time_reversal && model.terminals.size() <= 2 && !model.is_coupled() && !wanted.density &&
         !wanted.bond_current && !wanted.spectral_density && !wanted.lead_dos && !wanted.lead_ldos &&
         !wanted.link_transmission && model.self_energy.empty() &&
         !(model.has_eta() && (wanted.by_kpoint || wanted.transmission_k));
}

}  // namespace

std::vector<KPoint> kpoint_mesh(int first, int second) {
  require(first >= 1 && second >= 1 && static_cast<double>(first) * second <= most_kpoints,
          "a mesh must have from 1 to 1e6 k-points");
  std::vector<KPoint> mesh;
  for (int i = 0; i < first; ++i) {
    for (int j = 0; j < second; ++j)
      mesh.push_back({{(2.0 * i + 1 - first) / (2 * first), (2.0 * j + 1 - second) / (2 * second)}});
  }
  return mesh;
}

std::vector<KPoint> checked_kpoints(std::vector<KPoint> kpoints, double total) {
  if (kpoints.empty()) return {{}};
  require(kpoints.size() <= most_kpoints, "there are over 1e6 k-points, which is the limit");
  double given = 0;
  for (const KPoint& point : kpoints) given += point.weight;
  for (KPoint& point : kpoints) point.weight /= given / total;
  return kpoints;
}

std::vector<Flavour> checked_flavours(const Device& device) {
  if (!device.is_spin_polarised) return device.flavours.empty() ? std::vector{Flavour()} : device.flavours;
  require(device.flavours.empty() || device.flavours.size() == 2, "a spin-polarised device has two flavours");
  return device.flavours.empty() ? std::vector<Flavour>{{0.5}, {0.5}} : device.flavours;
}

bool is_its_own_mirror(const KPoint& point) {
  return std::remainder(point.k[0], 0.5) == 0 && std::remainder(point.k[1], 0.5) == 0;
}

bool is_symmetric_mesh(std::span<const KPoint> kpoints) {
  std::map<MeshPlace, double> excess;
  for (const KPoint& point : kpoints) {
    excess[place_of(point, 1)] += point.weight;
    excess[place_of(point, -1)] -= point.weight;
  }
  return std::ranges::all_of(excess, [](const auto& at) { return std::abs(at.second) < 1e-15; });
}

std::string one_kpoint_note(std::array<double, 2> k) {
  return fmt::format(
      "the model is periodic across the current, and is taken at k = ({:g}, {:g}) alone; a sheet or a "
      "crystal "
      "needs a mesh in [kpoints]",
      k[0], k[1]);
}

std::vector<Subsystem> subsystems_of(const Model& model, const Observables& wanted) {
  std::vector<Subsystem> at_k;
  std::map<MeshPlace, std::size_t> known;
  for (int number = 0; number < std::ssize(model.kpoints); ++number) {
    const KPoint& point = model.kpoints[number];
    const auto mirror = is_even_in_k(model, wanted) ? known.find(place_of(point, -1)) : known.end();
    if (mirror == known.end()) {
      known.emplace(place_of(point, 1), at_k.size());
      at_k.push_back({.k = point.k, .weight = 0});
    }
    Subsystem& subsystem = mirror == known.end() ? at_k.back() : at_k[mirror->second];
    subsystem.weight += point.weight;
    subsystem.kpoints.push_back(number);
  }

  std::vector<Subsystem> subsystems;
  const double half_free = model.free_dimensions / 2.0;
  const double states_in_supply = std::pow(4 * pi * kinetic_unit, -model.supply_dimensions() / 2.0);
  for (int flavour = 0; flavour < std::ssize(model.flavours); ++flavour) {
    const auto [weight, mass] = model.flavours[flavour];
    const auto first = static_cast<int>(subsystems.size());
    for (const Subsystem& bloch : at_k) {
      const double share = bloch.weight * states_in_supply * std::pow(mass, half_free);
      const int family = model.mixes_valleys() ? 0
                         : model.is_coupled()  ? first
                                               : static_cast<int>(subsystems.size());
      subsystems.push_back({bloch.k, flavour, family,
                            weight * (model.supply_dimensions() > 0 ? bloch.weight : share), weight * share,
                            share * std::pow(model.free_spacing, model.free_dimensions), bloch.weight,
                            bloch.kpoints});
    }
  }
  return subsystems;
}

Complex BlochPhases::operator()(const std::array<std::int16_t, 2>& cell) {
  const double turns = k_[0] * cell[0] + k_[1] * cell[1];
  if (std::max(std::abs(cell[0]), std::abs(cell[1])) >= reach) return phase_of(turns);
  std::optional<Complex>& known = known_[2 * reach * (cell[0] + reach) + cell[1] + reach];
  return known ? *known : known.emplace(phase_of(turns));
}

std::vector<Element> elements_in(const Subsystem& subsystem, std::span<const Term> terms, Triangle triangle) {
  std::vector<Element> elements;
  std::vector<Complex> h;
  std::vector<Complex> s;
  BlochPhases phase_in(subsystem.k);
  for (auto term = terms.begin(); term != terms.end(); h.clear(), s.clear()) {
    const Term& first = *term;
    for (; term != terms.end() && term->row == first.row && term->col == first.col; ++term) {
      if (term->flavour != Term::every_flavour && term->flavour != subsystem.flavour) continue;
      const bool is_home = term->cell[0] == 0 && term->cell[1] == 0;
      const Complex phase = phase_in(term->cell);
      const auto part = [&](Complex value) -> Complex {
        if (is_home) return value;
        return triangle == Triangle::upper && first.row == first.col ? 2 * (phase * value).real()
                                                                     : phase * value;
      };
      h.push_back(part(term->h));
      s.push_back(part(term->s));
    }
    elements.push_back({first.row, first.col, sum_of(h), sum_of(s)});
  }
  return elements;
}

std::vector<Element> elements_in(const Subsystem& subsystem, const DeviceRows& rows) {
  return rows.terms.empty() ? rows.elements : elements_in(subsystem, rows.terms, Triangle::upper);
}

}  // namespace findgf::transport
