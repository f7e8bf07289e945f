#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace findgf::io {

/// An array of numbers, with the last axis fastest.
struct Table {
  std::vector<std::size_t> shape;
  std::vector<double> values;
  std::vector<std::string> heading;  ///< the words above the first numbers, if any

  /// For each column, 0, 1 or 2 if the heading calls it x, y or z, and else −1. Empty if it names no such
  /// columns.
  [[nodiscard]] std::vector<int> axes_of_columns() const;
};

/// What the caller knows of a table.
struct TableBounds {
  std::size_t most_values = 1 << 20;  ///< a larger file is refused unread
  bool is_one_column = false;         ///< or one long row, so that a line's only comma is a decimal mark
  bool allows_infinity = false;       ///< of positive sign
};

/// Reads what numpy.save, numpy.savetxt or a spreadsheet has written. Text has two axes.
Table read_table(const std::filesystem::path& path, TableBounds bounds = {});

}  // namespace findgf::io
