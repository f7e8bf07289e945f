#pragma once

#include <findgf/export.h>
#include <mpi.h>

#include <complex>
#include <cstdint>
#include <findgf/error.hpp>
#include <limits>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace findgf {

using Index = std::int32_t;
using Complex = std::complex<double>;

/// The release, as "major.minor.patch".
FINDGF_EXPORT const char* version() noexcept;

/// One rank's share of a matrix's positions, in any order. Values at a repeated position add.
struct Coordinates {
  std::span<const Index> rows{};
  std::span<const Index> cols{};
};

/// Which entries of Gr and G< to return.
enum class Entries {
  pattern,   ///< those of A, Σ< and the diagonal, made symmetric; see Solver::entries()
  diagonal,  ///< see Solver::entries()
  listed,    ///< Structure::listed, each rank's in its own order
};

/// What stays the same from one energy to the next. Only the constructor reads the arrays.
struct Structure {
  Index size = 0;  ///< the order of A
  Index base = 0;  ///< the first index, 0 or 1, in every call
  Coordinates a{};
  Coordinates sigma{};
  Entries entries = Entries::pattern;
  Coordinates listed{};
};

enum class Separators { thin, wide };
enum class Handover { ranks, leaves };
enum class Merge { cheapest, dense, parallel_inverse, sequential_inverse, block_lu, naive_lu };
enum class Method { find, rgf };
/// Who does the products on fronts that several ranks share.
enum class Backend {
  automatic,  ///< the faster one
  own,
  scalapack,
};

/// The same on every rank, but for the memory limit and the threads.
struct Options {
  /// A front of this many rows or more, above the ranks' subtrees, is shared. 0: a cost model decides.
  int shared_front = 0;
  /// Bytes that a rank may use. 0: its share of what the node, the cgroup and ulimit leave.
  std::int64_t memory_limit = 0;
  /// Do the products in the BLAS, not in findgf's own vector kernels.
  bool use_blas = false;

  // The variants of Li and Darve's paper; see docs/paper.md.
  Separators separators = Separators::thin;
  Handover handover = Handover::ranks;
  Merge merge = Merge::cheapest;
  Method method = Method::find;
  bool use_symmetry = true;
  bool tiling = true;
  int leaf_size = 0;  ///< nodes in a leaf of the cluster tree; 0: the default

  Backend backend = Backend::automatic;
  /// Of a rank; they change no bit of a result. 0: OMP_NUM_THREADS, or else the rank's share of its cores.
  int threads = 1;
};

/// What the caller knows of a matrix's values. A declared symmetry is imposed by averaging, and is an
/// error if it is off by more than 1e-6 of the largest entry.
enum class Symmetry {
  detect,
  symmetric,       ///< Aᵀ = A; for A only
  hermitian,       ///< for A and Σ<
  skew_hermitian,  ///< for Σ< only
};

/// One rank's share of the entries of a sparse block of `count` columns.
struct Columns {
  Index count = 0;
  Coordinates at{};
  std::span<const Complex> values{};
};

/// How many eigenvalues have each sign. None is zero, since a singular A is an error.
struct Inertia {
  Index negative = 0;
  Index positive = 0;
};

/// Of the last factor() and the calls since.
struct Statistics {
  std::int64_t multiply_adds = 0;    ///< on this rank
  std::int64_t bytes_sent = 0;       ///< by this rank
  std::int64_t delayed_pivots = 0;   ///< over all ranks, as are the rest
  std::int64_t merge_fallbacks = 0;  ///< steps where a block method gave way to the dense one
  std::int64_t shared_fronts = 0;
  std::int64_t last_steps = 0;     ///< fronts that were inverted whole
  std::int64_t leaves = 0;         ///< of the cluster tree
  std::optional<double> residual;  ///< max |(A Gr)ᵢᵢ − 1|, once Gr is known and its diagonal is wanted
  double pivot_threshold = 0;
  std::string factorisation;  ///< "lu", "ldlt", "ldlh" or "cholesky"
  std::string kernels;        ///< the instruction set in use, or "BLAS"
  std::vector<std::string> warnings;
  double seconds_computing = 0;   ///< on this rank, inside the solver's calls
  double seconds_waiting = 0;     ///< the rest of those calls, for messages; PBLAS's own count as computing
  std::int64_t bytes_needed = 0;  ///< by a solve on this rank, as foreseen; known from the analysis on
  std::int64_t energies_in_lanes =
      0;                         ///< of a BlockSolver's stack: those solved side by side, not one by one
  bool has_lost_digits = false;  ///< which `warnings` puts in words
  int threads = 1;               ///< that this rank may use; a small problem takes fewer
  std::string note;              ///< if it has too few cores for them: how to launch it
};

