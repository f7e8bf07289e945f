#pragma once

#include "transport/green/factors.hpp"
#include "transport/green/selection.hpp"

namespace findgf::transport {

/// A = z·S − H − Σr of a model on a group of ranks, analysed once for all points. Every call is collective.
class OpenSystem {
 public:
  enum class Purpose {
    plain,
    bordered,     ///< for a lead's pole
    definiteness  ///< for is_below_spectrum() alone
  };
  /// No point may need more than `most`. If groups share one analysis, meet_alike() is called just before it,
  /// and gives the communicator that joins them.
  OpenSystem(const Communicator& comm, const Model& model, const DeviceRows& rows, const Needs& most,
             Options options, Purpose purpose, const std::function<MPI_Comm()>& meet_alike = nullptr);

  /// On the same analysis, for another thread of a group of one rank.
  OpenSystem(const OpenSystem& like, const DeviceRows& rows, const Options& options);

  /// `scattering` is a further self-energy on each of the rank's sites, or empty. `fixed` is the model's own,
  /// in the subsystem.
  std::unique_ptr<Factors> factor(Complex energy, std::span<const Embedding> leads,
                                  std::span<const Complex> scattering, std::span<const Element> fixed);

  /// For the states alone, with no losses and no border. It factors A's Hermitian part, at half the cost.
  /// Null near a level of that closed system.
  std::unique_ptr<Factors> factor_closed(double energy, std::span<const Embedding> leads);

  /// Whether −A's Hermitian part is above `margin`, for an energy below the leads' bands.
  bool is_below_spectrum(double energy, std::span<const Embedding> leads, double margin);

  [[nodiscard]] const SystemEntries& entries() const { return entries_; }
  [[nodiscard]] std::int64_t solve_bytes() const { return solver_->statistics().bytes_needed; }

 private:
  class Factored;
  void assemble(Complex energy, std::span<const Embedding> leads, std::span<const Complex> scattering,
                std::span<const Element> fixed);
  void keep_hermitian_part(std::span<const Embedding> leads);
  /// What solve() gives, in the entries' order. Those that the solver has not been asked for are 0.
  std::vector<Complex> results(const std::function<void(std::span<Complex>)>& solve) const;
  /// A failure on one rank has to be known before all turn to the solver, which has a communicator of its
  /// own.
  Solver& solver() {
    entries_.comm.agree();
    return *solver_;
  }

  SystemEntries entries_;
  Selection of_a_;
  Selection of_sigma_;
  Selection of_results_;
  std::vector<Complex> a_;
  std::optional<Solver> solver_;
  std::int64_t serial_ = 0;  // of the last factorisation
};

}  // namespace findgf::transport
