#pragma once

#include <filesystem>
#include <vector>

namespace findgf::io {

/// An array of finite numbers, with the last axis fastest.
struct Table {
  std::vector<std::size_t> shape;
  std::vector<double> values;
};

/// Reads what numpy.save, numpy.savetxt or a spreadsheet writes. Text gives lines × columns.
Table read_table(const std::filesystem::path& path);

}  // namespace findgf::io
