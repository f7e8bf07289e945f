#include "engine/implementation.hpp"
#include "parallel/memory.hpp"

namespace findgf {

const char* version() noexcept {
  return FINDGF_VERSION;
}

std::int64_t available_memory(MPI_Comm comm) {
  const parallel::Communicator own = parallel::Communicator::duplicate(comm);
  std::int64_t share = 0;
  own.together([&] { share = parallel::memory_share(own); });
  return share;
}

Solver::Solver(MPI_Comm comm, const Structure& structure, const Options& options)
    : Solver(comm, structure, options, MPI_COMM_NULL) {}

Solver::Solver(MPI_Comm comm, const Structure& structure, const Options& options, MPI_Comm alike) {
  using parallel::Communicator;
  Communicator duplicate = Communicator::duplicate(comm);
  const Communicator peers =
      alike == MPI_COMM_NULL ? duplicate.split(duplicate.rank()) : Communicator::duplicate(alike);
  std::shared_ptr<const Communicator> own;
  engine::Planned planned;
  peers.together([&] {
    own = std::move(duplicate).shared();
    own->together([&] {
      engine::require_analysable(*own, structure, options);
      if (peers.is_root()) planned = engine::analyse(*own, structure, options);
    });
  });
  std::unique_ptr<Implementation> made;
  own->together([&] {
    peers.together([&] { engine::pass_on(peers, structure, planned); });
    made = std::make_unique<Implementation>(own, structure, options, std::move(planned));
  });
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
