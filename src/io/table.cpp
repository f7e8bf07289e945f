#include "io/table.hpp"

#include <algorithm>
#include <bit>
#include <cctype>
#include <cstring>
#include <fstream>

#include "io/fields.hpp"
#include "io/text_file.hpp"

namespace findgf::io {
namespace {

constexpr std::string_view npy_magic = "\x93NUMPY";

/// The text after `'key':` in a .npy header.
std::string_view after_key(std::string_view header, const std::string& key) {
  const std::size_t at = header.find("'" + key + "':");
  if (at == std::string_view::npos) throw BadLine("the .npy header has no " + key);
  header.remove_prefix(at + key.size() + 3);
  return header.substr(std::min(header.size(), header.find_first_not_of(' ')));
}

double npy_value(std::string bytes, std::string_view type) {
  if ((type[0] == '>') != (std::endian::native == std::endian::big)) std::reverse(bytes.begin(), bytes.end());
  const auto as = [&](auto value) {
    std::memcpy(&value, bytes.data(), sizeof(value));
    return static_cast<double>(value);
  };
  if (type[1] == 'f') return bytes.size() == 8 ? as(0.0) : as(0.0F);
  return bytes.size() == 8 ? as(std::int64_t{}) : as(std::int32_t{});
}

Table parse_npy(std::string_view bytes, TableBounds bounds) {
  const std::size_t length_bytes = bytes.size() > 6 && bytes[6] == 1 ? 2 : 4;
  std::size_t length = 0;
  for (std::size_t k = length_bytes; k-- > 0 && bytes.size() >= 12;)
    length = 256 * length + static_cast<unsigned char>(bytes[8 + k]);
  if (bytes.size() < 12 || length > bytes.size() - 8 - length_bytes)
    throw BadLine("the .npy file is cut short");
  const std::string_view header = bytes.substr(8 + length_bytes, length);
  bytes.remove_prefix(8 + length_bytes + length);

  const std::string_view descr = after_key(header, "descr");
  if (descr.size() < 5 || descr[4] != '\'' || (descr[2] != 'f' && descr[2] != 'i') ||
      (descr[3] != '4' && descr[3] != '8')) {
    throw BadLine("the array's type is " + quoted(descr.substr(0, descr.find(','))) + "; save it as float64");
  }
  const std::size_t item = descr[3] - '0';
  std::string sizes(after_key(header, "shape"));
  sizes.resize(std::min(sizes.size(), sizes.find(')')));
  std::replace_if(
      sizes.begin(), sizes.end(), [](char c) { return c == '(' || c == ',' || c == 'L'; }, ' ');
  Table table;
  double count = 1;
  for (Fields fields(sizes); !fields.empty();)
    count *= static_cast<double>(table.shape.emplace_back(fields.integer("a size")));
  if (count * static_cast<double>(item) != static_cast<double>(bytes.size())) {
    throw BadLine("the .npy file is cut short, or longer than its shape says");
  }
  const bool first_axis_fastest = after_key(header, "fortran_order").starts_with("True");
  table.values.resize(bytes.size() / item);
  for (std::size_t k = 0; k < table.values.size(); ++k) {
    std::size_t place = first_axis_fastest ? 0 : k;
    for (std::size_t axis = 0, rest = k; first_axis_fastest && axis < table.shape.size();
         rest /= table.shape[axis++]) {
      place = place * table.shape[axis] + rest % table.shape[axis];
    }
    table.values[place] = npy_value(std::string(bytes.substr(k * item, item)), descr.substr(1));
    if (!std::isfinite(table.values[place]) && !(bounds.allows_infinity && table.values[place] > 0))
      throw BadLine("value " + std::to_string(place + 1) + " is not a finite number");
  }
  return table;
}

/// Whether blanks stand between the numbers, and each comma between two digits, as in 0,5 1,25.
bool has_commas_within_words(std::string_view line) {
  const auto is_digit = [&](std::size_t at) {
    return at < line.size() && line[at] >= '0' && line[at] <= '9';
  };
  std::size_t words = 0;
  for (Fields fields(line); !fields.empty(); ++words) {
    if (std::ranges::count(fields.word(), ',') > 1) return false;
  }
  for (std::size_t at = 0; at < line.size(); ++at) {
    if (line[at] == ',' && !(is_digit(at - 1) && is_digit(at + 1))) return false;
  }
  return words > 1;
}

/// A line's cells. A comma is a decimal mark where something else parts the cells, and in quotes.
std::vector<std::string> cells_of(std::string line, bool is_one_column) {
  line.resize(std::min(line.size(), line.find_first_of("#%")));
  const bool has_point = line.find('.') != std::string::npos;
  bool is_quoted = false;
  for (char& c : line) {
    is_quoted = is_quoted != (c == '"');
    if (is_quoted && c == ',' && !has_point) c = '.';
  }
  std::erase(line, '"');
  const bool has_other_separator =
      line.find_first_of(";|\t") != std::string::npos && line.find(",\t") == std::string::npos;
  const bool is_one_number = is_one_column && std::ranges::count(line, ',') == 1 && !line.ends_with(',');
  const char separator =
      line.find(';') != std::string::npos ? ';' : (line.find('|') != std::string::npos ? '|' : ',');
  if (!has_point && (has_other_separator || is_one_number || has_commas_within_words(line)))
    std::replace(line.begin(), line.end(), ',', '.');
  std::vector<std::string> cells;
  for (std::size_t at = 0; at <= line.size();) {
    const std::size_t end = std::min(line.size(), line.find(separator, at));
    Fields fields(std::string_view(line).substr(at, end - at));
    do {
      cells.emplace_back(fields.word());
    } while (!fields.empty());
    at = end + 1;
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

bool is_infinity(std::string_view cell) {
  const std::string word = lower_case(cell.substr(cell.starts_with('+') ? 1 : 0));
  return word == "inf" || word == "infinity";
}

/// A spreadsheet's would pass for comments.
void refuse_error_cells(std::string_view line) {
  for (const char* error : {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}) {
    const std::size_t at = line.find('#');
    if (at != std::string_view::npos && line.substr(at).starts_with(error))
      throw BadLine(quoted(error) + " is a spreadsheet's error, not a number");
  }
}

bool is_heading(const std::string& first_cell) {
  const std::string word = lower_case(first_cell);
  return !word.empty() && word[0] >= 'a' && word[0] <= 'z' && word != "nan" && !word.starts_with("inf");
}

/// 0, 1 or 2 for x, y or z, perhaps with a unit; else −1.
int axis_named(const std::string& name) {
  const std::string word = lower_case(name) + ' ';
  const bool is_axis = word.size() > 1 && word[0] >= 'x' && word[0] <= 'z' &&
                       std::isalnum(static_cast<unsigned char>(word[1])) == 0;
  return is_axis ? word[0] - 'x' : -1;
}

/// Whether a heading's commas part columns, as in `x, U` and `place,doping`, and not words, as in `U, eV`.
bool has_columns_by_commas(std::string_view line, const std::vector<std::string>& cells) {
  const std::size_t comma = line.find(',');
  if (comma == std::string_view::npos || comma + 1 == line.size() || cells.size() < 2) return false;
  const auto next = static_cast<unsigned char>(line[comma + 1]);
  return std::isalpha(next) != 0 || next == '"' || axis_named(cells[0]) >= 0;
}

/// Whether numbers with decimal commas are more likely a count of the lines with a value beside it.
bool counts_its_lines(const std::vector<std::string>& before_commas) {
  constexpr std::size_t beyond_chance = 3;
  if (before_commas.size() < beyond_chance) return false;
  for (std::size_t k = before_commas[0] == "0" ? 0 : 1; const std::string& text : before_commas) {
    if (text != std::to_string(k++)) return false;
  }
  return true;
}

Table parse_text(TextFile& file, TableBounds bounds) {
  constexpr double bytes_in_a_long_cell = 100;
  file.expect_at_most(bytes_in_a_long_cell * static_cast<double>(bounds.most_values),
                      "the device has use for");
  Table table{{0, 0}};
  std::vector<std::string> heading;
  std::vector<int> axes;
  std::vector<std::string> before_commas;
  const auto take_heading = [&](std::string_view line, const std::vector<std::string>& cells) {
    table.heading = cells;
    bounds.is_one_column = bounds.is_one_column && !has_columns_by_commas(line, cells);
  };
  for (std::string_view line; file.read_line(line);) {
    const std::vector<std::string> cells = cells_of(std::string(line), bounds.is_one_column);
    refuse_error_cells(line);
    // numpy.savetxt makes its header a comment.
    if (table.values.empty() && line.starts_with('#'))
      take_heading(line, cells_of(std::string(line.substr(1)), false));
    if (cells.empty()) continue;
    const bool is_named_row = heading.size() == cells.size() && std::ranges::all_of(heading, is_heading) &&
                              !std::ranges::all_of(cells, is_heading);
    if (table.values.empty() && !is_named_row &&
        (is_heading(cells[0]) || (line.starts_with(',') && is_heading(std::string(line.substr(1)))) ||
         (cells[0].empty() && std::all_of(cells.begin() + 1, cells.end(), is_heading)))) {
      take_heading(line, heading = cells_of(std::string(line), false));
      if (line.starts_with(',') && heading.size() == 2)
        throw BadLine("the first column has no heading, so it looks like an index; give the values alone");
      continue;
    }
    if (cells.size() == 1 && line.find(',') != std::string_view::npos)
      before_commas.emplace_back(line.substr(0, line.find(',')));
    if (table.values.size() + cells.size() > bounds.most_values + 1000)
      throw BadLine("the file has far more numbers than the device has use for");
    if (table.values.empty() && heading.size() == cells.size() && cells.size() > 1 &&
        std::none_of(heading.begin() + 1, heading.end(), is_heading)) {
      throw BadLine("the line before this one has numbers too, but " + io::quoted(heading[0]) +
                    " is not a number");
    }
    if (table.shape[0]++ == 0) table.shape[1] = cells.size();
    if (cells.size() != table.shape[1]) {
      throw BadLine("the line has " + std::to_string(cells.size()) + " numbers, where those before it have " +
                    std::to_string(table.shape[1]));
    }
    // Beside columns called x and y there may be others, such as the atoms' names.
    if (table.values.empty()) axes = table.axes_of_columns();
    const bool has_positions = std::ranges::count(axes, 0) + std::ranges::count(axes, 1) == 2;
    for (std::size_t k = 0; k < cells.size(); ++k) {
      if (has_positions && axes[k] < 0) {
        table.values.push_back(std::numeric_limits<double>::quiet_NaN());
        continue;
      }
      if (cells[k].empty()) throw BadLine("a cell is empty");
      const bool is_wall = bounds.allows_infinity && is_infinity(cells[k]);
      table.values.push_back(is_wall ? std::numeric_limits<double>::infinity() : parse_real(cells[k]));
    }
  }
  if (table.values.empty()) throw BadLine("the file has no numbers");
  if (before_commas.size() == table.values.size() && counts_its_lines(before_commas)) {
    throw BadLine(
        "the numbers before the commas count the lines, so this looks like two columns; give the values "
        "alone, with decimal points");
  }
  return table;
}

}  // namespace

std::vector<int> Table::axes_of_columns() const {
  std::vector<int> axes;
  for (const std::string& name : heading) {
    if (name.starts_with('(') || name.starts_with('[')) continue;  // a unit
    axes.push_back(axis_named(name));
  }
  const auto count = [&](int axis) { return std::ranges::count(axes, axis); };
  const bool names_columns = shape.size() == 2 && axes.size() == shape[1] && count(-1) < std::ssize(axes) &&
                             count(0) <= 1 && count(1) <= 1 && count(2) <= 1;
  return names_columns ? axes : std::vector<int>();
}

Table read_table(const std::filesystem::path& path, TableBounds bounds) {
  TextFile file(path);
  try {
    std::ifstream raw(path, std::ios::binary);
    std::string bytes(npy_magic.size(), '\0');
    if (!raw.read(bytes.data(), std::ssize(bytes)) || bytes != npy_magic) return parse_text(file, bounds);
    constexpr std::size_t longest_header = 1 << 16;
    if (std::filesystem::file_size(path) > sizeof(double) * bounds.most_values + longest_header)
      throw BadLine("the file has far more numbers than the device has use for");
    bytes.append(std::istreambuf_iterator<char>(raw), {});
    return parse_npy(bytes, bounds);
  } catch (const BadLine& bad) {
    throw file.error(bad.what());
  }
}

}  // namespace findgf::io
