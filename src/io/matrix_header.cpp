#include "io/matrix_header.hpp"

#include <map>

#include "io/fields.hpp"

namespace findgf::io {
namespace {

template <class Value>
Value choose(Fields& fields, const std::map<std::string, Value>& choices, const char* usual) {
  const std::string_view word = fields.word();
  const auto found = choices.find(lower_case(word));
  if (found != choices.end()) return found->second;
  throw BadLine("the banner has " + (word.empty() ? "nothing" : quoted(word)) + " where it should say " +
                usual);
}

void parse_banner(Fields fields, MatrixHeader& header) {
  using H = MatrixHeader;
  std::string first = lower_case(fields.word());
  const std::size_t marks = std::min(first.find_first_not_of('%'), first.size());
  first = marks == first.size() ? lower_case(fields.word()) : first.substr(marks);
  if (marks == 0 || first != "matrixmarket") {
    throw BadLine("not a Matrix Market file: it must start with '%%MatrixMarket matrix coordinate ...'");
  }
  choose<bool>(fields, {{"matrix", true}}, "matrix");
  header.is_array = choose<bool>(fields, {{"coordinate", false}, {"array", true}}, "coordinate or array");
  header.field = choose<H::Field>(fields,
                                  {{"real", H::real},
                                   {"double", H::real},
                                   {"integer", H::real},
                                   {"unsigned-integer", H::real},
                                   {"complex", H::complex},
                                   {"pattern", H::pattern}},
                                  "real, integer, complex or pattern");
  header.kind = choose<H::Kind>(fields,
                                {{"general", H::general},
                                 {"symmetric", H::symmetric},
                                 {"skew-symmetric", H::skew},
                                 {"hermitian", H::hermitian}},
                                "general, symmetric, skew-symmetric or hermitian");
  if (header.is_array && header.field == H::pattern) throw BadLine("an array cannot be a pattern");
}

void parse_sizes(Fields fields, Expect expect, MatrixHeader& header) {
  const std::int64_t rows = fields.integer("the number of rows");
  const std::int64_t cols = fields.integer("the number of columns");
  header.entries = header.is_array ? 0 : fields.integer("the number of entries");
  if (!fields.done()) throw BadLine("the size line has too many numbers");
  const std::string size = "the matrix is " + std::to_string(rows) + " x " + std::to_string(cols);
  if (std::min(rows, cols) < 1) throw BadLine(size + "; it needs at least one row and column");
  if (std::max(rows, cols) >= (1 << 30)) throw BadLine(size + "; the limit is 2^30 - 1 rows and columns");
  if (header.entries < 0) throw BadLine("the number of entries is negative");
  if (rows != cols && (expect.square || header.kind != MatrixHeader::general))
    throw BadLine(size + ", not square");
  header.rows = static_cast<Index>(rows);
  header.cols = static_cast<Index>(cols);
  if (!header.is_array) return;
  header.entries = rows * cols;
  if (header.kind != MatrixHeader::general)
    header.entries = rows * (rows + (header.kind == MatrixHeader::skew ? -1 : 1)) / 2;
}

}  // namespace

MatrixHeader read_header(TextFile& file, Expect expect) {
  file.expect_at_most(0, "a banner and its comments can be");
  MatrixHeader header;
  std::string_view line;
  try {
    do {
      if (!file.read_line(line)) throw BadLine("the file is empty, or has no Matrix Market banner");
      // Comments that were put above the banner.
    } while (Fields(line).done() && lower_case(line).find("matrixmarket") == std::string::npos);
    parse_banner(Fields(line), header);
    if (header.field == MatrixHeader::pattern && expect.values)
      throw BadLine("this is a pattern, with no values");
    do {
      if (!file.read_line(line)) throw BadLine("the file is cut short: it has no size line");
    } while (Fields(line).done());
    parse_sizes(Fields(line), expect, header);
  } catch (const BadLine& bad) {
    throw file.error(bad.what());
  }
  std::error_code unknown;
  constexpr int usual_shortest_line = 12;
  const std::uintmax_t bytes = std::filesystem::file_size(file.path(), unknown);
  header.likely_entries =
      unknown ? 0 : std::min(header.entries, static_cast<std::int64_t>(bytes / usual_shortest_line));
  return header;
}

}  // namespace findgf::io
