#include "transport/loops/divisions.hpp"

#include "parallel/archive.hpp"
#include "transport/model/sum_across.hpp"
#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

/// All of one point's results that is alike on its ranks.
struct CommonPart {
  Results& results;

  template <class Archive>
  void serialize(Archive& archive, unsigned /*version*/) {
    archive& results.energy& results.planes& results.energies_resumed& results.energy_groups;
    archive& results.warnings& results.notes;
    parallel::all_as_bytes(archive, results.warning_codes, results.born, results.poisson);
    for (const Figure& figure : all_figures()) parallel::as_bytes(archive, results.*figure.member);
    for (const Dataset& dataset : all_datasets()) {
      if (!dataset.is_spread()) archive& results.*dataset.member;
    }
    bool has_report = results.integration.has_value();
    archive& has_report;
    if (!has_report) return;
    IntegrationReport& report = results.integration ? *results.integration : results.integration.emplace();
    archive& report.points& report.error& report.contour& report.energy& report.current_spectrum;
  }
};

}  // namespace

Divisions::Divisions(const BiasSolver& whole, const Problem& problem, int count)
    : all_(whole.calculation.all),
      problem_(problem),
      count_(count),
      number_(static_cast<int>(std::int64_t{all_.rank()} * count / all_.size())),
      own_(all_.split(number_)),
      model_(own_model()) {
  const std::optional<Poisson> poisson =
      whole.loop ? std::optional(own_poisson(whole.loop->poisson())) : std::nullopt;
  all_.agree();
  own_.together([&] {
    calculation_ = whole.calculation.on_some_ranks(own_, model_);
    solver_.emplace(*calculation_, model_, poisson);
  });
  all_.agree();
}

Model Divisions::own_model() const {
  const Communicator alike = alike_in(all_, own_);
  const Hamiltonian& hamiltonian = *problem_.state.hamiltonian;
  Model model = problem_.model;
  model.state.hamiltonian = std::make_shared<const Hamiltonian>(
      Hamiltonian{spread_over(own_, alike, all_, hamiltonian.rows, model.size), hamiltonian.leads});
  if (!model.has_positions) return model;
  model.positions = model.positions_of(
      all_, model.is_share || own_.is_root() ? model.results_part(own_, model.size) : Stretch());
  return model;
}

Poisson Divisions::own_poisson(Poisson poisson) const {
  const Stretch given = Stretch::of(model_.size, all_);
  for (std::vector<double>* table :
       {&poisson.permittivity, &poisson.doping, &poisson.grid.potential, &poisson.neutral}) {
    if (model_.is_share && !all_.any(table->size() != given.size()))
      *table = sum_across<double>(all_, given, *table, Stretch::of(model_.size, own_));
  }
  return poisson;
}

Results Divisions::for_all(int division, Results results) const {
  const bool is_giver = division == number_;
  const int root = all_.reduced(is_giver ? all_.rank() : all_.size(), MPI_MIN);
  Results shared = blank_results(all_, problem_);
  std::string packed = all_.rank() == root ? parallel::pack(CommonPart{results}) : "";
  all_.broadcast(packed, root);
  CommonPart common{shared};
  parallel::unpack(packed, common);
  if (BiasSolver::has_failed(shared)) return shared;
  for (const Dataset* dataset : datasets_of(problem_, shared)) {
    if (!dataset->is_spread()) continue;
    const std::vector<std::size_t> shape = dataset->shape(problem_, shared);
    const std::size_t rows = size_of(std::span(shape).first(shape.size() - 1));
    const auto columns = static_cast<std::int64_t>(shape.back());
    const Stretch had =
        is_giver && (model_.is_share || own_.is_root()) ? model_.results_part(own_, columns) : Stretch();
    const Stretch wanted = model_.results_part(all_, columns);
    const std::vector<double> by_column = transposed(results.*dataset->member, rows, had.size());
    shared.*dataset->member =
        transposed(sum_across<double>(all_, had, by_column, wanted, rows), wanted.size(), rows);
  }
  return shared;
}

std::vector<Results> Divisions::solve(std::span<const Task> tasks, const StateStore& states) {
  const Task& task = tasks[number_];
  std::vector<SelfConsistency::Guess> starts;
  for (const Task& each : tasks) {
    const Stretch wanted = &each == &task ? Stretch::of(model_.size, own_) : Stretch();
    const auto moved = [&](std::span<const double> values) {
      return sum_across<double>(all_, Stretch::of(model_.size, all_), to_even(all_, problem_.model, values),
                                wanted);
    };
    for (const Results* start : each.starts) {
      SelfConsistency::Guess guess{start->bias, moved(start->potential), moved(start->density)};
      if (&each == &task) starts.push_back(std::move(guess));
    }
  }
  const Problem problem{model_, {model_.state.hamiltonian, problem_.state.reservoirs}, problem_.request};
  const StateStore store = states.at(task.bias).on(own_);
  Results own;
  all_.agree();
  own_.together([&] {
    // NOLINTNEXTLINE(bugprone-unchecked-optional-access)
    own = solver_->solve(problem, task.bias, starts, {store, nullptr, task.progress});
  });
  std::vector<Results> results;
  for (int division = 0; division < count_; ++division)
    results.push_back(for_all(division, division == number_ ? std::exchange(own, {}) : Results()));
  return results;
}

}  // namespace findgf::transport
