#pragma once

#include "dense/kernels.hpp"

namespace findgf::transport {

/// A real symmetric operator on the nodes of a grid's slice that are no walls.
struct Slice {
  struct Bond {
    int from;
    int to;
    double value;

    bool operator==(const Bond&) const = default;
  };
  std::vector<int> nodes;  ///< their places among all of the slice
  std::vector<double> diagonal;
  std::vector<Bond> bonds;

  [[nodiscard]] int size() const { return static_cast<int>(nodes.size()); }
  /// No eigenvalue lies above it.
  [[nodiscard]] double top() const;
  /// target ← factor · (H − shift) · x + kept · target, with a column for each node.
  void apply(const dense::Matrix& target, const dense::Matrix& x, double factor, double shift,
             double kept) const;
  bool operator==(const Slice&) const = default;
};

/// Finds the lowest eigenvectors of one slice after another, each from those of the last.
class SliceSolver {
 public:
  explicit SliceSolver(int count) : count_(count) {}

  /// The slice must live until the next call has ended.
  void solve(const Slice& slice);
  /// Ascending. There may be more than were asked for, which are less exact.
  [[nodiscard]] const std::vector<double>& values() const { return values_; }
  /// A row for each, and a column for each node.
  [[nodiscard]] const dense::Matrix& vectors() const { return vectors_; }

 private:
  void solve_dense();
  /// Returns whether it has converged.
  bool iterate(int width, bool is_near);
  void filter(double top);
  /// Makes the vectors the best orthonormal ones that they span, and returns the wanted ones' worst residual.
  double rotate();
  /// With the eigenvectors of a · vectorsᵀ. If it `whitens`, each is divided by the root of its eigenvalue.
  void turn_by(const dense::Matrix& a, bool whitens);
  [[nodiscard]] dense::Buffer like_vectors() {
    return {kernels_.workspace(), vectors_.rows, vectors_.cols, true};
  }

  int count_;
  dense::Kernels kernels_;
  const Slice* slice_ = nullptr;
  std::vector<double> values_;
  dense::Buffer vectors_;
};

}  // namespace findgf::transport
