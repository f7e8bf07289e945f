#pragma once

#include "dense/pivot_panel.hpp"
#include "transport/leads/products.hpp"
#include "transport/model/hamiltonian.hpp"

namespace findgf::transport {

/// A stretch of a lead's matrix between two cells, which it shares with its neighbours. The lead is the sum
/// of these. What lies between is eliminated, but for the nodes that found no pivot: a stretch is a closed
/// box, and near one of its levels they are delayed, as in the solver.
class Segment {
 public:
  /// One step, with `onsite` on its left cell and `forth` from there to the right one. `back` is read only if
  /// the rule's form is general.
  Segment(Products& products, const dense::PivotRule& rule, const ZMatrix& onsite, const ZMatrix& forth,
          const ZMatrix& back);
  /// From the whole matrix over [interior, left, right].
  Segment(Products& products, const dense::PivotRule& rule, const ZMatrix& whole, int width);

  /// Joins two copies. May throw what dense::gauss_jordan() does.
  void double_length();

  [[nodiscard]] int width() const { return width_; }
  [[nodiscard]] int interior() const { return matrix_.rows - 2 * width_; }
  /// Over [interior, left, right].
  [[nodiscard]] ZMatrix whole() const;
  /// The largest entry that joins the two cells directly.
  [[nodiscard]] double largest_coupling() const;

 private:
  void eliminate(dense::Buffer front);

  dense::Kernels* kernels_;
  dense::PivotRule rule_;
  int width_;
  dense::Buffer storage_;
  dense::Matrix matrix_;  // in `storage_`, in the rule's form
};

/// Whether the infinite matrix with these Hermitian blocks is positive definite.
bool is_definite_chain(Products& products, ZMatrix onsite, ZMatrix forth);

}  // namespace findgf::transport
