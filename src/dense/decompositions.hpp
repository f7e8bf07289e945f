#pragma once

#include <optional>

#include "dense/zmatrix.hpp"

namespace findgf::dense {

/// a = left · diag(values) · right†, for a square matrix, with the values descending.
struct Svd {
  ZMatrix left;
  std::vector<double> values;
  ZMatrix right;
};
Svd svd(ZMatrix a);

/// These two take a real matrix that is taller than wide, and scale its columns. The first gives the vector
/// that it shrinks most, and the second the x that brings a·x nearest to b.
std::vector<double> nearly_null_vector(const ZMatrix& a);
std::vector<double> least_squares(const ZMatrix& a, std::vector<double> b);

/// Of a real symmetric band matrix, which has `width` numbers of each column from its diagonal down.
bool is_positive_definite(std::vector<double> band, int width);

struct NullSpace {
  ZMatrix basis;            ///< orthonormal, with as many columns as the matrix is wider than tall
  double independence = 0;  ///< of the rows: the least diagonal entry of their triangular factor
};
NullSpace null_space(const ZMatrix& wide);

struct Range {
  ZMatrix basis;  ///< unitary; its first `rank` columns span the matrix's
  int rank = 0;
};
/// By QR with column pivoting. What is below `negligible` does not count. A real matrix gets a real basis.
Range range_of(const ZMatrix& a, double negligible);

struct Eigen {
  std::vector<Complex> values;
  ZMatrix vectors;  ///< the right ones, of unit length
};
Eigen eigen(ZMatrix a);

/// The triangular form of a z = λ b z: the first k columns of `vectors` span the first k eigenvalues' space.
class SchurForm {
 public:
  /// By the QR algorithm on (a − σ b)⁻¹ b, if some σ makes that well conditioned; else by QZ, which is
  /// several times dearer.
  SchurForm(ZMatrix a, ZMatrix b);

  [[nodiscard]] int size() const { return s_.rows(); }
  /// λ is numerator / denominator, and may be infinite.
  [[nodiscard]] Complex numerator(int k) const { return s_(k, k); }
  [[nodiscard]] Complex denominator(int k) const { return t_(k, k); }
  [[nodiscard]] const ZMatrix& vectors() const { return z_; }

  /// Sorts the eigenvalues by their keys, and the keys with them. False if LAPACK cannot.
  bool sort(std::vector<int>& keys);

  /// a·basis = b·basis·action, for finite eigenvalues that differ from all those before them.
  struct Subspace {
    ZMatrix basis;
    ZMatrix action;
  };
  [[nodiscard]] Subspace subspace(int first, int count) const;

 private:
  void reduce_real();
  void reduce_complex();
  void reduce_pencil();
  void unshift();

  ZMatrix s_;
  ZMatrix t_;
  ZMatrix z_;
  std::optional<double> shift_;
  ZMatrix reduced_;  // the triangular form of the shifted inverse
};

}  // namespace findgf::dense
