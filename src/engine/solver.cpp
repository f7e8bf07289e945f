#include "engine/implementation.hpp"
#include "parallel/memory.hpp"

namespace findgf {
namespace {

/// Keeps the promise that only Error is thrown.
template <class Call>
void translated(Call call) {
  try {
    call();
  } catch (...) {
    throw parallel::current_error();
  }
}

}  // namespace

const char* version() noexcept {
  return FINDGF_VERSION;
}

std::int64_t available_memory(MPI_Comm comm) {
  return parallel::memory_share(parallel::Communicator::duplicate(comm));
}

Solver::Solver(MPI_Comm comm, const Structure& structure, const Options& options) {
  translated([&] { implementation_ = std::make_unique<Implementation>(comm, structure, options); });
}

Solver::Solver(Solver&&) noexcept = default;
Solver& Solver::operator=(Solver&&) noexcept = default;
Solver::~Solver() = default;

Coordinates Solver::entries() const {
  return implementation_->entries();
}

const Statistics& Solver::statistics() const {
  return implementation_->statistics();
}

void Solver::factor(std::span<const Complex> a, Symmetry symmetry) {
  translated([&] { implementation_->factor(a, symmetry); });
}

void Solver::retarded(std::span<Complex> gr) {
  translated([&] { implementation_->retarded(gr); });
}

void Solver::lesser(std::span<const Complex> sigma, std::span<Complex> gless, Symmetry symmetry) {
  translated([&] { implementation_->lesser(sigma, std::nullopt, gless, symmetry); });
}

void Solver::retarded_and_lesser(std::span<const Complex> sigma, std::span<Complex> gr,
                                 std::span<Complex> gless, Symmetry symmetry) {
  translated([&] { implementation_->lesser(sigma, gr, gless, symmetry); });
}

void Solver::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  translated([&] { implementation_->apply(b, rows, result); });
}

void Solver::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                 std::span<Complex> gless) {
  translated([&] { implementation_->lesser_from_columns(b, weights, gless); });
}

}  // namespace findgf
