#include "transport/model/sparse_layer.hpp"

#include <algorithm>

namespace findgf::transport {

SparseLayer::SparseLayer(int size, std::vector<Link> links) : size_(size) {
  std::ranges::sort(links, {}, [](const Link& link) { return std::pair(link.col, link.row); });
  std::size_t kept = 0;
  for (std::size_t k = 0; k < links.size();) {
    Link sum = links[k++];
    for (; k < links.size() && links[k].row == sum.row && links[k].col == sum.col; ++k) {
      for (const auto block : Link::values) sum.*block += links[k].*block;
    }
    if (sum != Link{sum.row, sum.col}) links[kept++] = sum;
  }
  links_.assign(links.begin(), links.begin() + static_cast<std::ptrdiff_t>(kept));
}

bool SparseLayer::is_real() const {
  return std::ranges::all_of(links_, [](const Link& link) {
    return std::ranges::all_of(Link::values, [&](auto block) { return (link.*block).imag() == 0; });
  });
}

bool SparseLayer::is_orthogonal() const {
  return std::ranges::count(diagonal(&Link::s00), 1) == size_ &&
         std::ranges::all_of(links_, [](const Link& link) {
           return link.s01 == 0.0 && (link.row == link.col || link.s00 == 0.0);
         });
}

double SparseLayer::largest(Complex Link::*block) const {
  double found = 0;
  for (const Link& link : links_)
    found = std::max(found, std::abs((link.*block).real()) + std::abs((link.*block).imag()));
  return found;
}

std::vector<double> SparseLayer::diagonal(Complex Link::*block) const {
  std::vector<double> values(size_);
  for (const Link& link : links_) {
    if (link.row == link.col) values[link.row] = (link.*block).real();
  }
  return values;
}

ZMatrix SparseLayer::dense(Complex Link::*block) const {
  ZMatrix matrix(size_, size_);
  for (const Link& link : links_) matrix(link.row, link.col) = link.*block;
  return matrix;
}

PrincipalLayer SparseLayer::dense() const {
  return {dense(&Link::h00), dense(&Link::h01), dense(&Link::s00), dense(&Link::s01)};
}

SparseLayer SparseLayer::reversed() const {
  std::vector<Link> links;
  for (const auto& [row, col, h00, h01, s00, s01] : links_) {
    links.push_back({row, col, h00, 0, s00, 0});
    if (h01 != 0.0 || s01 != 0.0) links.push_back({col, row, 0, std::conj(h01), 0, std::conj(s01)});
  }
  return {size_, std::move(links)};
}

SparseLayer SparseLayer::renumbered(std::span<const int> place) const {
  std::vector<Link> links;
  for (Link link : links_) {
    link.row = place[link.row];
    link.col = place[link.col];
    if (link.row >= 0 && link.col >= 0) links.push_back(link);
  }
  return {static_cast<int>(std::ranges::count_if(place, [](int at) { return at >= 0; })), std::move(links)};
}

SparseLayer SparseLayer::scaled(std::span<const double> factors) const {
  SparseLayer result = *this;
  for (Link& link : result.links_) {
    for (const auto block : Link::values) link.*block *= factors[link.row] * factors[link.col];
  }
  return result;
}

}  // namespace findgf::transport
