#include "engine/lesser.hpp"
#include "parallel/memory.hpp"

namespace findgf {

using engine::require_length;

/// The engine's parts, with room for the scaled results Ĝ and K̂. Every call is collective.
class [[gnu::visibility("hidden")]] Solver::Implementation {
 public:
  Implementation(std::shared_ptr<const parallel::Communicator> comm, const Structure& structure,
                 const Options& options, engine::Planned planned)
      : symbolic(std::move(comm), structure, options, std::move(planned)) {
    statistics.shared_fronts = symbolic.plan().shared_fronts;
    statistics.last_steps = symbolic.plan().last_steps;
    statistics.leaves = symbolic.plan().leaves;
    statistics.kernels = symbolic.algebra.kernels().table().name;
  }

  /// Runs a call, which ends alike on all ranks, and counts in the statistics.
  template <class Call>
  void run(Call call) {
    const auto start = std::chrono::steady_clock::now();
    const parallel::Traffic before = parallel::Communicator::traffic();
    const std::int64_t multiply_adds = symbolic.algebra.kernels().multiply_adds();
    symbolic.comm.together([&] { call(*this); });
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    const double waited = parallel::Communicator::traffic().seconds_waiting - before.seconds_waiting;
    statistics.multiply_adds += symbolic.algebra.kernels().multiply_adds() - multiply_adds;
    statistics.bytes_sent += parallel::Communicator::traffic().bytes_sent - before.bytes_sent;
    statistics.seconds_waiting += waited;
    statistics.seconds_computing += seconds.count() - waited;
  }

  void require_results(std::span<Complex> array, const char* name) const {
    numeric.require_factors();
    require_length(array.size(), symbolic.analysis.wanted.size(), name);
  }

  void find_lesser(std::span<const Complex> sigma, Symmetry symmetry, std::span<Complex> gless,
                   engine::Lesser::Retarded retarded) {
    require_results(gless, "the array for G<");
    require_length(sigma.size(), symbolic.analysis.sigma.size(), "Sigma");
    lesser.find(sigma, symmetry, k, g, retarded);
    symbolic.gather(k, gless);
  }

  Statistics statistics;
  engine::Symbolic symbolic;
  engine::Numeric numeric{symbolic, statistics};
  engine::ColumnProducts columns{symbolic, numeric};
  engine::Lesser lesser{symbolic, numeric, columns};
  engine::PairValues g;
  engine::PairValues k;
};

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
  const engine::Analysis& analysis = implementation_->symbolic.analysis;
  return {analysis.wanted_rows, analysis.wanted_cols};
}

const Statistics& Solver::statistics() const {
  return implementation_->statistics;
}

void Solver::factor(std::span<const Complex> a, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) {
    self.statistics.multiply_adds = self.statistics.bytes_sent = 0;
    self.statistics.seconds_computing = self.statistics.seconds_waiting = 0;
    self.numeric.factor(a, symmetry);
  });
}

void Solver::retarded(std::span<Complex> gr) {
  implementation_->run([&](Implementation& self) {
    self.require_results(gr, "the array for Gr");
    self.numeric.find_retarded(self.g);
    self.numeric.scaling().unscale_retarded(self.g);
    self.symbolic.gather(self.g, gr);
  });
}

void Solver::lesser(std::span<const Complex> sigma, std::span<Complex> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) {
    self.find_lesser(sigma, symmetry, gless, engine::Lesser::Retarded::as_room);
  });
}

void Solver::retarded_and_lesser(std::span<const Complex> sigma, std::span<Complex> gr,
                                 std::span<Complex> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) {
    self.require_results(gr, "the array for Gr");
    self.find_lesser(sigma, symmetry, gless, engine::Lesser::Retarded::wanted);
    self.numeric.scaling().unscale_retarded(self.g);
    self.symbolic.gather(self.g, gr);
  });
}

void Solver::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  implementation_->run([&](Implementation& self) {
    self.numeric.require_factors();
    self.columns.apply(b, rows, result);
  });
}

void Solver::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                 std::span<Complex> gless) {
  implementation_->run([&](Implementation& self) {
    self.require_results(gless, "the array for G<");
    const std::vector<engine::Source> sources = self.columns.sources_of(b);
    require_length(weights.size(), b.count, "the list of weights");
    engine::require_finite(weights, "the weights");
    while (!self.numeric.accept_lesser(self.columns.sum_outer_products(sources, weights, self.k).residual))
      continue;
    self.numeric.scaling().unscale_lesser(self.k, 1);
    self.symbolic.gather(self.k, gless);
  });
}

}  // namespace findgf
