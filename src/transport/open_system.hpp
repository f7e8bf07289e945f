#pragma once

#include "transport/leads.hpp"

namespace findgf::transport {

/// A = E·S − H − Σr of a model, spread over a group's ranks, with its solver. Every call is collective, and
/// gives its result to all ranks. Arrays over sites or bonds are for the rank's own rows.
class OpenSystem {
 public:
  /// A bordered system has room for every lead's extra unknowns. The groups that `alike` joins, if any, share
  /// one analysis.
  OpenSystem(const parallel::Communicator& comm, const Model& model, const DeviceRows& rows, Options options,
             bool bordered, const parallel::Communicator* alike = nullptr);

  /// `leads` must stay alive. The broadening is an imaginary part of the energy, in the device alone; the
  /// energy also moves by as much along the real axis, but the leads' occupations stay.
  void set_energy(double energy, double broadening, const std::vector<Embedding>& leads);
  /// `scattering` is a further self-energy on each site, or empty.
  void factor(std::span<const Complex> scattering);

  /// Between the leads: the states that each one's channels feed, on every lead's unknowns.
  void scatter();
  /// After scatter(); to × from.
  [[nodiscard]] std::vector<double> transmission() const;

  void find_retarded();
  void find_ballistic_lesser();
  /// Σ< = i·in_scattering on the sites, besides the leads'.
  void find_lesser(std::span<const double> in_scattering);

  [[nodiscard]] std::vector<Complex> retarded_diagonal() const { return diagonal_of(gr_); }
  [[nodiscard]] std::vector<Complex> lesser_diagonal() const { return diagonal_of(gless_); }
  [[nodiscard]] std::vector<double> ldos() const;
  [[nodiscard]] std::vector<double> spectral_density() const;
  /// This and the next are in e²/h.
  [[nodiscard]] std::vector<double> bond_currents() const;
  /// Meir and Wingreen's, after scatter() and find_lesser().
  [[nodiscard]] std::vector<double> lead_currents() const;

  [[nodiscard]] const std::vector<std::string>& warnings() const { return solver_->statistics().warnings; }
  [[nodiscard]] std::int64_t solve_bytes() const { return solver_->statistics().bytes_needed; }

 private:
  template <class Visit>
  void each_element(Visit visit) const;
  template <class Visit>
  void each_lead_entry(Visit visit) const;
  template <class Weight>
  std::vector<double> sum_with_overlap(Weight weight) const;
  [[nodiscard]] std::vector<Complex> diagonal_of(const std::vector<Complex>& values) const;
  /// A failure on one rank has to be known before all turn to the solver, which has a communicator of its
  /// own.
  Solver& solver() {
    comm_.agree();
    return *solver_;
  }
  void list_channels(bool only_filled);
  [[nodiscard]] Columns channel_columns() const;

  const parallel::Communicator& comm_;
  const Model& model_;
  bool bordered_;
  const DeviceRows& rows_;
  std::vector<std::vector<Index>> unknowns_;  // of each lead
  std::size_t device_entries_ = 0;            // of A on this rank; the leads' come after them
  std::optional<Solver> solver_;

  double energy_ = 0;
  double broadening_ = 0;
  std::vector<double> occupations_;  // of the leads
  const std::vector<Embedding>* leads_ = nullptr;
  std::vector<Complex> a_;
  std::vector<Complex> sigma_;  // the leads' entries, then the diagonal
  bool sigma_has_leads_ = false;
  std::vector<Complex> gr_;  // both in the order of `a_`
  std::vector<Complex> gless_;
  SparseMatrix channels_;
  std::vector<Complex> fillings_;
  std::vector<std::vector<ZMatrix>> states_;  // [on][from]
};

}  // namespace findgf::transport
