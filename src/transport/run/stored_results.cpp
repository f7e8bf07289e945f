#include "transport/run/stored_results.hpp"

#include "transport/output/datasets.hpp"

namespace findgf::transport {
namespace {

constexpr const char* state_name = "results";

/// The rows and the columns of a dataset that a rank's results have.
std::array<Stretch, 2> extent_of(const Calculation& calculation, const Dataset& dataset) {
  const auto columns = static_cast<std::int64_t>(dataset.shape.back());
  const Stretch rows{0, columns > 0 ? static_cast<std::int64_t>(dataset.size()) / columns : 0};
  return {rows, dataset.is_spread ? calculation.model().results_part(calculation.all, columns)
                                  : Stretch{0, columns}};
}

}  // namespace

void save_results(const Calculation& calculation, const StateStore& store, std::uint64_t settings,
                  const Results& results) {
  io::Json facts = summary_of(results);
  facts.update({{"settings", settings},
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
  for (const Dataset& dataset : datasets_of(calculation.model(), results)) {
    const auto [rows, columns] = extent_of(calculation, dataset);
    tables.push_back({rows, columns, results.*dataset.member});
    if (!calculation.all.is_root() && !(dataset.is_spread && calculation.model().is_share))
      tables.back() = {};
  }
  store.save(state_name, facts, tables);
}

std::optional<Results> load_results(const Calculation& calculation, const StateStore& store,
                                    std::uint64_t settings) {
  std::vector<std::string> ignored;
  const std::optional<io::Json> facts = store.find(state_name, ignored);
  if (!facts || facts->at("settings") != settings) return std::nullopt;
  Results results = calculation.blank_results(facts->at("energy").get<std::vector<double>>());
  take_summary(*facts, results);
  facts->at("planes").get_to(results.planes);
  facts->at("notes").get_to(results.notes);
  facts->at("energy_groups").get_to(results.energy_groups);
  if (results.integration) {
    const io::Json& points = facts->at("points");
    for (std::size_t k = 0; k < points.at(0).size(); k += 2)
      results.integration->contour.emplace_back(points.at(0).at(k).get<double>(),
                                                points.at(0).at(k + 1).get<double>());
    points.at(1).get_to(results.integration->energy);
    points.at(2).get_to(results.integration->current_spectrum);
  }
  std::vector<StateStore::Block<double>> tables;
  for (const Dataset& dataset : datasets_of(calculation.model(), results)) {
    const auto [rows, columns] = extent_of(calculation, dataset);
    (results.*dataset.member).resize(rows.size() * columns.size());
    tables.push_back({rows, columns, results.*dataset.member});
  }
  store.load(state_name, tables);
  return results;
}

}  // namespace findgf::transport
