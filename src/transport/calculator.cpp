#include <fmt/format.h>

#include <set>

#include "parallel/cores.hpp"
#include "parallel/memory.hpp"
#include "threads/team.hpp"
#include "transport/checkpoint/old_fingerprints.hpp"
#include "transport/integrals/energy_sweep.hpp"
#include "transport/loops/bias_sweep.hpp"
#include "transport/loops/request.hpp"
#include "transport/model/holes.hpp"
#include "transport/model/phonons.hpp"
#include "transport/observables/density_matrix.hpp"
#include "transport/output/result_files.hpp"

namespace findgf::transport {
namespace {

Identity checked_identity(const Communicator& all, const Job& job, const RunOptions& options) {
  check_ranges(fields_to_read(job));
  require(options.energy_groups >= 0 && options.energy_groups <= all.size(),
          fmt::format("there cannot be {} energy groups on {} ranks", options.energy_groups, all.size()));
  require(options.solver.memory_limit >= 0, "the memory limit cannot be negative");
  require(!options.resume || !options.output.empty(), "resuming needs an output folder");
  Hash hash;
  hash.add({1.0 * options.energy_groups, options.output.empty() ? 0.0 : 1.0, options.resume ? 1.0 : 0.0});
  require_same_on_all(all, hash);
  return {all, job};
}

RunOptions with_threads(RunOptions options, int count) {
  options.solver.threads = count;
  return options;
}

template <class Work>
void in_team(const Communicator& all, const RunOptions& options, Work work) {
  all.together([&] {
    const parallel::Threads own = parallel::threads_for(all, options.solver.threads);
    threads::with_team(own.count, [&] { work(own); });
  });
}

void add_once(const std::vector<std::string>& more, std::vector<std::string>& notes) {
  notes.insert(notes.end(), more.begin(), more.end());
  std::set<std::string> said;
  std::erase_if(notes, [&](const std::string& note) { return !said.insert(note).second; });
}

/// A job with its state, the loops around its calculation, and its output folder. Every call is collective,
/// inside all.together() and a team of its threads.
class JobRunner {
 public:
  /// A Calculator's job `may_change` between runs.
  JobRunner(std::shared_ptr<const Communicator> comm, const Job& job, RunOptions options,
            parallel::Threads own_threads, bool may_change)
      : kept_comm(std::move(comm)),
        all(*kept_comm),
        threads(std::move(own_threads)),
        start_(MPI_Wtime()),
        options_(with_threads(std::move(options), threads.count)),
        identity_(checked_identity(all, job, options_)),
        memory_(parallel::memory_room(all, options_.solver.memory_limit)),
        model_(all, job, static_cast<double>(memory_), may_change && !job.poisson),
        state_(model_.state),
        request_(request_of(model_, job, may_change)),
        has_poisson_(job.poisson),
        sweeps_mu_(
            std::ranges::any_of(job.device.leads, [](const Lead& lead) { return !lead.mu_sweep.empty(); })),
        shares_points_(shares_points(model_, job)),
        has_loops_(sweeps_bias(job) && !shares_points_),
        calculation_(all, fullest(), options_, memory_,
                     may_change || has_loops_ ? Evaluator::Use::repeatedly : Evaluator::Use::once) {
    if (all.size() > 1) require_same_on_all(all, Hash(identity_.of_points(all, fullest()).device));
    require(!job.observables.by_kpoint || (!options_.output.empty() && !has_loops_ && model_.phonons.empty()),
            "by_kpoint needs an output folder, and is not for phonons, Poisson's equation or a sweep with "
            "dephasing; transmission_k serves those");
    if (sweeps_bias(job)) sweep_.emplace(calculation_, model_, job);
    // With phonons, the energies say how many ladders there are.
    if (!may_change || !model_.phonons.empty()) return;
    const std::size_t points = job.energies.size() * request_.subsystems->size();
    constexpr int plenty = std::numeric_limits<int>::max();
    calculation_.set_up(points == 0 ? plenty : static_cast<int>(std::min<std::size_t>(points, plenty)));
  }

