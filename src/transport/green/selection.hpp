#pragma once

#include "transport/model/walls.hpp"

namespace findgf::transport {

/// The rows and the columns of a list of entries.
struct Pattern {
  std::vector<Index> rows;
  std::vector<Index> cols;

  void add(Index row, Index col) {
    rows.push_back(row);
    cols.push_back(col);
  }
  [[nodiscard]] Coordinates first(std::size_t count) const {
    return {std::span(rows).first(count), std::span(cols).first(count)};
  }
};

/// The entries of a list that the solver is told of.
class Selection {
 public:
  /// All of so many.
  explicit Selection(std::size_t count = 0) : count_(count) {}
  /// Those that keep(place, row, col) and that touch no wall. `room` gets their rows and columns in A.
  template <class Keep>
  Selection(Coordinates all, const Walls& walls, Pattern& room, Keep keep) : count_(all.rows.size()) {
    std::vector<std::size_t> places;
    for (std::size_t k = 0; k < count_; ++k) {
      if (walls.has(all.rows[k]) || walls.has(all.cols[k]) || !keep(k, all.rows[k], all.cols[k])) continue;
      places.push_back(k);
      room.add(walls.row_of(all.rows[k]), walls.row_of(all.cols[k]));
    }
    places_ = std::make_shared<const std::vector<std::size_t>>(std::move(places));
  }

  [[nodiscard]] std::size_t size() const { return places_ ? places_->size() : count_; }

  /// Moves their values to the front of the list's, and gives those.
  std::span<Complex> gathered(std::span<Complex> values) const {
    for (std::size_t k = 0; places_ && k < size(); ++k) values[k] = values[(*places_)[k]];
    return values.first(size());
  }
  /// The list's values, with 0 for the others.
  [[nodiscard]] std::vector<Complex> scattered(std::vector<Complex> own) const {
    if (!places_) return own;
    std::vector<Complex> values(count_);
    for (std::size_t k = 0; k < own.size(); ++k) values[(*places_)[k]] = own[k];
    return values;
  }

 private:
  std::size_t count_;
  std::shared_ptr<const std::vector<std::size_t>> places_;
};

}  // namespace findgf::transport
