#include "transport/checkpoint/stored_results.hpp"

#include "transport/observables/datasets.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::transport {
namespace {

constexpr const char* state_name = "results";

/// The rows and the columns of a dataset that a rank's results have.
std::array<Stretch, 2> extent_of(const Communicator& all, const Problem& problem, const Results& results,
                                 const Dataset& dataset) {
  const std::vector<std::size_t> shape = dataset.shape(problem, results);
  const auto columns = static_cast<std::int64_t>(shape.back());
  const Stretch rows{0, columns > 0 ? static_cast<std::int64_t>(size_of(shape)) / columns : 0};
  return {rows, dataset.is_spread() ? problem.model.results_part(all, columns) : Stretch{0, columns}};
}

}  // namespace

void save_results(const Communicator& all, const Problem& problem, const StateStore& store,
                  const Results& results) {
  if (!store.keeps_states()) return;
  io::Json facts = summary_of(results);
  facts.update({{"settings", store.job()},
                {"energy", results.energy},
                {"planes", results.planes},
                {"notes", results.notes},
                {"energy_groups", results.energy_groups}});
  if (const std::optional<IntegrationReport>& report = results.integration) {
    const auto* parts = reinterpret_cast<const double*>(report->contour.data());
    facts["points"] = io::Json::array(
        {std::vector(parts, parts + 2 * report->contour.size()), report->energy, report->current_spectrum});
  }
  std::vector<StateStore::Block<const double>> tables;
  for (const Dataset* dataset : datasets_of(problem, results)) {
    const auto [rows, columns] = extent_of(all, problem, results, *dataset);
    tables.push_back({rows, columns, results.*dataset->member});
    if (!all.is_root() && !(dataset->is_spread() && problem.model.is_share)) tables.back() = {};
  }
  store.save(state_name, facts, tables);
}

std::optional<Results> load_results(const Communicator& all, const Problem& problem,
                                    const StateStore& store) {
  std::vector<std::string> notes;
  const std::optional<StateStore::Found> state = store.find(state_name, notes);
  if (!state || state->facts.at("settings") != store.job(state->is_old)) return std::nullopt;
  const io::Json& facts = state->facts;
  Problem stored = problem;
  facts.at("energy").get_to(stored.request.energies);
  Results results = blank_results(all, stored);
  take_summary(facts, results);
  // Earlier releases took an even grid for scattering, whatever the tolerance.
  if (problem.request.integration && problem.request.wants_integrals() && !results.integration)
    return std::nullopt;
  // Format 1 does not say with how many points it had to make do.
  if (state->is_old && results.integration &&
      results.integration->error > problem.request.integration->tolerance)
    return std::nullopt;
  facts.at("planes").get_to(results.planes);
  facts.at("notes").get_to(results.notes);
  results.notes.insert(results.notes.end(), notes.begin(), notes.end());
  facts.at("energy_groups").get_to(results.energy_groups);
  if (results.integration) {
    const io::Json& points = facts.at("points");
    for (std::size_t k = 0; k < points.at(0).size(); k += 2)
      results.integration->contour.emplace_back(points.at(0).at(k).get<double>(),
                                                points.at(0).at(k + 1).get<double>());
    points.at(1).get_to(results.integration->energy);
    points.at(2).get_to(results.integration->current_spectrum);
  }
  std::vector<StateStore::Block<double>> tables;
  for (const Dataset* dataset : datasets_of(problem, results)) {
    const auto [rows, columns] = extent_of(all, problem, results, *dataset);
    (results.*dataset->member).resize(rows.size() * columns.size());
    tables.push_back({rows, columns, results.*dataset->member});
  }
  store.load(*state, tables);
  return results;
}

}  // namespace findgf::transport
