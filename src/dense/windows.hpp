#pragma once

#include <cmath>

#include "dense/kernel_table.hpp"
#include "threads/loops.hpp"

namespace findgf::dense {

/// Cuts a product's target for threads. Each window packs its own operands, so they are few and nearly
/// square.
class Windows {
 public:
  Windows() = default;
  Windows(const Matrix& c, int depth, Update update) : rows_(c.rows), cols_(c.cols) {
    constexpr double least_work = 4e5;
    // Even a front with one thread to itself is cut this coarsely, for any that come to be idle.
    constexpr double most_work = 2e8;
    const double hidden = update.lower ? std::min(c.rows, c.cols) : 0;
    const double area = 1.0 * c.rows * c.cols - hidden * hidden / 2;
    const double work = area * depth;
    const double wanted = std::max<double>(threads::pieces_for(work / least_work),
                                           work > most_work && threads::is_in_team() ? work / most_work : 1);
    if (wanted < 2) return;
    const auto step = [](int size, double side, int unit) {
      const double parts = std::max(1.0, std::round(size / side));
      return static_cast<int>(std::ceil(size / parts / unit)) * unit;
    };
    const double each = area / wanted;
    // The rows of a sloping triangle do not begin on whole vectors, and so stay together.
    row_step_ =
        update.rise != update.run ? c.rows : step(c.rows, std::max(std::sqrt(each), each / c.cols), row_unit);
    col_step_ = step(c.cols, each / std::min(row_step_, c.rows), col_unit);
  }

  [[nodiscard]] int down() const { return row_step_ == 0 ? 1 : (rows_ + row_step_ - 1) / row_step_; }
  [[nodiscard]] int count() const {
    return col_step_ == 0 ? 1 : down() * ((cols_ + col_step_ - 1) / col_step_);
  }
  /// Down each column of windows in turn. Of a triangle, some are empty.
  Window operator[](int k) const {
    const int row = k % down() * row_step_;
    const int col = k / down() * col_step_;
    return {row, std::min(rows_, row + row_step_), col, std::min(cols_, col + col_step_)};
  }

 private:
  static constexpr int row_unit = 24;  // whole tiles, on every instruction set
  static constexpr int col_unit = 8;

  int rows_ = 0;
  int cols_ = 0;
  int row_step_ = 0;
  int col_step_ = 0;
};

}  // namespace findgf::dense
