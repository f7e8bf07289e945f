#include "transport/files/toml_section.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>
#include <utility>

#include "io/fields.hpp"
#include "io/text_file.hpp"

namespace findgf::transport {
namespace {

constexpr const char* about_backslashes =
    "a backslash does not separate folders here, so write a path with /";

/// toml++ follows a dotted key by recursion, and so would run out of stack. Dots in texts and comments are no
/// part of a key, and a number has only one.
void refuse_deep_keys(const std::filesystem::path& file, std::string_view text) {
  constexpr int most_parts = 16;
  int parts = 1;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '#') {
      at = std::min(text.size(), text.find('\n', at)) - 1;
    } else if (c == '"' || c == '\'') {
      const std::string quotes(text.substr(at).starts_with(std::string(3, c)) ? 3 : 1, c);
      for (at += quotes.size(); at < text.size() && !text.substr(at).starts_with(quotes); ++at)
        at += c == '"' && text[at] == '\\' ? 1 : 0;
      while (quotes.size() > 1 && at + 1 < text.size() && text[at + 1] == c) ++at;
    } else if (c == '\n' || c == '=' || c == ',') {
      parts = 1;
    } else if (c == '.' && ++parts > most_parts) {
      throw io::input_error(file, 1 + std::count(text.begin(), text.begin() + at, '\n'),
                            "a key has over 16 dotted parts; those of a device file have two at most");
    }
  }
}

/// Keeps UTF-8, and takes any other byte for Latin-1.
std::string as_utf8(const std::string& text) {
  std::string result;
  for (std::size_t at = 0; at < text.size();) {
    const auto byte = [&](std::size_t k) {
      return static_cast<unsigned char>(at + k < text.size() ? text[at + k] : 0);
    };
    const std::size_t length = byte(0) < 0xC2 ? 1 : (byte(0) < 0xE0 ? 2 : (byte(0) < 0xF0 ? 3 : 4));
    bool valid = byte(0) < 0x80 || length > 1;
    for (std::size_t k = 1; k < length; ++k) valid = valid && (byte(k) & 0xC0U) == 0x80;
    if (valid) {
      result.append(text, at, length);
    } else {
      result += {static_cast<char>(0xC0U | (byte(0) >> 6U)), static_cast<char>(0x80U | (byte(0) & 0x3FU))};
    }
    at += valid ? length : 1;
  }
  return result;
}

}  // namespace

std::vector<double> even_steps(double first, double last, int count) {
  std::vector<double> values;
  for (int k = 0; k + 1 < count; ++k) values.push_back(first + (last - first) * k / (count - 1));
  values.push_back(last);
  return values;
}

std::string read_toml_text(const std::filesystem::path& file) {
  constexpr double most_bytes = 64e6;
  io::TextFile text(file);
  text.expect_at_most(most_bytes, "a device file may have");
  return text.read_rest();
}

toml::table parse_toml(const std::filesystem::path& file, const std::string& saved,
                       std::vector<std::string>& notes) {
  const std::string text = as_utf8(saved);
  if (text != saved) notes.emplace_back("the device file is not UTF-8, so its names are read as Latin-1");
  refuse_deep_keys(file, text);
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    const std::size_t line = error.source().begin.line;
    std::istringstream lines(text);
    std::string faulty;
    for (std::size_t k = 0; k < line; ++k) std::getline(lines, faulty);
    const bool has_backslash = faulty.substr(0, faulty.find('#')).find('\\') != std::string::npos;
    throw io::input_error(
        file, static_cast<std::int64_t>(line),
        std::string(error.description()) + (has_backslash ? std::string("; ") + about_backslashes : ""));
  }
}

Section::Section(const std::filesystem::path& file, const toml::table& table, std::string name)
    : file_(file), table_(table), name_(std::move(name)) {
  std::vector<std::string> known;
  for (const Field& key : file_table(name_).keys) known.emplace_back(key.name);
  for (const FileTable& inner : file_tables().subspan(1)) {
    if (name_.empty()) known.push_back(inner.name);
  }
  for (const auto& [key, value] : table) {
    const std::string word(key.str());
    if (std::find(known.begin(), known.end(), word) != known.end()) continue;
    std::string elsewhere;
    for (const FileTable& other : file_tables().subspan(1)) {
      if (std::ranges::count(other.keys, word, &Field::name) > 0)
        elsewhere += (elsewhere.empty() ? "; it is a key of [" : ", [") + std::string(other.name) + "]";
    }
    throw io::input_error(file, key.source().begin.line,
                          "unknown key " + io::quoted(word) + (name_.empty() ? "" : " in [" + name_ + "]") +
                              "; the nearest known one is '" + nearest(word, known) + "'" + elsewhere);
  }
}

