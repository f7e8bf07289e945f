#include "engine/distribute.hpp"

#include <array>
#include <cmath>

#include "dense/kernel_table.hpp"
#include "distributed/plan_archive.hpp"
#include "distributed/rank_plans.hpp"
#include "parallel/cores.hpp"
#include "parallel/memory.hpp"

namespace findgf::engine {
namespace {

using analysis::is_default_plan;
using parallel::Communicator;

void require(bool condition, const std::string& message) {
  if (!condition) throw Error(Failure::input, message);
}

void validate(const Coordinates& at, const Structure& structure, const std::string& name) {
  require(at.rows.size() == at.cols.size(), name + " has " + std::to_string(at.rows.size()) +
                                                " row indices but " + std::to_string(at.cols.size()) +
                                                " column indices");
  require(at.rows.size() <= std::numeric_limits<int>::max(), name + " has 2^31 or more entries on one rank");
  validate_indices(at.rows, structure.base, structure.size, "a row index of " + name);
  validate_indices(at.cols, structure.base, structure.size, "a column index of " + name);
}

void require_alike(const Communicator& comm, const Structure& structure, const Options& options) {
  std::array<int, 9> least{options.leaf_size,
                           static_cast<int>(options.separators),
                           static_cast<int>(options.handover),
                           static_cast<int>(options.method),
                           structure.size,
                           structure.base,
                           static_cast<int>(structure.entries),
                           static_cast<int>(options.merge),
                           options.use_symmetry ? 1 : 0};
  std::array<int, 9> most = least;
  comm.reduce(std::span<int>(least), MPI_MIN);
  comm.reduce(std::span<int>(most), MPI_MAX);
  require(least == most, "the ranks disagree on the size, the base, the kind of entries or the options");
}

/// All ranks' coordinates, on the root.
class Gathered {
 public:
  Gathered(const Communicator& comm, const Coordinates& mine) : all_(mine), counts_{mine.rows.size()} {
    if (comm.size() == 1) return;
    rows_ = comm.gather(mine.rows, &counts_);
    cols_ = comm.gather(mine.cols);
    all_ = {rows_, cols_};
  }
  [[nodiscard]] const Coordinates& all() const { return all_; }
  /// Frees the coordinates, and returns how many each rank gave.
  std::vector<std::size_t> counts() && {
    rows_ = std::vector<Index>();
    cols_ = std::vector<Index>();
    return std::move(counts_);
  }

