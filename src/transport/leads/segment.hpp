#pragma once

#include "dense/pivot_panel.hpp"
#include "transport/leads/products.hpp"
#include "transport/leads/spread_matrix.hpp"
#include "transport/model/sparse_layer.hpp"

namespace findgf::transport {

template <class Algebra>
using MatrixOf = typename Algebra::Matrix;  // NOLINT(readability-redundant-typename): older clangs need it

/// A stretch of a lead's matrix between two cells, which it shares with its neighbours. The lead is the sum
/// of these. What lies between is eliminated, but for the nodes that found no pivot: a stretch is a closed
/// box, and near one of its levels they are delayed, as in the solver.
///
/// `Algebra` is Products, or SpreadProducts for a segment that is spread over a group.
template <class Algebra>
class Segment {
 public:
  using Matrix = MatrixOf<Algebra>;

  /// One step, with `onsite` on its left cell and `forth` from there to the right one. `back` is read only if
  /// the rule's form is general.
  Segment(Algebra& products, const dense::PivotRule& rule, const Matrix& onsite, const Matrix& forth,
          const Matrix& back);
  /// From the whole matrix over [interior, left, right].
  Segment(Algebra& products, const dense::PivotRule& rule, const Matrix& whole, int width);

  /// Joins two copies. May throw what dense::gauss_jordan() does.
  void double_length();

  [[nodiscard]] int width() const { return width_; }
  [[nodiscard]] int interior() const { return matrix_.rows - 2 * width_; }
  /// Over [interior, left, right].
  [[nodiscard]] Matrix whole() const { return products_->matrix_of(matrix_); }
  /// The largest entry that joins the two cells directly.
  [[nodiscard]] double largest_coupling() const;

 private:
  void eliminate(parallel::OwningMatrix front);

  Algebra* products_;
  dense::PivotRule rule_;
  int width_;
  parallel::OwningMatrix storage_;
  parallel::View matrix_;  // in `storage_`, in the rule's form
};

/// Whether the infinite matrix h·H + s·S of this layer is positive definite. With a `group` of several ranks
/// it is collective, and spread over them.
bool is_definite_chain(const parallel::Communicator& group, Products& products, const SparseLayer& layer,
                       double h, double s);

}  // namespace findgf::transport
