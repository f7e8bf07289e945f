#include "engine/implementation.hpp"
#include "parallel/memory.hpp"

namespace findgf {

const char* version() noexcept {
  return FINDGF_VERSION;
}

std::int64_t available_memory(MPI_Comm comm) {
  return parallel::memory_share(parallel::Communicator::duplicate(comm));
}

Solver::Solver(MPI_Comm comm, const Structure& structure, const Options& options) {
  const std::shared_ptr<const parallel::Communicator> own = parallel::Communicator::duplicate(comm).shared();
    std::unique_ptr<Implementation> made;
    own->together([&] { made = std::make_unique<Implementation>(own, structure, options); });
  implementation_ = std::move(made);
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
  implementation_->run([&](Implementation& self) { self.factor(a, symmetry); });
}

void Solver::retarded(std::span<Complex> gr) {
  implementation_->run([&](Implementation& self) { self.retarded(gr); });
}

void Solver::lesser(std::span<const Complex> sigma, std::span<Complex> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) { self.lesser(sigma, std::nullopt, gless, symmetry); });
}

void Solver::retarded_and_lesser(std::span<const Complex> sigma, std::span<Complex> gr,
                                 std::span<Complex> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) { self.lesser(sigma, gr, gless, symmetry); });
}

void Solver::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  implementation_->run([&](Implementation& self) { self.apply(b, rows, result); });
}

void Solver::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                 std::span<Complex> gless) {
  implementation_->run([&](Implementation& self) { self.lesser_from_columns(b, weights, gless); });
}

}  // namespace findgf
