#pragma once

#include "io/matrix_market.hpp"
#include "io/text_file.hpp"

namespace findgf::io {

/// A Matrix Market file's banner and size line.
struct MatrixHeader {
  enum Field { real, complex, pattern };
  enum Kind { general, symmetric, skew, hermitian };

  bool is_array = false;
  Field field = real;
  Kind kind = general;
  Index rows = 0;
  Index cols = 0;
  std::int64_t entries = 0;
  std::int64_t likely_entries = 0;  ///< no more than the file's length bears out

  /// Entry (j, i), given (i, j).
  [[nodiscard]] Complex reflected(Complex value) const {
    if (kind == hermitian) return std::conj(value);
    return kind == skew ? -value : value;
  }
};

MatrixHeader read_header(TextFile& file, Expect expect);

}  // namespace findgf::io
