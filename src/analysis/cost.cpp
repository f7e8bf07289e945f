#include "analysis/cost.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "dense/sweep.hpp"

namespace findgf::analysis {
namespace {

constexpr double typical_multiply_adds_per_second = 5e9;
constexpr int widest_block = 64;

/// The squarest grid of exactly `count` ranks, with blocks that give each rank several.
Team grid_of(int first, int count, int front_size) {
  int rows = static_cast<int>(std::sqrt(count));
  while (count % rows != 0) --rows;
  const int cols = count / rows;
  const auto block =
      std::bit_floor(static_cast<unsigned>(std::clamp(front_size / (8 * cols), 2, widest_block)));
  return {first, rows, cols, static_cast<int>(block)};
}

}  // namespace

double step_work(double s, double b, bool inverts, bool has_sigma, Workload workload) {
  const double n = s + b;
  const double sides = workload.symmetric ? 1 : 2;
  const double width = std::min<double>(s, dense::panel_width(static_cast<int>(n)));
  double work = 0;
  if (inverts) {
    work = sides * s * n * (n + width) / 2 + sides * (s * b * b + s * s * b / 2);
  } else {
    work = sides * (n * n * n - b * b * b) / 6;
    if (workload.lesser) work += s * s * s / 6 + s * s * b / 2;
  }
  if (!workload.lesser) return work;
  if (has_sigma) work += s * s * b + s * b * b;
  if (inverts) work += s * b * b + s * s * b / 2;
  if (inverts && has_sigma) work += 1.5 * s * s * s + 1.5 * s * s * b + s * b * b;
  return work;
}

double step_work(const Step& step, Workload workload) {
  const double work = step_work(step.eliminated, step.kept, step.inverts, step.has_sigma, workload);
  if (!step.team.is_shared()) return work;
  // Triangles go by bands of columns, and blocks do not deal out evenly. Each costs about a round of blocks.
  const double round = step.team.block * step.team.cols;
  return work * (1 + std::min(1.0, 2 * round / step.size()));
}

double step_overhead(double size, Workload workload) {
  constexpr double per_front = 6000;
  constexpr double per_entry = 12;
  return (workload.lesser ? 2.5 : 1) * (per_front + per_entry * size * size);
}

double noise_cost(const Step& step) {
  const auto cost = [&](bool lesser) {
    return step_work(step, {true, lesser}) + step_overhead(step.size(), {true, lesser});
  };
  return (cost(true) - cost(false)) / step.team.size();
}

double column_cost(const Step& step) {
  constexpr double per_node = 8;
  const double s = step.eliminated;
  const double down = step.inverts ? s * step.kept : 0;
  const double up = step.has_sigma ? s * step.size() : 0;
  // Every rank of a team holds all of the columns.
  return (up + down) / step.team.size() + per_node * step.size() +
         2.0 * static_cast<double>(step.outputs().size());
}

Traffic shared_traffic(const Step& step, const Team& team, Workload workload) {
  if (!team.is_shared()) return {};
  const double s = step.eliminated;
  const double n = step.size();
  const double passes = (step.inverts ? 2 : 1) * (workload.lesser ? 2.5 : 1);
  const double hops = std::log2(team.size());
  // Every pivot is agreed on; each pass regroups the front and broadcasts panels along rows and columns.
  return {hops * (s + passes * 4 * n / team.block) + passes * 2 * team.size(),
          passes * (24 * n * n / team.size() + 16 * s * n * (1.0 / team.rows + 1.0 / team.cols))};
}

Team choose_team(const Step& step, RankRange range, Workload workload, int shared_front) {
  // Complement steps go to the range's other end, so that one rank does not get all that is not shared.
  Team best{step.role == Role::complement ? range.first + range.count - 1 : range.first};
  if (range.count == 1) return best;
  if (shared_front > 0)
    return step.size() >= shared_front ? grid_of(range.first, range.count, step.size()) : best;

  // A front that eliminates little is still worth sharing: one rank would have to take in and hold all of it.
  const double size = step.size();
  const double serial_seconds =
      (step_work(step, workload) + step_overhead(size, workload)) / typical_multiply_adds_per_second;
  const double moved_bytes = (workload.lesser ? 2 : 1) * 2 * 16 * size * size;
  double best_seconds = serial_seconds + moved_bytes / bytes_per_second;
  for (int count = range.count; count > 1; count -= 1 + count / 32) {
    const Team team = grid_of(range.first, count, step.size());
    const Traffic traffic = shared_traffic(step, team, workload);
    const double seconds = serial_seconds / (count * pblas_efficiency) +
                           traffic.messages * seconds_per_message + traffic.bytes / bytes_per_second;
    if (seconds >= best_seconds) continue;
    best_seconds = seconds;
    best = team;
  }
  return best;
}

}  // namespace findgf::analysis
