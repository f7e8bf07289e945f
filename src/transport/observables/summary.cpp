#include "transport/observables/summary.hpp"

#include "transport/model/sum_across.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

constexpr std::array loops{std::pair("poisson", &Results::poisson), std::pair("born", &Results::born)};

/// The rows, the columns and the cells of the entries that a rank wants, from those that each has.
std::tuple<std::vector<Index>, std::vector<Index>, std::vector<Index>> listed(
    const Communicator& all, std::span<const MatrixEntry> entries, Stretch have, Stretch want) {
  std::vector<Index> own;
  for (const auto& [row, col, cell] : entries) own.insert(own.end(), {row, col, cell[0], cell[1]});
  own = sum_across<Index>(all, have, own, want, 4);
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Index> cells;
  for (std::size_t k = 0; k < own.size(); k += 4) {
    rows.push_back(own[k]);
    cols.push_back(own[k + 1]);
    cells.insert(cells.end(), {own[k + 2], own[k + 3]});
  }
  return {std::move(rows), std::move(cols), std::move(cells)};
}

}  // namespace

Results blank_results(const Communicator& all, const Problem& problem) {
  const Model& model = problem.model;
  Results results{problem.request.energies};
  results.notes = model.notes;
  for (const auto& [concern, text] : model.warnings) warn(results, concern, text);
  results.first_orbital = static_cast<Index>(model.results_part(all, model.size).first);
  const bool has_integrals = problem.request.integration || results.energy.size() != 1;
  if (matrices_in(problem.request.wanted) > 0 && has_integrals) {
    std::tie(results.entry_row, results.entry_col, results.entry_cell) =
        listed(all, *model.rows().pattern, model.rows().entries, model.results_part(all, model.entry_count));
  }
  if (problem.request.wanted.link_transmission) {
    std::vector<MatrixEntry> links;
    each_link(model.rows(), [&](std::span<const Term> terms) {
      links.push_back({terms[0].row, terms[0].col, terms[0].cell});
    });
    std::tie(results.link_from, results.link_to, results.link_cell) =
        listed(all, links, model.rows().links, model.results_part(all, model.link_count));
  }
  if (!problem.request.wanted.bond_current || !has_integrals) return results;
  const Stretch bonds = model.results_part(all, model.bond_count);
  for (const auto& [list, end] :
       {std::pair(&results.bond_from, &Element::row), std::pair(&results.bond_to, &Element::col)}) {
    std::vector<Index> ends;
    for (const Element& element : model.rows().elements) {
      if (element.row != element.col) ends.push_back(element.*end);
    }
    *list = sum_across<Index>(all, model.rows().bonds, ends, bonds);
  }
  return results;
}

io::Json summary_of(const Results& results) {
  io::Json summary{{"current", results.current}, {"integration", nullptr}, {"warnings", results.warnings}};
  io::Json& codes = summary["warning_codes"] = io::Json::array();
  for (const Concern concern : results.warning_codes) codes.push_back(name_of(concern));
  for (const Figure& figure : all_figures()) {
    const std::optional<double>& value = results.*figure.member;
    summary[figure.name] = value ? io::Json(*value) : io::Json();
  }
  if (results.integration)
    summary["integration"] = {{"points", results.integration->points}, {"error", results.integration->error}};
  for (const auto& [name, member] : loops) {
    if (const std::optional<Convergence>& loop = results.*member) {
      summary[name] = {{"iterations", loop->iterations},
                       {"iterations_resumed", loop->resumed},
                       {"error", loop->error},
                       {"converged", loop->is_reached}};
    }
  }
  if (results.born || !results.heat_current.empty()) summary["heat_current"] = results.heat_current;
  if (!results.modes.empty() && !std::isnan(results.modes[0]))
    summary["modes"] = std::vector<int>(results.modes.begin(), results.modes.end());
  if (!results.gate_charge.empty()) summary["gate_charge"] = results.gate_charge;
  if (!results.bias.mu.empty())
    summary.update({{"voltages", results.bias.voltages}, {"mu", results.bias.mu}});
  return summary;
}

void take_summary(const io::Json& summary, Results& results) {
  summary.at("warnings").get_to(results.warnings);
  results.warning_codes.clear();
  for (const io::Json& name : summary.value("warning_codes", io::Json::array()))
    results.warning_codes.push_back(concern_named(name));
  results.warning_codes.resize(results.warnings.size(), Concern::unknown);
  for (const Figure& figure : all_figures()) {
    if (const auto value = summary.find(figure.name); value != summary.end() && value->is_number())
      results.*figure.member = value->get<double>();
  }
  if (const io::Json& report = summary.at("integration"); !report.is_null())
    results.integration = IntegrationReport{report.at("points"), report.at("error")};
  for (const auto& [name, member] : loops) {
    if (const auto loop = summary.find(name); loop != summary.end())
      results.*member = Convergence{loop->at("iterations"), loop->at("iterations"), loop->at("error"),
                                    loop->at("converged")};
  }
}

}  // namespace findgf::transport