  void set_potential(std::span<const double> on_orbitals, const std::vector<std::vector<double>>& on_leads) {
    require(!has_poisson_,
            "a job with a Poisson finds its own potential; put a fixed one in its Hamiltonian");
    Potential potential{{on_orbitals.begin(), on_orbitals.end()}, on_leads};
    state_.hamiltonian = with_potential(all, model_, on_orbitals, on_leads, bare_ ? &*bare_ : nullptr);
    potential_ = std::move(potential);
  }

  void set_hamiltonian(const SparseMatrix& hamiltonian) {
    require(!has_poisson_, "a job with a Poisson keeps its Hamiltonian; make a new calculator for another");
    std::vector<std::string> notes;
    Hamiltonian bare = with_device(all, model_, hamiltonian, notes);
    state_.hamiltonian = with_potential(all, model_, potential_.on_orbitals, potential_.on_leads, &bare);
    bare_ = std::move(bare);
    notes_on_bare_ = std::move(notes);
  }

  void set_chemical_potentials(std::span<const double> mu) {
    require(mu.size() == model_.terminals.size(),
            fmt::format("there are {} chemical potentials, but the device has {} leads", mu.size(),
                        model_.terminals.size()));
    require(std::ranges::all_of(mu, [](double value) { return std::isfinite(value); }),
            "a chemical potential is not finite");
    Reservoirs changed = state_.reservoirs.with_mu(with_holes_tied(model_, mu));
    Hash alike;
    alike.add(mu);
    require(is_alike_on_all(all, alike),
            "the ranks differ in the chemical potentials; all must give the same");
    all.agree();
    state_.reservoirs = std::move(changed);
    has_new_mu_ = true;
  }

  Results evaluate(std::span<const double> energies) {
    if (calculation_.ready_at() > 0) start_ = MPI_Wtime();
    const Problem problem = problem_at(energies);
    std::optional<io::OutputFolder> folder;  // on the first rank
    const bool writes = !options_.output.empty();
    if (writes && all.is_root()) folder.emplace(options_.output);
    std::vector<std::string> notes = notes_on_bare_;
    std::optional<Checkpoints> checkpoints;
    const bool keeps_states = has_loops_ || keeps_ladders(problem);
    if (writes && !keeps_states)
      checkpoints.emplace(all, problem, options_, identity_.of_points(all, problem),
                          calculation_.mode_counts(problem), notes);
    const StateStore states =
        writes && (keeps_states || sweep_ || model_.is_coupled()) ? store_for(problem) : StateStore(all);
    if (keeps_states || (model_.is_coupled() && checkpoints && checkpoints->is_new())) states.require_own();

    const Journal journal{states, checkpoints ? &*checkpoints : nullptr};
    Results results = sweep_ ? sweep_->run(problem, journal) : calculation_.solve(problem, journal);
    if (!sweep_) add_valley_density(all, problem, results);
    if (has_new_mu_ && sweeps_mu_)
      notes.emplace_back(
          "a lead with a list for its mu keeps that sweep; new chemical potentials move only the others");
    if (!threads.note.empty()) notes.push_back(threads.note);
    add_once(notes, results.notes);
    if (!writes) return results;
    const double ready = std::max(start_, calculation_.ready_at());
    RunFacts facts{all.size(), ready - start_, MPI_Wtime() - ready};
    facts.threads = threads.count;
    if (checkpoints) checkpoints->sync();
    facts.peak_bytes = all.all_gather(parallel::peak_bytes());
    if (sweep_) facts.gate_names = sweep_->gate_names();
    options_.resume = false;  // what follows is new work
    write_results(all, folder ? &*folder : nullptr, problem, results,
                  leaves_tables_in(journal.checkpoints, problem) ? journal.checkpoints : nullptr, facts);
    if (checkpoints) checkpoints->finish();
    return results;
  }

  std::shared_ptr<const Communicator> kept_comm;
  const Communicator& all;
  const parallel::Threads threads;

 private:
  struct Potential {
    std::vector<double> on_orbitals;
    std::vector<std::vector<double>> on_leads;
  };

