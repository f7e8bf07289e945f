#pragma once

#include <filesystem>
#include <findgf/solver.hpp>

#include "parallel/communicator.hpp"

namespace findgf::io {

/// A rank's share of a file's entries, from 0, with both triangles.
struct MatrixShare {
  Index row_count = 0;
  Index col_count = 0;
  bool is_pattern = false;
  std::vector<Index> rows;
  std::vector<Index> cols;
  std::vector<Complex> values;

  [[nodiscard]] Coordinates coordinates() const { return {rows, cols}; }
};

struct Expect {
  bool square = true;
  bool values = true;  ///< a pattern alone will not do
};

/// The first rank streams the file, and all parse it. Collective.
MatrixShare read_matrix_market(const parallel::Communicator& comm, const std::filesystem::path& path,
                               Expect expect = {});

}  // namespace findgf::io
