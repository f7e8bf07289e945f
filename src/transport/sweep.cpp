#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/dispatcher.hpp"
#include "transport/groups.hpp"
#include "transport/result_files.hpp"
#include "transport/totals.hpp"

namespace findgf::transport {
namespace {

/// The solver takes Cholesky's way exactly when a matrix is positive definite.
void require_definite_overlap(const Communicator& comm, const Job& job, const Model& model,
                              std::int64_t memory) {
  SparseMatrix overlap;
  for (const Element& element : model.rows.elements) {
    if (element.s != 0.0) overlap.add(element.row, element.col, element.s);
    if (element.s != 0.0 && element.row != element.col)
      overlap.add(element.col, element.row, std::conj(element.s));
  }
  comm.agree();
  Solver solver(comm.get(), {model.size, 0, {overlap.rows, overlap.cols}, {}, Entries::listed},
                {.memory_limit = memory});
  try {
    solver.factor(overlap.values, Symmetry::hermitian);
    if (solver.statistics().factorisation == "cholesky") return;
  } catch (const Error& error) {
    if (error.failure() != Failure::numerical) throw;
  }
  throw Error(Failure::input, describe(job.device.overlap, "the overlap") + " is not positive definite");
}

/// Every call is collective, inside the communicator's together().
class Sweep {
 public:
  Sweep(const Communicator& all, const Job& job, const RunOptions& options)
      : all_(all),
        job_(job),
        options_(options),
        start_(MPI_Wtime()),
        memory_(parallel::memory_room(all, options.solver.memory_limit)),
        model_(all, job, static_cast<double>(memory_)),
        totals_(all, model_, job.spin_degeneracy, !writes(), job.is_share),
        checkpoints_(options.output, model_.fingerprint),
        notes_(model_.notes) {}

  Results run() {
    check_options();
    if (model_.has_overlap) require_definite_overlap(all_, job_, model_, memory_);
    open_folder();
    const Progress progress = recall();
    RunFacts facts{all_.size()};
    const int groups = pending_.empty() ? std::max(1, options_.energy_groups) : work(progress, facts);
    Results results = std::move(totals_).finish(all_);
    results.energies_resumed = progress.resumed;
    results.energy_groups = groups;
    results.notes = notes_;
    facts.sweep_seconds = MPI_Wtime() - start_ - facts.setup_seconds;
    facts.peak_bytes = all_.collect(parallel::peak_bytes());
    if (writes())
      write_results(all_, folder_ ? &*folder_ : nullptr, job_, model_, results, checkpoints_, facts);
    return results;
  }

 private:
  [[nodiscard]] bool writes() const { return !options_.output.empty(); }

  void check_options() const {
    if (options_.energy_groups < 0 || options_.energy_groups > all_.size()) {
      throw Error(Failure::input, fmt::format("there cannot be {} energy groups on {} ranks",
                                              options_.energy_groups, all_.size()));
    }
    if (options_.resume && !writes()) throw Error(Failure::input, "resuming needs an output folder");
    const int mark = 4 * options_.energy_groups + (writes() ? 2 : 0) + (options_.resume ? 1 : 0);
    if (all_.reduced(mark, MPI_MIN) != all_.reduced(mark, MPI_MAX))
      throw Error(Failure::input, "the ranks have not been given the same job");
  }

  /// Says the first rank's note on all, if it has one.
  void note(std::string text) {
    all_.broadcast(text);
    if (!text.empty()) notes_.push_back(std::move(text));
  }

  void open_folder() {
    if (!writes()) return;
    if (all_.is_root()) {
      folder_.emplace(options_.output);
      run_ = checkpoints_.begin(options_.resume);
    }
    note(all_.is_root() ? checkpoints_.note_on_others().value_or("") : "");
    run_ = all_.reduced(run_, MPI_MAX);
  }

