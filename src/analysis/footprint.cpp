#include "analysis/footprint.hpp"

#include <algorithm>
#include <cmath>
#include <unordered_map>
#include <utility>

namespace findgf::analysis {
namespace {

// An arena has gaps between its blocks.
constexpr double fragmentation = 1.15;
// Of the panels that a shared product or elimination brings to a rank.
constexpr double panel_depth = 256;
constexpr double depth_under_way = 6 * panel_depth;

/// Follows the entries that a rank holds.
class Ledger {
 public:
  void take(double entries) { peak_ = std::max(peak_, held_ += entries); }
  void give(double entries) { held_ -= entries; }
  void borrow(double entries) { peak_ = std::max(peak_, held_ + entries); }
  [[nodiscard]] double peak_bytes() const { return fragmentation * complex_bytes * peak_; }

 private:
  double held_ = 0;
  double peak_ = 0;
};

/// A rank's part of a square.
double part_of(double size, const ProcessGrid& process_grid) {
  return size * size / process_grid.size();
}

/// What a rank of `holders` has of a block that is distributed to `owners`.
double held_of(double size, const ProcessGrid& owners, const ProcessGrid& holders) {
  return size * size / std::min(owners.size(), holders.size());
}

/// Messages on their way out and in, or the panels of a product.
double buffers_of(const Step& step) {
  if (!step.process_grid.is_shared()) return 0;
  const double n = step.size();
  const double panels =
      std::min(panel_depth, n) * n * (1.0 / step.process_grid.rows + 1.0 / step.process_grid.cols) +
      std::min(depth_under_way, n) * (n + step.eliminated) / step.process_grid.size();
  return std::max(part_of(n, step.process_grid), panels);
}

/// A block that waits for a step on the same process grid.
double waiting_entries(const Step& step, bool symmetric) {
  if (!step.compacts()) return part_of(step.size(), step.process_grid);
  return part_of(step.kept, step.process_grid) /
         (symmetric && step.waits_long() && !step.process_grid.is_shared() ? 2 : 1);
}

void dry_run_forward(std::span<const Step> steps, std::span<const int> mine, bool symmetric, Ledger& ledger) {
  std::unordered_map<int, int> waiting;
  // Blocks that have been sent stay until their ranks come for them, which is when this one is next in a
  // larger process grid.
  double sent = 0;
  int grid_size = 1;
  for (const int k : mine) {
    const Step& step = steps[k];
    double received = 0;
    for (const Input& input : step.inputs) {
      if (input.from.is_remote()) received += held_of(input.size, input.from.process_grid, step.process_grid);
    }
    if (step.process_grid.size() != grid_size) ledger.give(std::exchange(sent, 0));
    grid_size = step.process_grid.size();
    ledger.take(part_of(step.size(), step.process_grid));
    ledger.borrow(received + buffers_of(step));
    for (const Input& input : step.inputs) {
      if (input.from.is_remote() || --waiting[input.from.step] > 0) continue;
      ledger.give(waiting_entries(steps[input.from.step], symmetric));
      waiting.erase(input.from.step);
    }
    int consumers_here = 0;
    for (const Link& consumer : step.consumers) {
      const double copy = consumer.is_remote() ? part_of(step.kept, step.process_grid) : 0;
      ledger.take(copy);
      sent += copy;
      consumers_here += consumer.is_remote() ? 0 : 1;
    }
    if (consumers_here > 0) waiting[k] = consumers_here;
    if (consumers_here > 0 && step.compacts()) ledger.take(waiting_entries(step, symmetric));
    if (consumers_here == 0 || step.compacts()) ledger.give(part_of(step.size(), step.process_grid));
  }
  ledger.give(sent);
}

void dry_run_backward(std::span<const Step> steps, std::span<const int> mine, double matrices,
                      Ledger& ledger) {
  std::unordered_map<int, int> waiting;
  double sent = 0;
  for (auto k = mine.rbegin(); k != mine.rend(); ++k) {
    const Step& step = steps[*k];
    if (!step.inverts) continue;
    ledger.take(matrices * part_of(step.size(), step.process_grid));
    ledger.borrow((matrices - 1) * step.size() * step.eliminated / step.process_grid.size() +
                  buffers_of(step));
    if (step.parent.is_remote()) {
      ledger.give(std::exchange(sent, 0));
    } else if (step.parent.step >= 0 && --waiting[step.parent.step] == 0) {
      ledger.give(matrices * part_of(steps[step.parent.step].size(), step.process_grid));
      waiting.erase(step.parent.step);
    }
    int children_here = 0;
    for (const Input& input : step.inputs) {
      if (!input.hands_back) continue;
      const double block = input.from.is_remote()
                               ? matrices * held_of(input.size, input.from.process_grid, step.process_grid)
                               : 0;
      ledger.take(block);
      sent += block;
      children_here += input.from.is_remote() ? 0 : 1;
    }
    if (step.process_grid.is_shared()) ledger.borrow(part_of(step.size(), step.process_grid));
    if (children_here > 0) waiting[*k] = children_here;
    if (children_here == 0) ledger.give(matrices * part_of(step.size(), step.process_grid));
  }
  ledger.give(sent);
}

}  // namespace

Footprint footprint_of(std::span<const Step> steps, std::span<const int> mine, bool symmetric, bool lesser) {
  Footprint result;
  for (const int k : mine) {
    const Step& step = steps[k];
    const double s = step.eliminated;
    const double b = step.kept;
    double factors = lesser ? s * b : 0;
    if (step.inverts)
      factors = s * s / (symmetric && !step.process_grid.is_shared() ? 2 : 1) + (symmetric ? 1 : 2) * s * b;
    result.factors += complex_bytes * factors / step.process_grid.size();
    if (step.inverts && step.has_sigma)
      result.sigma_factors += complex_bytes * s * (s + b) / step.process_grid.size();
  }
  Ledger ledger;
  dry_run_forward(steps, mine, symmetric, ledger);
  dry_run_backward(steps, mine, 1, ledger);
  result.retarded_workspace = ledger.peak_bytes();
  if (lesser) dry_run_backward(steps, mine, 2, ledger);
  result.lesser_workspace = ledger.peak_bytes();
  return result;
}

double solve_bytes(const Footprint& footprint, double pairs, int sigmas, int threads) {
  const double values = 2 * 2 * complex_bytes * pairs;  // of a matrix and its result
  // Threads hold the fronts of several subtrees at once, which are the smaller the more they are.
  const double at_once = 1 + std::log2(threads) / 2;
  constexpr double bytes_of_a_thread = 6e6;
  const double for_a_sigma = footprint.sigma_factors +
                             at_once * (footprint.lesser_workspace - footprint.retarded_workspace) + values;
  return footprint.factors + at_once * footprint.retarded_workspace + values + sigmas * for_a_sigma +
         bytes_of_a_thread * (threads - 1);
}

}  // namespace findgf::analysis
