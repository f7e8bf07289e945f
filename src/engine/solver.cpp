#include "engine/counted_call.hpp"
#include "engine/lesser.hpp"
#include "parallel/cores.hpp"
#include "parallel/memory.hpp"

namespace findgf {

using engine::require_length;

/// The engine's parts, with room for the scaled result Ĝ. Every call is collective.
class [[gnu::visibility("hidden")]] Solver::Implementation {
 public:
  Implementation(std::shared_ptr<const parallel::Communicator> comm, Index size, Index base,
                 const Options& options, const parallel::Threads& threads,
                 std::shared_ptr<const engine::Analysis> analysis)
      : statistics{.threads = threads.count, .note = threads.note},
        symbolic(std::move(comm), size, base, with_threads(options, threads.count), std::move(analysis)) {}

  static Options with_threads(Options options, int count) {
    options.threads = count;
    return options;
  }

  template <class Call>
  void run(Call call) {
    engine::run_counted(symbolic.comm, symbolic.traversal, statistics,
                        [&] { threads::with_team(symbolic.traversal.threads(), [&] { call(*this); }); });
  }

  void require_results(std::span<Complex> array, const char* name) const {
    numeric.factorisation.require_factors();
    require_length(array.size(), symbolic.analysis.wanted.size(), name);
  }

  /// Gr too, unless its array is null.
  void find(std::span<const std::span<const Complex>> sigmas, Symmetry symmetry, const std::span<Complex>* gr,
            std::span<const std::span<Complex>> gless) {
    using Retarded = engine::Lesser::Retarded;
    if (gr != nullptr) require_results(*gr, "the array for Gr");
    engine::require_as_many_results(symbolic.comm, sigmas.size(), gless.size());
    for (const std::span<Complex> array : gless) require_results(array, "the array for G<");
    for (const std::span<const Complex> sigma : sigmas)
      require_length(sigma.size(), symbolic.analysis.sigma.size(), "Sigma");
    lesser.find(sigmas, symmetry, g, gr != nullptr ? Retarded::wanted : Retarded::as_room);
    for (std::size_t m = 0; m < gless.size(); ++m) symbolic.gather(lesser.result(m), gless[m]);
    if (gr == nullptr) return;
    numeric.scaling().unscale_retarded(g);
    symbolic.gather(g, *gr);
  }

  void apply(dense::Op op, const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
    run([&](Implementation&) {
      numeric.factorisation.require_factors();
      columns.apply(op, b, rows, result);
    });
  }

  Statistics statistics;
  engine::Symbolic symbolic;
  engine::Numeric numeric{symbolic, statistics};
  engine::ColumnProducts columns{symbolic, numeric};
  engine::Lesser lesser{symbolic, numeric, columns};
  engine::PairValues g;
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
  parallel::Threads threads;
  peers.together([&] {
    own = std::move(duplicate).shared();
    own->together([&] {
      engine::require_analysable(*own, structure, options);
      threads = parallel::threads_for(*own, options.threads);
      if (!peers.is_root()) return;
      constexpr int rows_for_a_thread = 4000;
      threads::with_team(std::clamp(structure.size / own->size() / rows_for_a_thread, 1, threads.count),
                         [&] { planned = engine::analyse(*own, structure, options); });
    });
  });
  std::unique_ptr<Implementation> made;
  own->together([&] {
    peers.together([&] { engine::pass_on(peers, structure, planned); });
    auto analysis = std::make_shared<const engine::Analysis>(engine::connect(*own, std::move(planned)));
    made = std::make_unique<Implementation>(own, structure.size, structure.base, options, threads,
                                            std::move(analysis));
  });
  implementation_ = std::move(made);
}

Solver::Solver() noexcept = default;

Solver Solver::twin(int threads, std::int64_t memory_limit) const {
  const engine::Symbolic& own = implementation_->symbolic;
  if (own.comm.size() > 1)
    throw Error(Failure::input, "only a solver on one rank has twins; on several, give `alike`");
  if (memory_limit < 0) throw Error(Failure::input, "the memory limit cannot be negative");
  Options options = own.options;
  options.memory_limit = memory_limit;
  Solver made;
  own.comm.together([&] {
    made.implementation_ =
        std::make_unique<Implementation>(own.kept_comm, own.size, own.base, options,
                                         parallel::threads_for(own.comm, threads), own.kept_analysis);
  });
  return made;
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
    engine::restart_counts(self.statistics);
    self.numeric.factor(a, symmetry);
  });
}

void Solver::retarded(std::span<Complex> gr) {
  green_functions({}, gr, {});
}

void Solver::lesser(std::span<const Complex> sigma, std::span<Complex> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) { self.find({&sigma, 1}, symmetry, nullptr, {&gless, 1}); });
}

void Solver::retarded_and_lesser(std::span<const Complex> sigma, std::span<Complex> gr,
                                 std::span<Complex> gless, Symmetry symmetry) {
  green_functions({&sigma, 1}, gr, {&gless, 1}, symmetry);
}

void Solver::green_functions(std::span<const std::span<const Complex>> sigmas, std::span<Complex> gr,
                             std::span<const std::span<Complex>> gless, Symmetry symmetry) {
  implementation_->run([&](Implementation& self) { self.find(sigmas, symmetry, &gr, gless); });
}

void Solver::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  implementation_->apply(dense::plain, b, rows, result);
}

void Solver::apply_transposed(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  implementation_->apply(dense::transposed, b, rows, result);
}

void Solver::apply_adjoint(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  implementation_->apply(dense::adjoint, b, rows, result);
}

void Solver::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                 std::span<Complex> gless) {
  implementation_->run([&](Implementation& self) {
    self.require_results(gless, "the array for G<");
    self.lesser.find(b, weights);
    self.symbolic.gather(self.lesser.result(0), gless);
  });
}

Complex Solver::log_determinant() {
  Complex result;
  implementation_->run([&](Implementation& self) { result = self.numeric.log_determinant(); });
  return result;
}

Inertia Solver::inertia() {
  Inertia result;
  implementation_->run([&](Implementation& self) { result = self.numeric.inertia(); });
  return result;
}

}  // namespace findgf
