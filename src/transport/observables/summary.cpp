#include "transport/observables/summary.hpp"

#include "transport/model/sum_across.hpp"
#include "transport/model/warning.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

constexpr std::array loops{std::pair("poisson", &Results::poisson), std::pair("born", &Results::born)};

void list_entries(const Communicator& all, const Model& model, Results& results) {
  std::vector<Index> own;
  for (const auto& [row, col, cell] : *model.rows().pattern)
    own.insert(own.end(), {row, col, cell[0], cell[1]});
  own = sum_across<Index>(all, model.rows().entries, own, model.results_part(all, model.entry_count), 4);
  for (std::size_t k = 0; k < own.size(); k += 4) {
    results.entry_row.push_back(own[k]);
    results.entry_col.push_back(own[k + 1]);
    results.entry_cell.insert(results.entry_cell.end(), {own[k + 2], own[k + 3]});
  }
}

}  // namespace

Results blank_results(const Communicator& all, const Problem& problem) {
  const Model& model = problem.model;
  Results results{problem.request.energies};
  results.notes = model.notes;
  for (const auto& [concern, text] : model.warnings) warn(results, concern, text);
  results.first_orbital = static_cast<Index>(model.results_part(all, model.size).first);
  const bool has_integrals = problem.request.integration || results.energy.size() != 1;
  if (matrices_in(problem.request.wanted) > 0 && has_integrals) list_entries(all, model, results);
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