Error Section::error(const std::string& key, const std::string& cause) const {
  const toml::node* node = table_.get(key);
  const std::int64_t line =
      node != nullptr ? node->source().begin.line : (name_.empty() ? 0 : table_.source().begin.line);
  return io::input_error(file_, line, (name_.empty() ? key : name_ + "." + key) + " " + cause);
}

const toml::node& Section::required(const std::string& key) const {
  if (!has(key)) throw error(key, "is missing");
  return *table_.get(key);
}

double Section::number_in(const toml::node& node, const std::string& key) const {
  const std::optional<double> value = node.is_number() ? node.value<double>() : std::nullopt;
  if (!value || !std::isfinite(*value)) throw error(key, "must be a finite number, without quotes");
  const Range range = std::ranges::find(file_table(name_).keys, key, &Field::name)->range;
  if (!range.holds(*value)) throw error(key, "must be " + range.text());
  return *value;
}

int Section::whole_in(const toml::node& node, const std::string& key) const {
  const double value = number_in(node, key);
  if (value != std::floor(value) || std::abs(value) > 2e9)
    throw error(key, "must be a whole number, up to 2e9");
  return static_cast<int>(value);
}

double Section::number(const std::string& key) const {
  return number_in(required(key), key);
}

int Section::whole(const std::string& key) const {
  return whole_in(required(key), key);
}

std::string Section::text(const std::string& key) const {
  if (const auto value = required(key).value_exact<std::string>()) return *value;
  throw error(key, "must be a text in quotes");
}

bool Section::flag(const std::string& key) const {
  if (const auto value = required(key).value_exact<bool>()) return *value;
  throw error(key, "must be true or false, without quotes");
}

std::filesystem::path Section::path(const std::string& key) const {
  return resolved(key, text(key));
}

std::vector<std::filesystem::path> Section::paths(const std::string& key) const {
  if (!is_list(key)) return {path(key)};
  std::vector<std::filesystem::path> found;
  for (const std::string& given : texts(key)) found.push_back(resolved(key, given));
  return found;
}

std::filesystem::path Section::resolved(const std::string& key, const std::string& given) const {
  std::filesystem::path path = file_.parent_path() / given;
  // Between double quotes, \t and the like have become control characters.
  const bool had_backslash = std::ranges::any_of(given, [](unsigned char c) { return c == '\\' || c < ' '; });
  std::error_code ignored;
  if (had_backslash && !std::filesystem::exists(path, ignored))
    throw error(key, "is " + io::quoted(given) + ", and there is no such file; " + about_backslashes);
  return path;
}

/// A single value counts as a list of one.
std::vector<const toml::node*> Section::items(const std::string& key) const {
  const toml::node& node = required(key);
  if (!node.is_array()) return {&node};
  std::vector<const toml::node*> nodes;
  for (const toml::node& item : *node.as_array()) nodes.push_back(&item);
  return nodes;
}

std::vector<double> Section::numbers(const std::string& key) const {
  std::vector<double> values;
  for (const toml::node* item : items(key)) values.push_back(number_in(*item, key));
  return values;
}

std::vector<double> Section::steps_of(const std::string& key) const {
  const toml::table& table = *required(key).as_table();
  if (table.size() != 3 || !table.contains("min") || !table.contains("max") || !table.contains("count"))
    throw error(key, "must be a number, a list, or written as {min = 0, max = 0.5, count = 6}");
  const double first = number_in(*table.get("min"), key);
  const double last = number_in(*table.get("max"), key);
  const double count = table["count"].value_or(0.0);
  if (count != std::floor(count) || count < 1 || count > 1e5 || (count == 1) != (first == last))
    throw error(key, "needs a whole count from 2 to 1e5, or 1 if min and max are the same");
  std::vector<double> values = even_steps(first, last, static_cast<int>(count));
  // So that a voltage is the 0.3 or the 0 that a list would have.
  for (double& value : values) value = std::abs(value) < 1e3 ? std::round(value * 1e12) / 1e12 + 0.0 : value;
  return values;
}

std::vector<int> Section::wholes(const std::string& key) const {
  std::vector<int> values;
  for (const toml::node* item : items(key)) values.push_back(whole_in(*item, key));
  return values;
}

