#include "transport/keys/field.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "io/fields.hpp"
#include "transport/observables/datasets.hpp"

namespace findgf::transport {
namespace {

std::size_t edit_distance(const std::string& a, const std::string& b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 0; j < b.size(); ++j) {
      const std::size_t best = std::min({row[j] + 1, row[j + 1] + 1, diagonal + (letter == b[j] ? 0 : 1)});
      diagonal = std::exchange(row[j + 1], best);
    }
  }
  return row.back();
}

template <class List>
std::string list_text(const List& list) {
  std::vector<std::string> items;
  for (const auto& item : list) items.push_back(toml_text(item));
  return fmt::format("[{}]", fmt::join(items, ", "));
}

}  // namespace

std::string nearest(const std::string& word, const std::vector<std::string>& known) {
  const std::string lower = io::lower_case(word.substr(0, 100));
  // A shortened word finds its whole.
  const auto score = [&](const std::string& other) {
    const bool extends = lower.size() > 2 && other.find(lower) != std::string::npos;
    return std::pair(extends ? 1 : edit_distance(lower, other) * 2, other.size());
  };
  return std::ranges::min(known, {}, score);
}

std::string toml_text(double number) {
  // TOML's integers are exact, and a large one would not be a double.
  return std::abs(number) < 1e15
             ? fmt::format("{}", number)
             : fmt::format("{:.17g}{}", number, number < 1e17 && number > -1e17 ? ".0" : "");
}

std::string toml_text(const std::string& text) {
  std::string quoted = "\"";
  for (const char c : text) {
    const bool is_plain = static_cast<unsigned char>(c) >= ' ' && c != '"' && c != '\\' && c != '\x7f';
    quoted += is_plain ? std::string(1, c) : fmt::format("\\u{:04x}", static_cast<int>(c));
  }
  return quoted + '"';
}

std::string Range::text() const {
  if (std::isinf(least)) return has_least ? "a number" : "finite";
  if (std::isinf(most)) return has_least ? fmt::format("{} or more", least) : fmt::format("above {}", least);
  return fmt::format(fmt::runtime(has_least ? "from {} to {}{}" : "above {} and {}{}"), least,
                     has_most ? "" : "below ", most);
}

std::vector<std::string> Choice::names() const {
  std::vector<std::string> chosen;
  for (const auto& [name, flag] : observable_names(per_energy)) {
    if (wanted->*flag) chosen.emplace_back(name);
  }
  return chosen;
}

std::optional<std::string> Choice::set(const std::vector<std::string>& names) const {
  std::vector<std::string> known;
  for (const auto& [name, flag] : observable_names(per_energy))
    wanted->*flag = std::ranges::count(names, known.emplace_back(name)) > 0;
  wanted->are_chosen = wanted->are_chosen || !per_energy;
  for (const std::string& name : names) {
    if (std::ranges::count(known, name) == 0) {
      return fmt::format("has {}, but takes {}; the nearest is '{}'", io::quoted(name),
                         fmt::join(known, ", "), nearest(name, known));
    }
  }
  return std::nullopt;
}

std::optional<std::string> Field::text() const {
  using Text = std::optional<std::string>;
  if (is_auto()) return toml_text("auto");
  return std::visit(
      Overloaded{
          [](bool* value) -> Text { return fmt::format("{}", *value); },
          [](int* value) -> Text { return std::to_string(*value); },
          [](double* value) -> Text { return toml_text(*value); },
          [](std::string* value) -> Text { return value->empty() ? Text() : toml_text(*value); },
          [](std::optional<bool>* value) -> Text { return *value ? fmt::format("{}", **value) : Text(); },
          [](std::optional<double>* value) -> Text { return *value ? toml_text(**value) : Text(); },
          [](std::span<double> values) -> Text {
            if (std::ranges::equal(values, Box::whole)) return std::nullopt;
            // A file has finite numbers, and a box may be open on one side.
            std::vector<double> finite;
            for (const double value : values) finite.push_back(std::clamp(value, -1e300, 1e300));
            return list_text(finite);
          },
          [](std::vector<int>* values) -> Text { return list_text(*values); },
          [](Sweep sweep) -> Text {
            return sweep.list->empty() ? toml_text(*sweep.value) : list_text(*sweep.list);
          },
          [](Choice choice) -> Text { return list_text(choice.names()); },
          [](NodeTable table) -> Text {
            return table.values->size() == 1 ? toml_text(table.values->front()) : Text();
          },
          [](Triples triples) -> Text {
            std::vector<std::string> items;
            for (const std::array<double, 3>& item : *triples.values) items.push_back(list_text(item));
            return items.empty() ? Text() : fmt::format("[{}]", fmt::join(items, ", "));
          },
          [](const auto&) -> Text { return std::nullopt; }},
      place);
}

Fields only(Fields fields, std::initializer_list<std::string_view> names) {
  std::erase_if(fields, [&](const Field& field) { return std::ranges::count(names, field.name) == 0; });
  return fields;
}

void check_ranges(const Fields& fields, const std::string& table) {
  for (const Field& field : fields) {
    const auto check = [&](double value) {
      if (field.range.holds(value) || field.is_auto()) return;
      throw Error(Failure::input, fmt::format("{}{}{} must be {}, and is {}", table, table.empty() ? "" : ".",
                                              field.name, field.range.text(), value));
    };
    std::visit(Overloaded{[&](int* value) { check(*value); }, [&](double* value) { check(*value); },
                          [&](std::optional<double>* value) {
                            if (*value) check(**value);
                          },
                          [&](std::span<double> values) { std::ranges::for_each(values, check); },
                          [&](std::vector<int>* values) { std::ranges::for_each(*values, check); },
                          [&](std::vector<double>* values) { std::ranges::for_each(*values, check); },
                          [&](Sweep sweep) {
                            check(*sweep.value);
                            std::ranges::for_each(*sweep.list, check);
                          },
                          [&](Triples triples) {
                            for (const auto& item : *triples.values) std::ranges::for_each(item, check);
                          },
                          [&](const Nested& nested) {
                            for (std::size_t k = 0; k < nested.size(); ++k)
                              check_ranges(nested.item(k), field.name);
                          },
                          [](const auto&) {}},
               field.place);
  }
}

}  // namespace findgf::transport
