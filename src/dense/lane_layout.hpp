#pragma once

#include "dense/block_kernels.hpp"

namespace findgf::dense {

/// Where the numbers of so many energies lie, when they are side by side in vectors of so many lanes.
class LaneLayout {
 public:
  LaneLayout(int vector_lanes, int energies)
      : vector_lanes_(vector_lanes), vectors_((energies + vector_lanes - 1) / vector_lanes) {}

  [[nodiscard]] int vectors() const { return vectors_; }
  [[nodiscard]] int lanes() const { return vectors_ * vector_lanes_; }
  /// The doubles of one entry, and those that are a lane's real and imaginary part.
  [[nodiscard]] int planes() const { return 2 * lanes(); }
  [[nodiscard]] int real_plane(int lane) const { return lane + lane / vector_lanes_ * vector_lanes_; }
  [[nodiscard]] int imaginary_plane(int lane) const { return real_plane(lane) + vector_lanes_; }

  /// The doubles of a matrix, and the matrix at some that have been found for it.
  [[nodiscard]] std::size_t doubles(int rows, int cols) const {
    return std::size_t{1} * planes() * height(rows) * cols;
  }
  [[nodiscard]] LaneMatrix at(double* data, int rows, int cols) const {
    return {data, rows, cols, planes(), std::ptrdiff_t{1} * planes() * height(rows), vectors_};
  }

 private:
  /// An odd number of entries in a column spreads the columns over the cache's sets.
  static int height(int rows) { return rows % 8 == 0 ? rows + 1 : rows; }

  int vector_lanes_;
  int vectors_;
};

}  // namespace findgf::dense
