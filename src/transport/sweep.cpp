#include <fmt/core.h>

#include "parallel/memory.hpp"
#include "transport/dispatcher.hpp"
#include "transport/energy_point.hpp"
#include "transport/result_files.hpp"
#include "transport/totals.hpp"

namespace findgf::transport {
namespace {

using parallel::Communicator;

/// The solver takes Cholesky's way exactly when a matrix is positive definite.
void require_definite_overlap(const Communicator& comm, const SparseMatrix& overlap) {
  const std::size_t first = overlap.values.size() * comm.rank() / comm.size();
  const std::size_t count = overlap.values.size() * (comm.rank() + 1) / comm.size() - first;
  const Coordinates mine{std::span(overlap.rows).subspan(first, count),
                         std::span(overlap.cols).subspan(first, count)};
  Solver solver(comm.get(), {overlap.row_count, 0, mine, {}, Entries::listed});
  try {
    solver.factor(std::span(overlap.values).subspan(first, count), Symmetry::hermitian);
    if (solver.statistics().factorisation == "cholesky") return;
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
  }
  throw Error(Failure::input, describe(overlap, "the overlap") + " is not positive definite");
}

/// What a rank holds besides the solver: the system's values, the leads, and the mixer's history.
double overhead_bytes(const Model& model, int group_size) {
  double bytes = 130.0 * static_cast<double>(model.elements.size()) / group_size;
  for (const Cells& cells : model.kinds) bytes += 40.0 * sizeof(Complex) * cells.size() * cells.size();
  return bytes + (model.dephasing.strength > 0 ? 1800.0 : 100.0) * model.size;
}

class Sweep {
 public:
  Sweep(MPI_Comm comm, const Job& job, const RunOptions& options)
      : all_(Communicator::duplicate(comm)), job_(job), options_(options), start_(MPI_Wtime()) {}

  Results run() {
    prepare();
    const Progress progress = recall();
    form_groups();
    RunFacts facts{all_.size(), MPI_Wtime() - start_};
    work(progress);
    points_.reset();
    Results results = std::move(*totals_).finish(all_);
    results.energies_resumed = progress.resumed;
    results.energy_groups = groups_;
    facts.sweep_seconds = MPI_Wtime() - start_ - facts.setup_seconds;
    facts.peak_bytes = all_.collect(parallel::peak_bytes());
    all_.together([&] {
      if (folder_) write_results(*folder_, job_, *model_, results, *checkpoints_, facts);
    });
    return results;
  }

 private:
  [[nodiscard]] bool writes() const { return !options_.output.empty(); }

  [[nodiscard]] double memory() const {
    const std::int64_t share = parallel::memory_share(all_);
    return static_cast<double>(options_.solver.memory_limit > 0 ? options_.solver.memory_limit : share);
  }

  void prepare() {
    const double room = memory();
    all_.together([&] {
      if (options_.energy_groups < 0 || options_.energy_groups > all_.size()) {
        throw Error(Failure::input, fmt::format("there cannot be {} energy groups on {} ranks",
                                                options_.energy_groups, all_.size()));
      }
      if (options_.resume && !writes()) throw Error(Failure::input, "resuming needs an output folder");
      model_.emplace(job_, room);
      totals_.emplace(*model_, job_.spin_degeneracy, !writes());
      fingerprint_ = model_->fingerprint();
    });
    const auto mark =
        static_cast<std::int64_t>(fingerprint_ / 4) + options_.energy_groups + (writes() ? 1 : 0);
    if (all_.reduced(mark, MPI_MIN) != all_.reduced(mark, MPI_MAX)) {
      throw Error(Failure::input, "the ranks have not been given the same job");
    }
    all_.together([&] {
      if (!writes()) return;
      checkpoints_.emplace(options_.output, fingerprint_);
      if (!all_.is_root()) return;
      folder_.emplace(options_.output);
      run_ = checkpoints_->begin(options_.resume);
    });
    run_ = all_.reduced(run_, MPI_MAX);
    if (model_->has_overlap) require_definite_overlap(all_, job_.device.overlap);
  }

