#include "engine/survey.hpp"

#include <cmath>

namespace findgf::engine {
namespace {

void require_declared(const Survey& found, Survey::Kind kind, const std::string& name) {
  constexpr std::array words{"symmetric", "Hermitian", "skew-Hermitian"};
  if (found.violation[kind] <= declared_tolerance * found.largest) return;
  throw Error(Failure::input, name + " was declared " + words[kind] + ", but is not");
}

}  // namespace

Survey Survey::joined(Survey one, const Survey& other) {
  for (const Kind kind : {symmetric, hermitian, skew}) {
    one.violation[kind] = std::max(one.violation[kind], other.violation[kind]);
    one.excess[kind] = std::max(one.excess[kind], other.excess[kind]);
  }
  one.largest = std::max(one.largest, other.largest);
  one.nonpositive_diagonal = std::max(one.nonpositive_diagonal, other.nonpositive_diagonal);
  return one;
}

void Survey::agree(const parallel::Communicator& comm) {
  comm.reduce(std::span(reinterpret_cast<double*>(this), sizeof(Survey) / sizeof(double)), MPI_MAX);
}

void require_alike(const parallel::Communicator& comm, Symmetry declared) {
  if (comm.reduced(static_cast<int>(declared), MPI_MAX) != static_cast<int>(declared))
    throw Error(Failure::input, "the ranks declare different symmetries");
}

std::optional<Survey::Kind> declared_kind(Symmetry declared, bool of_a) {
  if (declared == Symmetry::detect) return std::nullopt;
  if (declared == Symmetry::hermitian) return Survey::hermitian;
  if (declared == (of_a ? Symmetry::symmetric : Symmetry::skew_hermitian))
    return of_a ? Survey::symmetric : Survey::skew;
  throw Error(Failure::input, of_a ? "A cannot be declared skew-Hermitian"
                                   : "Sigma can be declared Hermitian or skew-Hermitian, but not symmetric");
}

Error not_finite_error(const std::string& name, Index row, Index col) {
  return {Failure::input, name + " has a value that is not finite (NaN or infinity), in row " +
                              std::to_string(row) + ", column " + std::to_string(col)};
}

std::string sigma_name(std::size_t index, std::size_t count) {
  return count == 1 ? "Sigma" : "Sigma " + std::to_string(index + 1) + " of " + std::to_string(count);
}

SymmetryOfA symmetry_of_a(const Survey& found, Symmetry declared, bool use_symmetry) {
  SymmetryOfA result;
  bool symmetric = found.is(Survey::symmetric);
  result.is_hermitian = found.is(Survey::hermitian);
  if (const std::optional<Survey::Kind> kind = declared_kind(declared, /*of_a=*/true)) {
    require_declared(found, *kind, "A");
    if (!found.is(*kind)) result.imposed = kind;
    (kind == Survey::hermitian ? result.is_hermitian : symmetric) = true;
  }
  if (!use_symmetry) return result;
  result.may_be_definite = result.is_hermitian && found.nonpositive_diagonal == 0;
  if (symmetric) result.form = dense::Form::symmetric;
  if (result.is_hermitian && (!symmetric || result.may_be_definite)) result.form = dense::Form::hermitian;
  return result;
}

SigmaParts parts_of_sigma(const Survey& found, Symmetry declared, bool use_symmetry,
                          const std::string& name) {
  SigmaParts parts{!use_symmetry || !found.is(Survey::skew), !use_symmetry || !found.is(Survey::hermitian)};
  if (const std::optional<Survey::Kind> kind = declared_kind(declared, /*of_a=*/false)) {
    require_declared(found, *kind, name);
    parts.hermitian = kind == Survey::hermitian;
    parts.skew = !parts.hermitian;
  }
  const Survey::Kind kind = parts.skew ? Survey::skew : Survey::hermitian;
  if (parts.hermitian != parts.skew && found.violation[kind] > 0) parts.imposed = kind;
  return parts;
}

void SigmaParts::choose_unit(double scaled_largest) {
  constexpr int safe_exponent = 200;
  constexpr int least_exponent = -1000;  // so that the unit has a reciprocal
  const bool is_safe = scaled_largest == 0 || std::abs(std::ilogb(scaled_largest)) <= safe_exponent;
  unit = is_safe ? 1 : std::ldexp(1, std::max(least_exponent, std::ilogb(scaled_largest)));
  largest = scaled_largest / unit;
}

}  // namespace findgf::engine