  /// New chemical potentials may leave no two leads filled alike.
  [[nodiscard]] Problem fullest() const {
    Problem problem{model_, model_.state, request_};
    for (std::size_t lead = 0; lead < problem.lead_count() && shares_points_; ++lead)
      problem.request.feeders.push_back({lead});
    return problem;
  }

  [[nodiscard]] Problem problem_at(std::span<const double> given) const {
    Problem problem{model_, state_, request_};
    std::vector<double>& energies = problem.request.energies = {given.begin(), given.end()};
    require_few_points(energies.size(), request_.subsystems->size());
    if (energies.empty() && model_.is_coupled() && !request_.integration)
      problem.request.integration = {usual_tolerance(model_.phonons)};
    if (const std::optional<Integration>& integration = problem.request.integration;
        integration && !model_.phonons.empty())
      problem.request.born.tolerance = std::min(request_.born.tolerance, 0.1 * integration->tolerance);
    require(!energies.empty() || problem.request.integration,
            "there are no energies: give some, or set the job's integration");
    require(std::ranges::all_of(energies, [](double energy) { return std::isfinite(energy); }),
            "an energy is not finite");
    require(energies.size() != 1 || !has_poisson_ || request_.integration,
            "Poisson's equation needs more than one energy");
    std::ranges::sort(energies);
    Hash asked;
    asked.add<double>(energies);
    asked.add<double>(state_.reservoirs.mu());
    require(is_alike_on_all(all, asked),
            "the ranks have not been given the same job: they differ in the energies or in mu");
    if (shares_points_) problem.request.feeders = sweep_->feeders(state_.reservoirs);
    return problem;
  }

  [[nodiscard]] StateStore store_for(const Problem& problem) const {
    const Fingerprints fingerprints = identity_.of_states(all, problem, /*with_mu=*/!sweep_);
    return {all, options_, fingerprints,
            sweep_ ? sweep_->old_fingerprints(problem) : old_fingerprints(all, problem)};
  }

  double start_;
  RunOptions options_;
  Identity identity_;
  std::int64_t memory_;
  const Model model_;
  State state_;
  Potential potential_;
  std::optional<Hamiltonian> bare_;  // without that, if the model's own has been replaced
  std::vector<std::string> notes_on_bare_;
  const Request request_;
  bool has_poisson_;
  bool sweeps_mu_;
  bool has_new_mu_ = false;
  bool shares_points_;
  bool has_loops_;  // which keep states, in place of each point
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
  in_team(*all, options, [&](const parallel::Threads& own) {
    made = std::make_unique<Implementation>(all, job, options, own, /*may_change=*/true);
  });
  implementation_ = std::move(made);
}

Calculator::Calculator(Calculator&&) noexcept = default;
Calculator& Calculator::operator=(Calculator&&) noexcept = default;
Calculator::~Calculator() = default;

void Calculator::set_potential(std::span<const double> on_orbitals,
                               const std::vector<std::vector<double>>& on_leads) {
  implementation_->all.together([&] { implementation_->set_potential(on_orbitals, on_leads); });
}

void Calculator::set_hamiltonian(const SparseMatrix& hamiltonian) {
  implementation_->all.together([&] { implementation_->set_hamiltonian(hamiltonian); });
}

void Calculator::set_chemical_potentials(std::span<const double> mu) {
  implementation_->all.together([&] { implementation_->set_chemical_potentials(mu); });
}

Results Calculator::evaluate(std::span<const double> energies) {
  Results results;
  implementation_->all.together([&] {
    threads::with_team(implementation_->threads.count,
                       [&] { results = implementation_->evaluate(energies); });
  });
  return results;
}

Results run(MPI_Comm comm, const Job& job, const RunOptions& options) {
  const std::shared_ptr<const Communicator> all = Communicator::duplicate(comm).shared();
  Results results;
  in_team(*all, options, [&](const parallel::Threads& own) {
    results = JobRunner(all, job, options, own, /*may_change=*/false).evaluate(job.energies);
  });
  return results;
}

}  // namespace findgf::transport
