#pragma once

#include <findgf/block_solver.hpp>

#include "transport/leads/contact.hpp"
#include "transport/modes/basis.hpp"

namespace findgf::transport {

/// Solves one valley's chain of modes, at a stack of energies, on one rank.
class ModeChain {
 public:
  ModeChain(std::vector<Index> counts, const Options& options);

  [[nodiscard]] const std::vector<Index>& counts() const { return counts_; }

  using Fillings = std::vector<std::vector<double>>;  ///< the leads' occupations for each G<
  struct Energy {
    Complex value;
    std::span<const Embedding> leads;
    Fillings fillings;  ///< as many at all energies of a stack
  };
  /// Matrices on the modes, for one energy after another.
  struct Stack {
    std::size_t entries;
    std::vector<Complex> retarded;
    std::vector<std::vector<Complex>> lesser;
    bool has_lost_digits = false;

    [[nodiscard]] std::span<const Complex> at(const std::vector<Complex>& all, std::size_t energy) const {
      return std::span(all).subspan(energy * entries, entries);
    }
  };
  /// The two self-energies of the scattering are within the slices, or empty. The stack's room is used again.
  void solve(const ValleyModes& modes, std::span<const Energy> energies, std::span<const Complex> retarded,
             std::span<const Complex> lesser, bool with_onward, Stack& stack);

 private:
  void assemble(const ValleyModes& modes, std::span<const Energy> energies,
                std::span<const Complex> retarded);
  [[nodiscard]] std::vector<InputBlock> sigma_of(const ValleyModes& modes, std::span<const Energy> energies,
                                                 std::size_t filling, std::span<const Complex> scattering,
                                                 std::vector<Complex>& at_ends) const;

  std::vector<Index> counts_;
  BlockSolver solver_;
  std::vector<Complex> a_;  // within the slices
};

/// Whether −A's Hermitian part is above `margin`, for an energy below the leads' bands.
bool is_below_spectrum(const ValleyModes& modes, double energy, std::span<const Embedding> leads,
                       double margin);

}  // namespace findgf::transport