  /// Takes in the energies that earlier runs have finished, and lists the rest.
  Progress recall() {
    const auto total = static_cast<int>(model_.energies.size());
    std::vector<bool> done(total);
    const std::vector<std::filesystem::path> files =
        all_.is_root() && options_.resume ? checkpoints_.files() : std::vector<std::filesystem::path>();
    for (int k = 0, count = all_.reduced(static_cast<int>(files.size()), MPI_MAX); k < count; ++k) {
      std::string name = all_.is_root() ? files[k].string() : "";
      all_.broadcast(name);
      recall_file(name, done);
    }
    for (int k = 0; k < total; ++k) {
      if (!done[k]) pending_.push_back(k);
    }
    const int resumed = total - static_cast<int>(pending_.size());
    return {resumed, resumed, total};
  }

  /// The first rank finds the records, and each reads its own stretch of their arrays.
  void recall_file(const std::string& name, std::vector<bool>& done) {
    struct Found {
      int index;
      StoredArrays stored;
    };
    RecordReader reader(name);
    std::vector<Found> found;
    const auto take = [&](const Record& record, const StoredArrays& stored) {
      if (done.at(record.index)) return;
      done[record.index] = true;
      totals_.add_spectra(record);
      found.push_back({record.index, stored});
    };
    const int damaged = all_.is_root() ? reader.each_record(take) : 0;
    note(damaged == 0
             ? ""
             : fmt::format(
                   "{} is damaged in {} place{}; the energies there are computed again, and the rest is used",
                   name, damaged, damaged == 1 ? "" : "s"));
    all_.broadcast(found);
    SiteSums& sums = totals_.site_sums();
    for (const auto& [index, stored] : found) {
      done[index] = true;
      Record record{index};
      record.spectral_density = reader.read(stored.arrays[StoredArrays::spectral_density], sums.sites);
      record.bond_currents = reader.read(stored.arrays[StoredArrays::bond_currents], sums.bonds);
      sums.add(record);
    }
  }

  /// Returns the number of groups.
  int work(const Progress& progress, RunFacts& facts) {
    std::optional<Dispatcher> dispatcher;  // on each group's first rank
    Groups groups(all_, model_, options_, memory_, static_cast<int>(pending_.size()), [&] {
      if (dispatcher) dispatcher->tick();
    });
    model_.rows = {};
    facts.setup_seconds = MPI_Wtime() - start_;
    const Communicator& group = groups.own();
    SiteSums sums(model_, job_.spin_degeneracy, !writes(), groups.rows().sites, groups.rows().bonds);
    const Communicator leaders = all_.split(group.is_root() ? 0 : 1);
    if (group.is_root()) dispatcher.emplace(leaders, pending_, progress, options_.progress);
    all_.agree();
    std::exception_ptr failure;
    try {
      group.together([&] { compute_energies(groups, dispatcher ? &*dispatcher : nullptr, sums); });
    } catch (...) {
      failure = std::current_exception();
    }
    if (dispatcher) dispatcher->finish(failure != nullptr);
    if (failure) std::rethrow_exception(failure);
    totals_.site_sums().add(all_, sums);
    return groups.count();
  }

  void compute_energies(Groups& groups, Dispatcher* dispatcher, SiteSums& sums) {
    const Communicator& group = groups.own();
    std::optional<RecordWriter> writer;
    if (writes()) writer.emplace(group, checkpoints_.file_of(run_, groups.number()), model_.fingerprint);
    for (int index = 0;
         (index = group.reduced(dispatcher != nullptr ? dispatcher->next() : -1, MPI_MAX)) >= 0;) {
      const Record record = groups.points().compute(index);
      if (writer) writer->append(record);
      if (group.is_root()) totals_.add_spectra(record);
      sums.add(record);
    }
    if (writer) writer->sync();
  }

  const Communicator& all_;
  const Job& job_;
  const RunOptions& options_;
  double start_;
  std::int64_t memory_;
  Model model_;
  Totals totals_;
  std::optional<io::OutputFolder> folder_;  // on the first rank
  Checkpoints checkpoints_;
  std::vector<std::string> notes_;
  int run_ = 0;
  std::vector<int> pending_;
};

}  // namespace

Results run(MPI_Comm comm, const Job& job, const RunOptions& options) {
  const Communicator all = Communicator::duplicate(comm);
  Results results;
  all.together([&] { results = Sweep(all, job, options).run(); });
  return results;
}

}  // namespace findgf::transport