 private:
  std::vector<Index> rows_;
  std::vector<Index> cols_;
  Coordinates all_;
  std::vector<std::size_t> counts_;
};

/// One part at a time, so that the root never holds a second copy of the plan.
analysis::RankPlan scatter_plan_parts(const Communicator& comm, analysis::PlanSlicer* slicer) {
  analysis::RankPlan part;
  std::string packed;
  std::optional<Error> error;
  comm.agree();
  const auto guarded = [&](auto work) {
    try {
      if (!error) work();
    } catch (...) {
      error = parallel::current_error();
    }
  };
  if (comm.is_root()) {
    for (int rank = 1; rank < comm.size(); ++rank) {
      guarded([&] {
        packed = distributed::pack_plan(slicer->slice(rank));
        require(packed.size() <= std::numeric_limits<int>::max(),
                "a rank's plan is over 2 GB; use more ranks");
      });
      MPI_Send(packed.data(), error ? 0 : static_cast<int>(packed.size()), MPI_BYTE, rank, 0, comm.get());
    }
    guarded([&] { part = slicer->slice(0); });
  } else {
    MPI_Status status;
    MPI_Probe(0, 0, comm.get(), &status);
    int length = 0;
    MPI_Get_count(&status, MPI_BYTE, &length);
    guarded([&] { packed.resize(length); });
    // Without room the message is cut short, which MPI reports as an error.
    MPI_Comm_set_errhandler(comm.get(), error ? MPI_ERRORS_RETURN : MPI_ERRORS_ARE_FATAL);
    MPI_Recv(packed.data(), static_cast<int>(packed.size()), MPI_BYTE, 0, 0, comm.get(), MPI_STATUS_IGNORE);
    if (length > 0) guarded([&] { part = distributed::unpack_plan(packed); });
  }
  comm.agree(error);
  return part;
}

void require_tags(int channels) {
  if (channels == 0) return;
  int* most = nullptr;
  int found = 0;
  // The one communicator on which every MPI has to tell. Asking is local.
  MPI_Comm_get_attr(MPI_COMM_WORLD, MPI_TAG_UB, static_cast<void*>(&most), &found);
  constexpr int least_promised = 32767;
  require(channels < (found != 0 ? *most : least_promised),
          "this MPI has too few message tags for so many ranks; give one energy fewer ranks");
}

Planned analyse_together(const Communicator& comm, const Structure& structure, const Options& options) {
  Planned result;
  distributed::Pattern pattern(comm, structure);
  const analysis::Workload workload =
      analysis::expected_workload(structure.size, pattern.rows_of_sigma(), options);
  result.has_sigma = workload.lesser;
  distributed::SkeletonShare skeleton = distributed::plan_skeleton(
      comm, pattern, distributed::dissect(comm, pattern, options, result.has_sigma), options, workload);
  result.plan = distributed::make_rank_plan(comm, pattern, std::move(skeleton));
  result.a_slots = pattern.slots_of(structure.a, structure.base);
  result.sigma_slots = pattern.slots_of(structure.sigma, structure.base);
  result.wanted_slots = pattern.slots_of(structure.listed, structure.base);
  const distributed::Rows& rows = pattern.rows();
  for (int k = 0; k < rows.size() && structure.entries != Entries::listed; ++k) {
    for (std::size_t at = rows.offsets[k]; at < rows.offsets[k + 1]; ++at) {
      if (structure.entries == Entries::diagonal && rows.entries[at].node() != rows.nodes[k]) continue;
      result.wanted_rows.push_back(structure.base + rows.nodes[k]);
      result.wanted_cols.push_back(structure.base + rows.entries[at].node());
      result.wanted_slots.push_back(pattern.slots()[at]);
    }
  }
  require_tags(result.plan.channels);
  return result;
}

}  // namespace

void validate_indices(std::span<const Index> indices, Index base, Index count, const std::string& name) {
  for (const Index index : indices) {
    if (index >= base && index - base < count) continue;
    throw Error(Failure::input, name + " is " + std::to_string(index) + ", out of the range " +
                                    std::to_string(base) + " to " +
                                    std::to_string(std::int64_t{base} + count - 1));
  }
}

void validate(const Structure& structure, const Options& options) {
  require(structure.size > 0,
          "the size of A is " + std::to_string(structure.size) + "; it must be at least 1");
  require(structure.size < (1 << 30), "A has 2^30 or more rows, which is findgf's limit");
  require(structure.base == 0 || structure.base == 1, "the index base must be 0 or 1");
  require(structure.entries == Entries::listed || structure.listed.rows.empty(),
          "entries are listed, but the kind of entries is not 'listed'");
  require(options.shared_front >= 0 && options.leaf_size >= 0 && options.memory_limit >= 0,
          "the shared front, the leaf size and the memory limit cannot be negative");
  parallel::validate_threads(options.threads);
  const bool is_wide = options.separators == Separators::wide && options.method == Method::find;
  require(is_wide || options.merge == Merge::cheapest || options.merge == Merge::dense,
          "the block methods of merging need wide separators");
  validate(structure.a, structure, "A");
  validate(structure.sigma, structure, "Sigma");
  validate(structure.listed, structure, "the listed entries");
}

void require_as_many_results(const Communicator& comm, std::size_t sigmas, std::size_t results) {
  std::array extremes{static_cast<std::int64_t>(sigmas), -static_cast<std::int64_t>(sigmas)};
  comm.reduce(std::span<std::int64_t>(extremes), MPI_MAX);
  if (extremes[0] != -extremes[1])
    throw Error(Failure::input,
                "the ranks give different numbers of Sigmas; a rank with no share of one gives it empty");
  if (sigmas == results) return;
  throw Error(Failure::input, "there are " + std::to_string(sigmas) + " Sigmas, but room for " +
                                  std::to_string(results) + " of G<");
}

Options resolved(Options options) {
  if (options.backend == Backend::automatic && !options.use_blas && !dense::vector_kernels().empty())
    options.backend = Backend::own;
  return options;
}

void require_memory(const Communicator& comm, double need, std::int64_t limit, Index rows, const char* what) {
  const double total = comm.reduced(need, MPI_SUM);
  const double excess = need / std::max(1.0, static_cast<double>(limit));
  const double worst = comm.reduced(excess, MPI_MAX);
  comm.together([&] {
    if (excess <= 1 || excess < worst) return;
    constexpr double imbalance = 1.3;
    // With fewer rows each, a rank's memory no longer falls.
    constexpr double least_rows_on_a_rank = 8;
    const double ranks = std::ceil(imbalance * worst * comm.size());
    throw Error(Failure::memory, std::string(what) + " does not fit in memory: it needs " +
                                     parallel::bytes_text(total) + " in all and " +
                                     parallel::bytes_text(need) + " on rank " + std::to_string(comm.rank()) +
                                     ", which has " + parallel::bytes_text(static_cast<double>(limit)) +
                                     (ranks <= rows / least_rows_on_a_rank
                                          ? "; about " + std::to_string(static_cast<std::int64_t>(ranks)) +
                                                " ranks with that much each would fit"
                                          : "; more ranks with that much would not help, but with more for "
                                            "each it would fit: run fewer on a node, or raise the limit"));
  });
}

void require_analysable(const Communicator& comm, const Structure& structure, const Options& options) {
  comm.together([&] { validate(structure, options); });
  require_alike(comm, structure, options);
  // The analysis's peak, as measured on meshes.
  constexpr double bytes_per_row = 200;
  constexpr double bytes_per_entry = 30;
  const auto entries = static_cast<double>(structure.a.rows.size() + structure.sigma.rows.size() +
                                           structure.listed.rows.size());
  const double bytes = bytes_per_row * structure.size + bytes_per_entry * comm.reduced(entries, MPI_SUM);
  const double mine = is_default_plan(options) ? bytes / comm.size() : comm.is_root() ? bytes : 0;
  require_memory(comm, mine, parallel::memory_room(comm, options.memory_limit), structure.size,
                 "even the analysis");
}

Planned analyse_on_first_rank(const Communicator& comm, const Structure& structure, const Options& options,
                              std::span<const int> widths, bool in_lanes) {
  Planned result;
  result.has_sigma = comm.any(!structure.sigma.rows.empty());
  std::array<Gathered, 3> given{Gathered(comm, structure.a), Gathered(comm, structure.sigma),
                                Gathered(comm, structure.listed)};
  std::array<std::vector<std::size_t>, 3> counts;
  analysis::Ordering ordering;
  std::optional<analysis::PlanSlicer> slicer;
  if (comm.is_root()) {
    ordering = analysis::Dissection({structure.size, structure.base, given[0].all(), given[1].all(),
                                     structure.entries, given[2].all()},
                                    options, widths, in_lanes)
                   .order(comm.size());
    for (std::size_t k = 0; k < given.size(); ++k) counts[k] = std::move(given[k]).counts();
    slicer.emplace(ordering, analysis::make_plan(ordering, resolved(options), comm.size()));
    for (auto* slots : {&ordering.a_slots, &ordering.sigma_slots, &ordering.wanted_slots})
      slicer->renumber(*slots);
    const std::size_t total = ordering.wanted_slots.size();
    for (int r = 0; r < comm.size() && structure.entries != Entries::listed; ++r)
      counts[2][r] = total * (r + 1) / comm.size() - total * r / comm.size();
  }
  result.a_slots = comm.scatter(std::move(ordering.a_slots), counts[0]);
  result.sigma_slots = comm.scatter(std::move(ordering.sigma_slots), counts[1]);
  result.wanted_slots = comm.scatter(std::move(ordering.wanted_slots), counts[2]);
  if (structure.entries != Entries::listed) {
    result.wanted_rows = comm.scatter(std::move(ordering.wanted_rows), counts[2]);
    result.wanted_cols = comm.scatter(std::move(ordering.wanted_cols), counts[2]);
  }
  result.plan = scatter_plan_parts(comm, slicer ? &*slicer : nullptr);
  require_tags(result.plan.channels);
  return result;
}

Planned analyse(const Communicator& comm, const Structure& structure, const Options& options) {
  Planned result = comm.size() > 1 && is_default_plan(options)
                       ? analyse_together(comm, structure, resolved(options))
                       : analyse_on_first_rank(comm, structure, options);
  if (structure.entries == Entries::listed) {
    result.wanted_rows.assign(structure.listed.rows.begin(), structure.listed.rows.end());
    result.wanted_cols.assign(structure.listed.cols.begin(), structure.listed.cols.end());
  }
  return result;
}

void pass_on(const Communicator& peers, const Structure& structure, Planned& planned) {
  if (peers.size() == 1) return;
  std::uint64_t mark = structure.size;
  for (const Coordinates& at : {structure.a, structure.sigma, structure.listed}) {
    for (std::size_t k = 0; k < at.rows.size(); ++k)
      mark = (mark * 1000003 + at.rows[k]) * 1000003 + at.cols[k];
    mark = mark * 1000003 + static_cast<int>(structure.entries) + 1;
  }
  const std::vector<std::uint64_t> marks = peers.all_gather(mark);
  require(std::ranges::count(marks, mark) == peers.size(),
          "the groups that share an analysis have different structures");
  std::string packed = peers.is_root() ? distributed::pack_plan(planned.plan) : "";
  peers.broadcast(packed);
  if (!peers.is_root()) planned.plan = distributed::unpack_plan(packed);
  planned.has_sigma = peers.any(planned.has_sigma);
  for (auto* list : {&planned.wanted_rows, &planned.wanted_cols, &planned.a_slots, &planned.sigma_slots,
                     &planned.wanted_slots})
    peers.broadcast(*list);
}

Analysis connect(const Communicator& comm, Planned planned) {
  Analysis result{std::move(planned)};
  std::vector<int> first_slot;
  for (const int pair : result.plan.first_pair) first_slot.push_back(2 * pair);
  require(std::ssize(first_slot) == comm.size() + 1, "the groups that share an analysis differ in size");
  std::vector<int> ghost_slots;
  for (const int pair : result.plan.ghosts) ghost_slots.insert(ghost_slots.end(), {2 * pair, 2 * pair + 1});
  result.chunks = PairChunks(result.plan);
  result.a = {comm, std::move(result.a_slots), first_slot};
  result.sigma = {comm, std::move(result.sigma_slots), first_slot};
  result.wanted = {comm, std::move(result.wanted_slots), first_slot};
  result.ghosts = {comm, std::move(ghost_slots), first_slot};
  return result;
}

}  // namespace findgf::engine
