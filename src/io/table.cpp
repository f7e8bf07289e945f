#include "io/table.hpp"

#include <algorithm>
#include <bit>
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

Table parse_npy(std::string_view bytes) {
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
    if (!std::isfinite(table.values[place]))
      throw BadLine("value " + std::to_string(place + 1) + " is not a finite number");
  }
  return table;
}

/// A line's cells. Beside semicolons or tabs, a comma is a decimal mark.
std::vector<std::string> cells_of(std::string line) {
  line.resize(std::min(line.size(), line.find_first_of("#%")));
  std::erase(line, '"');
  const bool decimal_commas = line.find_first_of(";\t") != std::string::npos &&
                              line.find('.') == std::string::npos && line.find(",\t") == std::string::npos;
  const char separator =
      line.find(';') != std::string::npos ? ';' : (line.find('|') != std::string::npos ? '|' : ',');
  if (decimal_commas) std::replace(line.begin(), line.end(), ',', '.');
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

bool is_heading(const std::string& first_cell) {
  const std::string word = lower_case(first_cell);
  return !word.empty() && word[0] >= 'a' && word[0] <= 'z' && word != "nan" && !word.starts_with("inf");
}

Table parse_text(TextFile& file) {
  Table table{{0, 0}};
  std::vector<std::string> heading;
  for (std::string_view line; file.read_line(line);) {
    const std::vector<std::string> cells = cells_of(std::string(line));
    if (cells.empty()) continue;
    if (table.values.empty() && is_heading(cells[0])) {
      heading = cells;
      continue;
    }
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
    for (const std::string& cell : cells) {
      if (cell.empty()) throw BadLine("a cell is empty");
      table.values.push_back(parse_real(cell));
    }
  }
  if (table.values.empty()) throw BadLine("the file has no numbers");
  return table;
}

}  // namespace

Table read_table(const std::filesystem::path& path) {
  TextFile file(path);
  try {
    std::ifstream raw(path, std::ios::binary);
    std::string bytes(npy_magic.size(), '\0');
    if (!raw.read(bytes.data(), std::ssize(bytes)) || bytes != npy_magic) return parse_text(file);
    bytes.append(std::istreambuf_iterator<char>(raw), {});
    return parse_npy(bytes);
  } catch (const BadLine& bad) {
    throw file.error(bad.what());
  }
}

}  // namespace findgf::io
