#include "transport/modes/leaks.hpp"

namespace findgf::transport {
namespace {

/// From each mode of one slice to each of a neighbour: the square of their overlap. The last column has the
/// weight that misses the neighbour's walls.
dense::Buffer passage(dense::Kernels& kernels, const ValleyModes& modes, int from, int to) {
  const dense::Matrix shapes = modes.shapes_of(from);
  const int count = modes.counts[to];
  dense::Buffer shares(kernels.workspace(), shapes.cols, count + 1, true);
  kernels.multiply(shares.block(0, 0, shapes.cols, count), dense::assign, shapes, dense::transposed,
                   modes.shapes_of(to), dense::plain);
  for (int k = 0; k < shapes.cols; ++k) {
    for (int j = 0; j < count; ++j) shares.set(k, j, std::norm(shares(k, j)));
    double open = 0;
    for (int node = 0; node < modes.nodes; ++node)
      open += modes.is_open[std::size_t{1} * to * modes.nodes + node] ? std::norm(shapes(node, k)) : 0;
    shares.set(k, count, open);
  }
  return shares;
}

/// The weight that one of a lead's modes has on the lowest `count` of each slice in turn.
struct Wave {
  int count;
  std::vector<double> weights;
  double loss = 0;

  void pass(const dense::Matrix& shares) {
    std::vector<double> next(std::min(count, shares.cols - 1));
    for (int k = 0; k < std::ssize(weights); ++k) {
      double missed = shares(k, shares.cols - 1).real();
      for (int j = 0; j < std::ssize(next); ++j) {
        next[j] += weights[k] * shares(k, j).real();
        missed -= shares(k, j).real();
      }
      loss += weights[k] * std::max(missed, 0.0);
    }
    weights = std::move(next);
  }
};

}  // namespace

Leak leak_of(const ValleyModes& modes, int fewer, const Relevance& relevance, double tolerance) {
  // A loss raises a subband by that share of the hopping, which is about a hundred kT.
  constexpr double error_over_loss = 100;
  constexpr double hardly_fallen = 0.6;
  constexpr double rounding = 1e-12;
  dense::Kernels kernels;
  Leak leak;
  for (const std::size_t lead : {0, 1}) {
    const int end = modes.slice_of(lead);
    const int onward = lead == 0 ? 1 : -1;
    std::vector<std::array<Wave, 2>> waves;
    for (int k = 0; k < std::min<int>(fewer, modes.counts[end]); ++k) {
      std::vector<double> start(k + 1);
      start.back() = 1;
      waves.push_back({{{fewer, start}, {modes.nodes, start}}});
    }
    for (int x = end; x != modes.slice_of(1 - lead); x += onward) {
      const dense::Buffer shares = passage(kernels, modes, x, x + onward);
      for (std::array<Wave, 2>& pair : waves) {
        for (Wave& wave : pair) wave.pass(shares);
      }
    }
    for (const double* subband = &modes.subbands[modes.first_modes[end]]; const auto& [few, all] : waves) {
      const double error = std::min(1.0, error_over_loss * all.loss) * relevance(lead, *subband++);
      if (all.loss < rounding) continue;
      const double share = all.loss / std::max(few.loss, all.loss);
      if (error > tolerance / 10) leak.share_left = std::max(leak.share_left, std::min(share, hardly_fallen));
      if (share > hardly_fallen) leak.unseen = std::max(leak.unseen, error);
    }
  }
  return leak;
}

}  // namespace findgf::transport