std::vector<std::array<double, 2>> Section::pairs(const std::string& key) const {
  std::vector<std::array<double, 2>> values;
  for (const toml::node* item : items(key)) {
    const toml::array* pair = item->as_array();
    if (pair == nullptr || pair->empty() || pair->size() > 2)
      throw error(key,
                  "must be a list of pairs, one number for each lattice vector across, as [[0, 0], [1, 0]]");
    values.push_back({number_in((*pair)[0], key), pair->size() > 1 ? number_in((*pair)[1], key) : 0});
  }
  if (values.empty()) throw error(key, "is empty");
  return values;
}

std::vector<std::string> Section::texts(const std::string& key) const {
  std::vector<std::string> values;
  for (const toml::node* item : items(key)) {
    if (!item->is_string()) throw error(key, "must be a list of texts in quotes");
    values.push_back(item->as_string()->get());
  }
  return values;
}

Section Section::table(const std::string& key) const {
  if (!required(key).is_table()) throw error(key, "must be a table, written [" + key + "]");
  return {file_, *required(key).as_table(), key};
}

std::vector<Section> Section::tables(const std::string& key) const {
  std::vector<Section> sections;
  if (!has(key)) return sections;
  for (const toml::node* item : items(key)) {
    if (!item->is_table()) throw error(key, "must be tables, each written [[" + key + "]]");
    sections.emplace_back(file_, *item->as_table(), key);
  }
  return sections;
}

void Section::fill(const std::string& key, const Place& place) const {
  const auto fill_list = [&](std::span<double> values) {
    std::vector<double> given = numbers(key);
    const bool is_box = values.size() == 2;
    if (given.size() == 1 && !is_box) given.resize(values.size(), given.front());
    if (given.size() != values.size() || (is_box && given[0] > given[1]))
      throw error(key, is_box ? "must be [from, to], in nm, with from <= to"
                              : "must be one number, or three: along x, y and z");
    std::ranges::copy(given, values.begin());
  };
  const auto fill_sweep = [&](Sweep sweep) {
    *sweep.list = required(key).is_table() ? steps_of(key) : numbers(key);
    if (sweep.list->empty()) throw error(key, "is empty");
    *sweep.value = sweep.list->front();
    if (required(key).is_number()) sweep.list->clear();
  };
  const auto fill_triples = [&](Triples triples) {
    for (const toml::node* item : items(key)) {
      const toml::array* three = item->as_array();
      if (three != nullptr ? three->size() != 3 : !triples.takes_one) {
        throw error(key, triples.takes_one ? "must have one number, or a list of three, for each valley"
                                           : "must be a list of vectors, as [[0, 0.246, 0]]");
      }
      std::array<double, 3>& numbers = triples.values->emplace_back();
      for (std::size_t axis = 0; axis < 3; ++axis)
        numbers[axis] = number_in(three != nullptr ? (*three)[axis] : *item, key);
    }
    if (triples.values->empty()) throw error(key, "is empty");
  };
  const auto fill_tables = [&](const Nested& nested) {
    const std::vector<Section> sections =
        nested.count == Nested::list ? tables(key) : std::vector{table(key)};
    nested.resize(sections.size());
    for (std::size_t k = 0; k < sections.size(); ++k) sections[k].fill(nested.item(k));
  };
  std::visit(
      Overloaded{fill_list, fill_sweep, fill_triples, fill_tables, [&](int* value) { *value = whole(key); },
                 [&](bool* value) { *value = flag(key); }, [&](double* value) { *value = number(key); },
                 [&](std::string* value) { *value = text(key); },
                 [&](std::optional<bool>* value) { *value = flag(key); },
                 [&](std::optional<double>* value) { *value = number(key); },
                 [&](std::vector<int>* values) { *values = wholes(key); },
                 [&](Choice choice) {
                   if (const std::optional<std::string> fault = choice.set(texts(key)))
                     throw error(key, *fault);
                 },
                 [&](NodeTable table) {
                   if (!is_text(key)) *table.values = {number(key)};
                 },
                 [](const auto&) {}},
      place);
}

void Section::fill(const Fields& fields) const {
  for (const Field& field : fields) {
    if (field.is_needed && !has(field.name)) throw error(field.name, "is missing");
    if (field.may_be_auto && has(field.name) && !table_[field.name].is_number()) {
      if (!is_text(field.name) || text(field.name) != "auto")
        throw error(field.name, "must be a whole number, or \"auto\"");
      *std::get<int*>(field.place) = Grid::automatic;
    } else if (has(field.name)) {
      fill(field.name, field.place);
      if (field.is_auto()) throw error(field.name, "must be " + field.range.text());
    }
  }
}

}  // namespace findgf::transport