  /// Takes in the energies that earlier runs have finished, and lists the rest.
  Progress recall() {
    const auto total = static_cast<int>(model_->energies.size());
    all_.together([&] {
      if (!all_.is_root()) return;
      std::vector<bool> done(total);
      if (options_.resume) {
        checkpoints_->replay([&](const Record& record) {
          if (!done.at(record.index)) totals_->add(record);
          done[record.index] = true;
        });
      }
      for (int k = 0; k < total; ++k) {
        if (!done[k]) pending_.push_back(k);
      }
    });
    all_.broadcast(pending_);
    const int resumed = total - static_cast<int>(pending_.size());
    return {resumed, resumed, total};
  }

  /// Starts with the most groups, and halves them until the solver agrees that its share fits.
  void form_groups() {
    const double room = memory();
    const bool is_fixed = options_.energy_groups > 0;
    groups_ =
        is_fixed ? options_.energy_groups : std::clamp(static_cast<int>(pending_.size()), 1, all_.size());
    for (;; groups_ /= 2) {
      group_.emplace(all_.split(group_number()));
      if (pending_.empty()) return;
      Options solver = options_.solver;
      solver.memory_limit = std::max<std::int64_t>(
          1, static_cast<std::int64_t>(room - overhead_bytes(*model_, group_->size())));
      try {
        all_.together([&] {
          points_.emplace(*group_, *model_, solver, [this] {
            if (dispatcher_) dispatcher_->tick();
          });
        });
        return;
      } catch (const Error& error) {
        points_.reset();
        if (error.failure() != Failure::memory || is_fixed || groups_ == 1) throw;
      }
    }
  }

  [[nodiscard]] int group_number() const {
    return static_cast<int>(std::int64_t{all_.rank()} * groups_ / all_.size());
  }

  void work(const Progress& progress) {
    const Communicator leaders = all_.split(group_->is_root() ? 0 : 1);
    if (group_->is_root()) dispatcher_.emplace(leaders, pending_, progress, options_.progress);
    std::optional<Error> error;
    try {
      compute_energies();
    } catch (const Error& failure) {
      error = failure;
    } catch (...) {
      // The rest of a larger group cannot know, so the caller has to end the job.
      if (group_->size() > 1) throw;
      error = parallel::current_error();
    }
    all_.together([&] {
      if (dispatcher_) dispatcher_->finish(error.has_value());
      if (error) throw Error(*error);
    });
    dispatcher_.reset();
  }

  void compute_energies() {
    std::optional<CheckpointWriter> writer;
    group_->together([&] {
      if (dispatcher_ && writes() && !pending_.empty())
        writer.emplace(checkpoints_->file_of(run_, group_number()), fingerprint_);
    });
    for (int index = 0; (index = group_->reduced(dispatcher_ ? dispatcher_->next() : -1, MPI_MAX)) >= 0;) {
      const Record record = points_->compute(index);
      group_->together([&] {
        if (writer) writer->append(record);
        if (dispatcher_) totals_->add(record);
      });
    }
    group_->together([&] {
      if (writer) writer->sync();
    });
  }

  Communicator all_;
  const Job& job_;
  const RunOptions& options_;
  double start_;
  std::optional<Model> model_;
  std::uint64_t fingerprint_ = 0;
  std::optional<Totals> totals_;
  std::optional<io::OutputFolder> folder_;  // on the first rank
  std::optional<Checkpoints> checkpoints_;
  int run_ = 0;
  std::vector<int> pending_;
  int groups_ = 1;
  std::optional<Communicator> group_;
  std::optional<EnergyPoints> points_;
  std::optional<Dispatcher> dispatcher_;  // on each group's first rank
};

}  // namespace

Results run(MPI_Comm comm, const Job& job, const RunOptions& options) {
  return Sweep(comm, job, options).run();
}

}  // namespace findgf::transport
