#pragma once

#include <array>

#include "dense/zmatrix.hpp"
#include "transport/model/elements.hpp"

namespace findgf::transport {

using dense::ZMatrix;

/// The cell that a lead repeats, which touches only its two neighbours.
struct PrincipalLayer {
  ZMatrix h00;
  ZMatrix h01;
  ZMatrix s00;
  ZMatrix s01;

  static constexpr std::array blocks{&PrincipalLayer::h00, &PrincipalLayer::h01, &PrincipalLayer::s00,
                                     &PrincipalLayer::s01};

  [[nodiscard]] int size() const { return h00.rows(); }
  [[nodiscard]] bool is_real() const {
    return h00.is_real() && h01.is_real() && s00.is_real() && s01.is_real();
  }
  /// The same crystal, going the other way.
  [[nodiscard]] PrincipalLayer reversed() const { return {h00, h01.adjoint(), s00, s01.adjoint()}; }
};

/// The same without its zeros, as every rank can hold it.
class SparseLayer {
 public:
  /// The four blocks' entries at one place.
  struct Link {
    int row = 0;
    int col = 0;
    Complex h00{};
    Complex h01{};
    Complex s00{};
    Complex s01{};

    static constexpr std::array values{&Link::h00, &Link::h01, &Link::s00, &Link::s01};
    bool operator==(const Link&) const = default;
  };

  /// The links may come in any order. Those at one place add.
  SparseLayer(int size, std::vector<Link> links);

  [[nodiscard]] int size() const { return size_; }
  /// By column, and then by row.
  [[nodiscard]] std::span<const Link> links() const { return links_; }
  [[nodiscard]] bool is_real() const;
  /// Whether S is the identity.
  [[nodiscard]] bool is_orthogonal() const;
  /// As ZMatrix::largest().
  [[nodiscard]] double largest(Complex Link::*block) const;
  [[nodiscard]] std::vector<double> diagonal(Complex Link::*block) const;
  [[nodiscard]] ZMatrix dense(Complex Link::*block) const;
  [[nodiscard]] PrincipalLayer dense() const;

  [[nodiscard]] SparseLayer reversed() const;
  /// Orbital i becomes place[i], or is left out if that is negative.
  [[nodiscard]] SparseLayer renumbered(std::span<const int> place) const;
  /// With each orbital's row and column times its factor.
  [[nodiscard]] SparseLayer scaled(std::span<const double> factors) const;

  bool operator==(const SparseLayer&) const = default;

 private:
  int size_;
  std::vector<Link> links_;
};

}  // namespace findgf::transport
