#include "transport/electrostatics/multigrid.hpp"

namespace findgf::transport {
namespace {

// Chebyshev's two steps for the rough part of the spectrum, from 1/3 to 2.
constexpr std::array smoothing{0.5695, 1.7319};

int depth_of(MeshShape shape) {
  constexpr std::int64_t most_direct = 3000;
  int depth = 0;
  for (; shape.nodes() > most_direct; ++depth) {
    for (int& count : shape.counts) count = (count + 1) / 2;
  }
  return depth;
}

}  // namespace

std::vector<Stretch> Multigrid::planes_for(const MeshShape& shape, int ranks) {
  constexpr std::int64_t least_nodes = 4000;
  const std::int64_t block = std::int64_t{1} << depth_of(shape);
  const std::int64_t blocks = (shape.counts[0] + block - 1) / block;
  const auto holders = static_cast<int>(
      std::clamp<std::int64_t>(shape.nodes() / least_nodes, 1, std::min<std::int64_t>(ranks, blocks)));
  std::vector<Stretch> planes(ranks, {shape.counts[0], shape.counts[0]});
  for (int rank = 0; rank < holders; ++rank)
    planes[rank] = Stretch::of(blocks, rank, holders).times(block).within({0, shape.counts[0]});
  return planes;
}

Multigrid::Level::Level(Slab own)
    : slab(std::move(own)),
      sums(slab.sums_of_bonds()),
      diagonal(slab.zeros()),
      inverse(slab.zeros()),
      product(slab.zeros()) {}

Multigrid::Multigrid(const Communicator& all, Slab finest, const Options& options) {
  const int depth = depth_of(finest.shape);
  levels_.emplace_back(std::move(finest));
  while (std::ssize(levels_) <= depth) {
    Level& level = levels_.emplace_back(levels_.back().slab.coarser());
    level.right = level.x = level.slab.zeros();
  }
  const Slab& last = levels_.back().slab;
  std::vector<Laplacian::Entry> entries;
  for (auto node = static_cast<Index>(last.nodes().first); node < last.nodes().end; ++node) {
    for (std::size_t axis = 0; axis < 3; ++axis) {
      const double bond = last.bonds[axis][last.place_of(node)];
      const auto next = static_cast<Index>(last.shape.next(node, axis).value_or(node));
      if (bond > 0) entries.insert(entries.end(), {{node, next, -bond}, {next, node, -bond}});
    }
  }
  coarsest_ = std::make_unique<Laplacian>(all, static_cast<Index>(last.shape.nodes()), entries, 1, options,
                                          last.nodes());
}

void Multigrid::set_response(const Vector& response) {
  levels_.front().diagonal = response;
  for (std::size_t depth = 0; depth < levels_.size(); ++depth) {
    Level& level = levels_[depth];
    if (depth + 1 < levels_.size()) {
      Vector& joined = levels_[depth + 1].diagonal = levels_[depth + 1].slab.zeros();
      level.slab.each_with(levels_[depth + 1].slab, [&](std::size_t fine, std::size_t coarse) {
        joined[coarse] += level.diagonal[fine];
      });
    }
    threads::each_item(level.diagonal.size(), [&](std::size_t k) {
      const double whole = (level.diagonal[k] += level.slab.ground[k]) + level.sums[k];
      level.inverse[k] = whole > 0 ? 1 / whole : 0;
    });
  }
  const Level& last = levels_.back();
  Vector whole = last.diagonal;
  for (std::size_t k = 0; k < whole.size(); ++k) whole[k] = last.inverse[k] > 0 ? whole[k] + last.sums[k] : 1;
  coarsest_->factor(last.slab.own(whole));
}

void Multigrid::cycle(std::size_t depth, const Vector& right, Vector& x) {
  Level& level = levels_[depth];
  const Slab& slab = level.slab;
  if (depth + 1 == levels_.size()) {
    std::ranges::copy(coarsest_->solve(slab.own(right)), x.begin() + slab.shape.plane());
    return;
  }
  const auto smooth = [&](double step) {
    slab.apply(level.diagonal, x, level.product);
    threads::each_item(
        x.size(), [&](std::size_t k) { x[k] += step * level.inverse[k] * (right[k] - level.product[k]); });
  };
  threads::each_item(x.size(), [&](std::size_t k) { x[k] = smoothing[0] * level.inverse[k] * right[k]; });
  smooth(smoothing[1]);
  slab.apply(level.diagonal, x, level.product);
  Level& below = levels_[depth + 1];
  std::ranges::fill(below.right, 0);
  slab.each_with(below.slab, [&](std::size_t fine, std::size_t coarse) {
    below.right[coarse] += right[fine] - level.product[fine];
  });
  cycle(depth + 1, below.right, below.x);
  slab.each_with(below.slab, [&](std::size_t fine, std::size_t coarse) {
    x[fine] += level.inverse[fine] > 0 ? below.x[coarse] : 0;
  });
  for (const double step : smoothing) smooth(step);
}

}  // namespace findgf::transport
