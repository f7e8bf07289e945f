// The manual's tables of keys and results are made from their declarations. With FINDGF_UPDATE_MANUAL set,
// this writes them.

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <gtest/gtest.h>

#include <fstream>

#include "transport/keys/declarations.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::testing {
namespace {

using namespace transport;

std::string keys_tables() {
  std::string text;
  for (const auto& [name, is_list, meaning, keys] : file_tables()) {
    const std::string heading =
        name.empty() ? "The top" : fmt::format(fmt::runtime(is_list ? "`[[{}]]`" : "`[{}]`"), name);
    text += fmt::format("### {}: {}\n\n| key | meaning | range | default |\n|---|---|---|---|\n", heading,
                        meaning);
    for (const Field& key : keys) {
      const std::string usual = key.is_needed          ? "needed"
                                : key.usual != nullptr ? key.usual
                                                       : key.text().value_or("");
      text += fmt::format("| `{}` | {} | {} | {} |\n", key.name, key.meaning,
                          std::isinf(key.range.least) ? "" : key.range.text(), usual);
    }
    text += "\n";
  }
  return text;
}

std::string datasets_table() {
  std::string text = "| dataset | axes | units | value | asked for |\n|---|---|---|---|---|\n";
  for (const Dataset& dataset : all_datasets()) {
    std::vector<std::string> axes;
    for (const Axis axis : dataset.axes) axes.emplace_back(name_of(axis));
    const char* list =
        dataset.has(Axis::energy) && dataset.is_spread() ? "in `per_energy`" : "in `observables`";
    text += fmt::format("| `{}` | {} | {}{} | {} | {} |\n", dataset.name, fmt::join(axes, " × "),
                        dataset.units, dataset.is_filled ? " †" : "", dataset.meaning,
                        dataset.flag == nullptr       ? ""
                        : Observables().*dataset.flag ? "by default"
                                                      : list);
  }
  return text + "\n";
}

std::string figures_table() {
  std::string text = "| key | units | value |\n|---|---|---|\n";
  for (const Figure& figure : all_figures())
    text += fmt::format("| `{}` | {} | {} |\n", figure.name, figure.units, figure.meaning);
  return text + "\n";
}

void expect_in_manual(const std::string& page, const std::string& name, const std::string& table) {
  const std::filesystem::path path = std::filesystem::path(FINDGF_SOURCE) / "docs" / page;
  std::ostringstream read;
  read << std::ifstream(path).rdbuf();
  std::string text = read.str();
  const std::string mark = "<!-- made from the declarations: " + name + " -->\n\n";
  ASSERT_NE(text.find(mark), std::string::npos) << page << " lacks " << mark;
  const std::size_t first = text.find(mark) + mark.size();
  const std::size_t length = text.find("<!-- end -->", first) - first;
  if (std::getenv("FINDGF_UPDATE_MANUAL") != nullptr) {
    std::ofstream(path) << text.replace(first, length, table);
  } else {
    EXPECT_EQ(text.substr(first, length), table) << "FINDGF_UPDATE_MANUAL=1 writes it anew";
  }
}

TEST(Manual, HasTheTablesOfTheDeclarations) {
  expect_in_manual("device-file.md", "keys", keys_tables());
  expect_in_manual("results.md", "datasets", datasets_table());
  expect_in_manual("results.md", "figures", figures_table());
}

}  // namespace
}  // namespace findgf::testing
