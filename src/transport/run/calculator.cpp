#include "parallel/memory.hpp"
#include "transport/output/result_files.hpp"
#include "transport/poisson/bias_sweep.hpp"

namespace findgf::transport {

namespace {

/// A calculation with the loops around it and its output folder. Every call is collective, inside
/// all.together().
class JobRunner {
 public:
  JobRunner(std::shared_ptr<const Communicator> comm, const Job& job, RunOptions options, Evaluator::Use use)
      : kept_comm(std::move(comm)),
        all(*kept_comm),
        start_(MPI_Wtime()),
        options_(std::move(options)),
        has_poisson_(job.poisson),
        calculation_(all, job, options_, use) {
    if (sweeps_bias(job)) sweep_.emplace(calculation_, job);
    if (use == Evaluator::Use::once) return;
    const std::size_t points = job.energies.size() * calculation_.model().subsystems.size();
    calculation_.set_up(points == 0 ? all.size()
                                    : static_cast<int>(std::min<std::size_t>(points, all.size())));
  }

  void set_potential(std::span<const double> on_orbitals, const std::vector<std::vector<double>>& on_leads) {
    require(!has_poisson_,
            "a job with a Poisson finds its own potential; put a fixed one in its Hamiltonian");
    calculation_.set_potential(on_orbitals, on_leads);
  }
  void set_chemical_potentials(std::span<const double> mu) { calculation_.set_chemical_potentials(mu); }

  Results evaluate(std::span<const double> given) {
    const Model& model = calculation_.model();
    if (calculation_.ready_at() > 0) start_ = MPI_Wtime();
    const std::vector<double> energies = checked(given);
    std::optional<io::OutputFolder> folder;  // on the first rank
    const bool writes = !options_.output.empty();
    if (writes && all.is_root()) folder.emplace(options_.output);
    std::vector<std::string> notes;
    std::optional<Checkpoints> checkpoints;
    const bool has_loops = sweep_ || model.is_coupled();
    const Fingerprints fingerprints = writes ? fingerprints_of(all, model, energies) : Fingerprints();
    if (writes && !has_loops) checkpoints.emplace(all, model, options_, fingerprints, energies, notes);
    const StateStore states(all, has_loops ? options_ : RunOptions(),
                            sweep_ && writes ? sweep_->fingerprint() : fingerprints.device);

    Checkpoints* points = checkpoints ? &*checkpoints : nullptr;
    Results results = sweep_ ? sweep_->run(energies, states) : calculation_.solve({energies, states, points});
    results.notes.insert(results.notes.end(), notes.begin(), notes.end());
    if (!writes) return results;
    const double ready = std::max(start_, calculation_.ready_at());
    RunFacts facts{all.size(), ready - start_, MPI_Wtime() - ready};
    if (checkpoints) checkpoints->sync();
    facts.peak_bytes = all.all_gather(parallel::peak_bytes());
    if (sweep_) facts.gate_names = sweep_->gate_names();
    options_.resume = false;  // what follows is new work
    write_results(all, folder ? &*folder : nullptr, model, results,
                  leaves_tables_in(points, model) ? points : nullptr, facts);
    if (checkpoints) checkpoints->finish();
    return results;
  }

  std::shared_ptr<const Communicator> kept_comm;
  const Communicator& all;

 private:
  /// And sorted.
  [[nodiscard]] std::vector<double> checked(std::span<const double> given) const {
    const Model& model = calculation_.model();
    std::vector<double> energies(given.begin(), given.end());
    require(!energies.empty() || model.integration || model.is_coupled(),
            "there are no energies: give some, or set the job's integration");
    require(std::ranges::all_of(energies, [](double energy) { return std::isfinite(energy); }),
            "an energy is not finite");
    require(energies.size() != 1 || !has_poisson_ || model.integration,
            "Poisson's equation needs more than one energy");
    std::ranges::sort(energies);
    Hash asked;
    asked.add<double>(energies);
    for (const Contact& contact : model.contacts) asked.add({contact.mu});
    require_same_on_all(all, asked);
    return energies;
  }

  double start_;
  RunOptions options_;
  bool has_poisson_;
  Calculation calculation_;
  std::optional<BiasSweep> sweep_;
};

}  // namespace

class [[gnu::visibility("hidden")]] Calculator::Implementation : public JobRunner {
  using JobRunner::JobRunner;
};

Calculator::Calculator(MPI_Comm comm, const Job& job, const RunOptions& options) {
  const std::shared_ptr<const Communicator> all = Communicator::duplicate(comm).shared();
  std::unique_ptr<Implementation> made;
  all->together(
      [&] { made = std::make_unique<Implementation>(all, job, options, Evaluator::Use::repeatedly); });
  implementation_ = std::move(made);
}

Calculator::Calculator(Calculator&&) noexcept = default;
Calculator& Calculator::operator=(Calculator&&) noexcept = default;
Calculator::~Calculator() = default;

void Calculator::set_potential(std::span<const double> on_orbitals,
                               const std::vector<std::vector<double>>& on_leads) {
  implementation_->all.together([&] { implementation_->set_potential(on_orbitals, on_leads); });
}

void Calculator::set_chemical_potentials(std::span<const double> mu) {
  implementation_->all.together([&] { implementation_->set_chemical_potentials(mu); });
}

Results Calculator::evaluate(std::span<const double> energies) {
  Results results;
  implementation_->all.together([&] { results = implementation_->evaluate(energies); });
  return results;
}

Results run(MPI_Comm comm, const Job& job, const RunOptions& options) {
  const std::shared_ptr<const Communicator> all = Communicator::duplicate(comm).shared();
  Results results;
  all->together([&] { results = JobRunner(all, job, options, Evaluator::Use::once).evaluate(job.energies); });
  return results;
}

}  // namespace findgf::transport
