#include <fmt/format.h>

#include "parallel/memory.hpp"
#include "transport/model/potential.hpp"
#include "transport/output/result_files.hpp"
#include "transport/run/integration.hpp"

namespace findgf::transport {

namespace {

/// A model with its evaluator, which is made when first needed. Every call is collective, inside
/// all.together().
class Calculation {
 public:
  Calculation(std::shared_ptr<const Communicator> comm, const Job& job, RunOptions options,
              Evaluator::Use use)
      : kept_comm(std::move(comm)),
        all(*kept_comm),
        start_(MPI_Wtime()),
        options_(std::move(options)),
        use_(use),
        memory_(parallel::memory_room(all, options_.solver.memory_limit)),
        model_(all, job, static_cast<double>(memory_)) {
    if (use == Evaluator::Use::once && job.energies.empty() && !model_.integration)
      model_.integration.emplace();
    if (use == Evaluator::Use::once && job.energies.size() == 1 && !model_.integration) {
      model_.wanted.density = model_.wanted.current = model_.wanted.bond_current = false;
    }
    check_options();
    if (all.size() > 1) require_same_on_all(all, Hash(fingerprints_of(all, model_, {}).job));
    require_definite_leads(model_);
    if (model_.has_overlap) require_definite_overlap(all, model_, memory_);
    if (use == Evaluator::Use::repeatedly)
      set_up(job.energies.empty() ? all.size() : static_cast<int>(job.energies.size()));
  }

  void set_potential(std::span<const double> on_orbitals, const std::vector<std::vector<double>>& on_leads) {
    if (!potential_) potential_.emplace(model_);
    potential_->apply(all, model_, on_orbitals, on_leads);
    if (evaluator_) evaluator_->update();
    if (floor_) floor_->update();
  }

  void set_chemical_potentials(std::span<const double> mu) {
    require(mu.size() == model_.contacts.size(),
            fmt::format("there are {} chemical potentials, but the device has {} leads", mu.size(),
                        model_.contacts.size()));
    require(std::ranges::all_of(mu, [](double value) { return std::isfinite(value); }),
            "a chemical potential is not finite");
    all.agree();
    for (std::size_t lead = 0; lead < mu.size(); ++lead) model_.contacts[lead].mu = mu[lead];
  }

  Results evaluate(std::span<const double> given) {
    if (evaluator_) start_ = MPI_Wtime();
    std::vector<double> energies(given.begin(), given.end());
    require(!energies.empty() || model_.integration,
            "there are no energies: give some, or set the job's integration");
    require(std::ranges::all_of(energies, [](double energy) { return std::isfinite(energy); }),
            "an energy is not finite");
    std::ranges::sort(energies);
    Hash asked;
    asked.add<double>(energies);
    for (const Contact& contact : model_.contacts) asked.add({contact.mu});
    require_same_on_all(all, asked);
    Results results = blank_results(energies);
    std::optional<io::OutputFolder> folder;  // on the first rank
    std::optional<Checkpoints> checkpoints;
    if (!options_.output.empty()) {
      if (all.is_root()) folder.emplace(options_.output);
      checkpoints.emplace(all, model_, options_, fingerprints_of(all, model_, energies), energies,
                          results.notes);
    }

    const bool integrates = model_.integration && model_.wants_integrals();
    const auto floor =
        integrates && needs_contour(model_) ? std::optional(spectrum_floor().find()) : std::nullopt;
    const bool sums_density = !model_.integration && model_.wanted.density && energies.size() > 1;
    const bool starts_below_spectrum = sums_density && spectrum_floor().is_below_spectrum(energies.front());
    if (use_ == Evaluator::Use::once) floor_.reset();
    Stage stage{all,
                model_,
                set_up(unsolved(energies, checkpoints)),
                checkpoints ? &*checkpoints : nullptr,
                {},
                std::move(results)};
    RunFacts facts{all.size(), MPI_Wtime() - start_};

    if (!energies.empty()) sweep_energies(stage, energies, starts_below_spectrum);
    if (integrates) integrate(stage, floor);
    if (!integrates && energies.size() < 2) stage.results.bond_from = stage.results.bond_to = {};
    stage.results.energies_resumed = stage.progress.resumed;
    stage.results.energy_groups = stage.evaluator.group_count();
    facts.sweep_seconds = MPI_Wtime() - start_ - facts.setup_seconds;
    if (!checkpoints) return std::move(stage.results);
    checkpoints->sync();
    facts.peak_bytes = all.all_gather(parallel::peak_bytes());
    options_.resume = false;  // what follows is new work
    write_results(all, folder ? &*folder : nullptr, model_, stage.results, *checkpoints, facts);
    return std::move(stage.results);
  }

  std::shared_ptr<const Communicator> kept_comm;
  const Communicator& all;

 private:
  void check_options() const {
    require(options_.energy_groups >= 0 && options_.energy_groups <= all.size(),
            fmt::format("there cannot be {} energy groups on {} ranks", options_.energy_groups, all.size()));
    require(!options_.resume || !options_.output.empty(), "resuming needs an output folder");
    Hash hash;
    hash.add({1.0 * options_.energy_groups, options_.output.empty() ? 0.0 : 1.0, options_.resume ? 1.0 : 0.0,
              model_.integration ? 1.0 : 0.0});
    require_same_on_all(all, hash);
  }

  /// For so many energies at a time.
  Evaluator& set_up(int energies) {
    constexpr int points_in_a_round = 120;
    if (evaluator_) return *evaluator_;
    return evaluator_.emplace(all, model_, options_, memory_,
                              std::max(energies, model_.integration ? points_in_a_round : 1), use_);
  }

  [[nodiscard]] int unsolved(std::span<const double> energies,
                             const std::optional<Checkpoints>& checkpoints) const {
    if (!checkpoints) return static_cast<int>(energies.size());
    std::vector<Point> points;
    for (const double energy : energies) points.push_back({energy});
    return static_cast<int>(std::ranges::count(checkpoints->locate(points), -1, &Checkpoints::Place::file));
  }

  SpectrumFloor& spectrum_floor() {
    Options options = options_.solver;
    options.memory_limit = memory_;
    return floor_ ? *floor_ : floor_.emplace(all, model_, options);
  }

  /// With what is known before any point is solved.
  [[nodiscard]] Results blank_results(const std::vector<double>& energies) const {
    Results results{energies};
    results.notes = model_.notes;
    results.warnings = model_.warnings;
    results.first_orbital = static_cast<Index>(model_.results_part(all, model_.size).first);
    if (!model_.wanted.bond_current) return results;
    const Stretch bonds = model_.results_part(all, model_.bond_count);
    for (const auto& [list, end] :
         {std::pair(&results.bond_from, &Element::row), std::pair(&results.bond_to, &Element::col)}) {
      std::vector<Index> ends;
      for (const Element& element : model_.rows.elements) {
        if (element.row != element.col) ends.push_back(element.*end);
      }
      list->resize(bonds.size());
      add_across<Index>(all, model_.rows.bonds, ends, bonds, *list);
    }
    return results;
  }

  double start_;
  RunOptions options_;
  Evaluator::Use use_;
  std::int64_t memory_;
  Model model_;
  std::optional<Potential> potential_;
  std::optional<SpectrumFloor> floor_;
  std::optional<Evaluator> evaluator_;
};

}  // namespace

class [[gnu::visibility("hidden")]] Calculator::Implementation : public Calculation {
  using Calculation::Calculation;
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
  all->together(
      [&] { results = Calculation(all, job, options, Evaluator::Use::once).evaluate(job.energies); });
  return results;
}

}  // namespace findgf::transport
