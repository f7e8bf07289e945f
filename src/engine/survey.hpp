#pragma once

// What follows from a matrix's values, whether they come as single numbers or as blocks.

#include <array>
#include <limits>

#include <findgf/solver.hpp>
#include "dense/matrix.hpp"
#include "parallel/communicator.hpp"

namespace findgf::engine {

/// A has a symmetry if each entry has it to this share of its own size.
inline constexpr double rounding_of_a = 8 * std::numeric_limits<double>::epsilon();
/// A host's Σ is a sum of many products. Their rounding goes with √|Σᵢᵢ Σⱼⱼ|, which counts as the least size.
inline constexpr double rounding_of_sigma = 1e-12;
/// Of the largest entry.
inline constexpr double declared_tolerance = 1e-6;

/// For each of Xᵀ = X, X† = X and X† = −X: the largest violation, and the largest beyond rounding.
struct Survey {
  enum Kind { symmetric, hermitian, skew };
  std::array<double, 3> violation{};
  std::array<double, 3> excess{};
  double largest = 0;
  double nonpositive_diagonal = 0;

  [[nodiscard]] bool is(Kind kind) const { return excess[kind] <= 0; }
  /// Of a Σ: whether its symmetry comes down to small entries, which are then to be judged by the diagonal.
  [[nodiscard]] bool hangs_on_small_entries() const {
    return !is(hermitian) && !is(skew) &&
           std::min(violation[hermitian], violation[skew]) <= rounding_of_sigma * largest;
  }
  /// Of both together.
  static Survey joined(Survey one, const Survey& other);
  /// Makes it hold for all ranks.
  void agree(const parallel::Communicator& comm);
};

/// Throws unless all ranks declare the same. Collective.
void require_alike(const parallel::Communicator& comm, Symmetry declared);
/// The kind that a caller has declared. Throws if A, or else Σ, cannot have it.
std::optional<Survey::Kind> declared_kind(Symmetry declared, bool of_a);

Error not_finite_error(const std::string& name, Index row, Index col);
/// "Sigma", with its number if there are several.
std::string sigma_name(std::size_t index, std::size_t count);

struct SymmetryOfA {
  dense::Form form = dense::Form::general;
  bool may_be_definite = false;
  bool is_hermitian = false;
  std::optional<Survey::Kind> imposed;  ///< declared, and yet to be made exact by averaging
};
SymmetryOfA symmetry_of_a(const Survey& found, Symmetry declared, bool use_symmetry);

/// Which of the two Hermitian matrices in Σ = H₁ + i H₂ are there.
struct SigmaParts {
  bool hermitian = false;
  bool skew = false;
  std::optional<Survey::Kind> imposed;  ///< as for A
  double largest = 0;                   ///< of Σ̂
  double unit = 1;                      ///< that Σ̂ is given in, if it would be out of range otherwise

  /// Of the parts: i for H₂, and 1 for H₁. A Σ of zeros has one too.
  [[nodiscard]] std::span<const Complex> phases() const {
    static constexpr std::array both{Complex(0, 1), Complex(1)};
    return std::span(both).subspan(skew ? 0 : 1, skew && hermitian ? 2 : 1);
  }
  /// Given the largest entry after scaling, sets it and the unit.
  void choose_unit(double scaled_largest);
};
SigmaParts parts_of_sigma(const Survey& found, Symmetry declared, bool use_symmetry, const std::string& name);

}  // namespace findgf::engine
