#pragma once

#include "transport/green/point.hpp"

namespace findgf::transport {

/// The single numbers that a point gives.
struct Scalars {
  double open_channels = 0;
  double iterations = 0;
  double lost_digits = 0;  ///< 1 if they have been
  double shift = 0;        ///< of the energy, that it took to get past a singularity
  double dos = 0;          ///< −Im Tr(Gr S) / π
  double real_trace = 0;   ///< Re Tr(Gr S)
  double lead_uncertainty = 0;
  double occupation_error = 0;
  double response = 0;      ///< the first lead's current if it alone is filled
  double peak_green = 0;    ///< the largest |Grᵢᵢ|
  double peak_density = 0;  ///< the largest entry of the density's integrand

  // Where scattering joins the points:
  double born_error = 0;  ///< what its iteration has ended with
  /// Of a ladder's sums, from that and from the rule for the free motion.
  double density_error = 0;
  double current_error = 0;
  double heat_error = 0;
  double unsettled_energy = 0;  ///< the rung of its occupation's error
  double lowest_density = 0;    ///< the largest entry that the rungs within a phonon of its lower end give

  /// Takes in a point of this weight: its share of the sums, and the worse of the marks.
  void add(double weight, const Scalars& other);
};

/// The part of the arrays over sites, bonds and entries that a rank has.
struct Share {
  Stretch sites;
  Stretch bonds;
  Stretch matrix{};          ///< of a density matrix's numbers
  Stretch listed{};          ///< of the listed orbitals
  Stretch listed_by_lead{};  ///< this and the next have a number for each lead
  Stretch links_by_lead{};

  static Share of(const Model& model, Stretch sites, Stretch bonds, Stretch entries, Stretch links = {}) {
    const Stretch listed = model.listing.among(sites);
    const std::size_t leads = model.terminals.size();
    return {sites,
            bonds,
            entries.times(model.numbers_of_an_entry()),
            listed,
            listed.times(leads),
            links.times(leads)};
  }
  /// At most, with both density matrices.
  [[nodiscard]] std::size_t numbers() const {
    return sites.size() + bonds.size() + 2 * matrix.size() + listed_by_lead.size() + links_by_lead.size();
  }
};

/// All that one point gives, with this rank's share of the arrays over sites and bonds. What was not needed
/// is empty. Currents are in e²/h.
struct Record {
  Point point;
  Scalars scalars{};
  std::vector<double> transmission{};  ///< to × from
  std::vector<double> currents{};      ///< if the point is made for one bias
  std::vector<double> resolved{};      ///< see lead_spectra()
  std::vector<double> heat{};          ///< of a ladder, from each lead

  std::vector<double> ldos{};
  /// On the real axis, this and the next two have a value for each part at each site or bond.
  std::vector<double> spectral_density{};
  std::vector<double> bond_currents{};
  /// Its integrand, if that is not `spectral_density`.
  std::vector<double> density{};
  /// On the contour the integrands are complex, and the real part of the integral counts.
  std::vector<double> density_imaginary{};
  std::vector<double> bond_currents_imaginary{};

  std::vector<double> lattice_power{};
  /// These have parts, or are complex, as the density is.
  std::vector<double> density_matrix{};
  std::vector<double> density_matrix_imaginary{};
  std::vector<double> energy_density_matrix{};
  std::vector<double> energy_density_matrix_imaginary{};

  std::vector<double> lead_ldos{};          ///< orbital × lead
  std::vector<double> link_transmission{};  ///< link × lead

  /// In the order of the checkpoints, so a new one goes last.
  static constexpr std::array lead_arrays{&Record::transmission, &Record::currents, &Record::resolved,
                                          &Record::heat};
  static constexpr std::array site_arrays{&Record::ldos,
                                          &Record::spectral_density,
                                          &Record::bond_currents,
                                          &Record::density,
                                          &Record::density_imaginary,
                                          &Record::bond_currents_imaginary,
                                          &Record::lattice_power,
                                          &Record::density_matrix,
                                          &Record::density_matrix_imaginary,
                                          &Record::energy_density_matrix,
                                          &Record::energy_density_matrix_imaginary,
                                          &Record::lead_ldos,
                                          &Record::link_transmission};
  /// What each of those is over.
  static constexpr std::array<Stretch Share::*, site_arrays.size()> site_items{
      &Share::listed, &Share::sites,          &Share::bonds,        &Share::sites,  &Share::sites,
      &Share::bonds,  &Share::sites,          &Share::matrix,       &Share::matrix, &Share::matrix,
      &Share::matrix, &Share::listed_by_lead, &Share::links_by_lead};

  /// Whether such an array has a value for each part, on the real axis.
  static bool has_parts(Stretch Share::*items) {
    return items == &Share::sites || items == &Share::bonds || items == &Share::matrix;
  }

  void add(double weight, const Record& other);
  [[nodiscard]] const std::vector<double>& density_integrand() const {
    return density.empty() ? spectral_density : density;
  }
};

/// In size; 0 if there is none.
double largest_entry(std::span<const double> values);
/// A sum that is still empty takes the size of its first term.
void add_to(std::vector<double>& sums, double weight, std::span<const double> values);

/// The part of many points' records that every rank gets.
struct PointTable {
  std::size_t leads = 0;
  std::vector<Scalars> scalars;
  std::vector<double> transmission;  ///< point × to × from
  std::vector<double> currents;      ///< point × lead
  std::vector<double> resolved;      ///< for the points of a spectrum
  std::vector<double> heat;          ///< point × lead, for ladders

  /// The arrays that have a row for each point, and where a record has that.
  static constexpr std::array rows{std::pair(&PointTable::transmission, &Record::transmission),
                                   std::pair(&PointTable::currents, &Record::currents),
                                   std::pair(&PointTable::resolved, &Record::resolved),
                                   std::pair(&PointTable::heat, &Record::heat)};

  [[nodiscard]] std::span<const double> currents_at(std::size_t point) const {
    return std::span(currents).subspan(point * leads, leads);
  }
  [[nodiscard]] std::span<const double> transmission_at(std::size_t point) const {
    return std::span(transmission).subspan(point * leads * leads, leads * leads);
  }
};

}  // namespace findgf::transport