/// Selected entries of Gr = A⁻¹ and G< = Gr Σ< Gr†.
///
/// Every call but the accessors is collective, the destructor too. After an Error the solver is still
/// usable; if factor() threw, call it again before asking for results.
class FINDGF_EXPORT Solver {
 public:
  /// Analyses the patterns. Works on its own duplicate of `comm`.
  Solver(MPI_Comm comm, const Structure& structure, const Options& options = {});
  /// For groups of ranks that all have the same structure in the same shares: one group analyses for all.
  /// `alike` joins the ranks that have the same number in their group's `comm`, in the same order of groups
  /// on each. Collective over both.
  Solver(MPI_Comm comm, const Structure& structure, const Options& options, MPI_Comm alike);
  Solver(Solver&&) noexcept;
  Solver& operator=(Solver&&) noexcept;
  Solver(const Solver&) = delete;
  Solver& operator=(const Solver&) = delete;
  ~Solver();

  /// Another solver on the same analysis, for another of the host's threads. It has its own factors, threads
  /// and memory limit. For one rank only.
  [[nodiscard]] Solver twin(int threads = 1, std::int64_t memory_limit = 0) const;

  /// The positions of this rank's results. For `pattern` and `diagonal` they are sorted by row, then
  /// column, and rank r + 1 continues where rank r ends.
  [[nodiscard]] Coordinates entries() const;

  /// Takes A's values in the order of Structure::a.
  void factor(std::span<const Complex> a, Symmetry symmetry = Symmetry::detect);

  void retarded(std::span<Complex> gr);

  /// Takes Σ<'s values in the order of Structure::sigma.
  void lesser(std::span<const Complex> sigma, std::span<Complex> gless, Symmetry symmetry = Symmetry::detect);

  /// Both for the cost of lesser().
  void retarded_and_lesser(std::span<const Complex> sigma, std::span<Complex> gr, std::span<Complex> gless,
                           Symmetry symmetry = Symmetry::detect);

  /// Gr, and gless[m] for each sigmas[m], such as G< and G> for Σ< and Σ>. They share one pass. `symmetry`
  /// holds for every Σ.
  void green_functions(std::span<const std::span<const Complex>> sigmas, std::span<Complex> gr,
                       std::span<const std::span<Complex>> gless, Symmetry symmetry = Symmetry::detect);

  /// The given rows of Gr·B: result[k * b.count + c] is row rows[k] of column c.
  void apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result);

  /// The same of Grᵀ·B, and of Gr†·B.
  void apply_transposed(const Columns& b, std::span<const Index> rows, std::span<Complex> result);
  void apply_adjoint(const Columns& b, std::span<const Index> rows, std::span<Complex> result);

  /// G< for Σ< = B diag(weights) B†. Every rank gives all the weights.
  void lesser_from_columns(const Columns& b, std::span<const Complex> weights, std::span<Complex> gless);

  /// log det A, with an imaginary part between −π and π.
  Complex log_determinant();
  /// For a Hermitian A.
  Inertia inertia();

  [[nodiscard]] const Statistics& statistics() const;

 private:
  class Implementation;
  Solver() noexcept;
  std::unique_ptr<Implementation> implementation_;
};

/// What one solve would take, worked out from the plan. Delayed pivots are not foreseen.
struct Prediction {
  struct Rank {
    double multiply_adds = 0;
    double messages = 0;
    double bytes_sent = 0;
    double peak_bytes = 0;  ///< of the solver, its caller's arrays of entries and the MPI runtime
  };
  std::vector<Rank> ranks;
  double seconds = 0;  ///< from this core's kernel rates, 2 µs a message and 5 GB/s a rank
  std::int64_t largest_front = 0;
  std::int64_t shared_fronts = 0;
  int columns = 0;  ///< of Gr that G< comes from, for a Σ< of low rank; else 0
};

/// Predicts a solve on each number of ranks, from the whole structure, with no MPI. `symmetric` says
/// that A will be symmetric or Hermitian. Each rank has Options::threads. G< is included if Σ< has entries.
/// If those are on at most an eighth of the rows, the device is taken to be ballistic, and A to be real
/// elsewhere.
FINDGF_EXPORT std::vector<Prediction> predict(const Structure& structure, std::span<const int> ranks,
                                              bool symmetric, const Options& options = {});

/// A and Σ< at one energy, in the Structure's order. Either may be empty.
struct KnownValues {
  bool symmetric = false;  ///< A is, or is Hermitian
  std::span<const Complex> a{};
  std::span<const Complex> sigma{};
};

/// As predict(), with no guess: the values tell where A is real, and the rank of Σ<.
FINDGF_EXPORT std::vector<Prediction> predict_for_values(const Structure& structure,
                                                         const KnownValues& values,
                                                         std::span<const int> ranks,
                                                         const Options& options = {});

/// Each rank's share of the bytes that its node, its cgroup and ulimit still allow. Collective.
FINDGF_EXPORT std::int64_t available_memory(MPI_Comm comm);

}  // namespace findgf
