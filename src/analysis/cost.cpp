#include "analysis/cost.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "dense/gauss_jordan.hpp"

namespace findgf::analysis {
namespace {

constexpr int widest_scalapack_block = 64;

/// How often a step's front is assembled or gathered, in triangles.
double passes_over_front(bool inverts, Workload workload) {
  const double sides = workload.symmetric ? 1 : 2;
  return (sides + (workload.lesser && workload.columns == 0 ? 1 : 0)) * (inverts ? 2 : 1);
}

/// Of one column, on its way up and down.
double column_work(double s, double b, bool inverts, bool has_sigma) {
  return (has_sigma ? s * b : 0) + (inverts ? s * b : 0) + (has_sigma && inverts ? s * s : 0);
}

/// The grid with the least time among those of up to `ranks` ranks.
ProcessGrid fastest_grid(const StepShape& shape, int ranks, Workload workload) {
  ProcessGrid best;
  double best_seconds = step_time(shape, 1, 1, workload).seconds();
  // A few ranks less may make a squarer grid. Beyond those, only far fewer can be faster.
  for (int count = ranks; count > 1; count = count + 4 > ranks ? count - 1 : 2 * count / 3) {
    const ProcessGrid grid = ProcessGrid::squarest(count);
    const double seconds = step_time(shape, grid.rows, grid.cols, workload).seconds();
    if (seconds >= best_seconds) continue;
    best_seconds = seconds;
    best = grid;
  }
  return best;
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
  if (workload.columns > 0) return work + workload.columns * column_work(s, b, inverts, has_sigma);
  if (has_sigma) work += s * s * b + s * b * b;
  if (inverts) work += s * b * b + s * s * b / 2;
  if (inverts && has_sigma) work += 1.5 * s * s * s + 1.5 * s * s * b + s * b * b;
  return work;
}

double step_work(const Step& step, Workload workload) {
  return step_work(step.eliminated, step.kept, step.inverts, step.has_sigma, workload);
}

double step_overhead(double size, Workload workload) {
  const double per_front = workload.in_lanes ? 4 : 6000;
  const double per_entry = workload.in_lanes ? 2 : 12;
  return (workload.lesser ? 2.5 : 1) * (per_front + per_entry * size * size);
}

std::array<double, 2> costs_of_lesser(std::span<const Step> steps) {
  constexpr double per_node = 8;
  std::array<double, 2> costs{};
  for (const Step& step : steps) {
    const auto cost = [&](bool lesser) {
      return step_work(step, {true, lesser}) + step_overhead(step.size(), {true, lesser});
    };
    costs[0] += (cost(/*lesser=*/true) - cost(/*lesser=*/false)) / step.process_grid.size();
    costs[1] +=
        (column_work(step.eliminated, step.kept, step.inverts, step.has_sigma) + per_node * step.size()) /
            step.process_grid.size() +
        2.0 * static_cast<double>(step.outputs().size());
  }
  return costs;
}

StepTime step_time(const StepShape& shape, double grid_rows, double grid_cols, Workload workload,
                   const StepCosts& costs) {
  const double s = shape.eliminated;
  const double n = s + shape.kept;
  const double ranks = grid_rows * grid_cols;
  const double passes = passes_over_front(shape.inverts, workload);
  const double moves = passes * (shape.is_real ? costs.real_entry : 1);
  const double column_passes = (shape.has_sigma ? 1 : 0) + (shape.inverts ? 1 : 0);
  const double batches = column_passes * std::ceil(static_cast<double>(workload.columns) / widest_batch);
  const double column_entries = column_passes * workload.columns * n;
  const double outer_products = costs.column_pair * workload.columns * shape.entries;
  // Complex columns through a real front take two real products, where a complex one takes three.
  const double of_columns = workload.columns * column_work(s, shape.kept, shape.inverts, shape.has_sigma);
  const double of_fronts = step_work(s, shape.kept, shape.inverts, shape.has_sigma, workload) - of_columns;
  const double arithmetic =
      (shape.is_real ? costs.real_arithmetic * (of_fronts + 2 * of_columns) : of_fronts + of_columns) /
      nominal_rate;
  if (ranks == 1) {
    return {costs.local_arithmetic * arithmetic + (passes + batches) * costs.local_front +
            moves * (costs.local_front_entry * n * n + costs.local_panel_entry * s * n) +
            costs.local_column_entry * column_entries + outer_products};
  }
  // Where a grid's rows do not divide its columns, a transposed panel comes in many interleaved pieces.
  const bool is_ragged = grid_rows == std::floor(grid_rows) && std::fmod(grid_cols, grid_rows) != 0;
  const double panel_entries =
      (moves * s * n + column_entries) * (1 / grid_rows + 1 / grid_cols - 2 / ranks) * (is_ragged ? 2 : 1);
  const double front_entries = moves * n * n / ranks;
  const double agreements = (passes * (3 + s / 100) + 3 * batches) * std::log2(ranks);
  const double pivoting = (workload.symmetric ? 1 : 2) * costs.shared_pivot * s;
  return {(costs.shared_arithmetic * arithmetic + costs.shared_matrix_entry * passes * shape.entries +
           costs.shared_column_entry * column_entries + outer_products) /
                  ranks +
              costs.shared_front_entry * front_entries + costs.shared_panel_entry * panel_entries + pivoting +
              costs.shared_agreement * agreements,
          costs.network_arithmetic * arithmetic / ranks + costs.network_front_entry * front_entries +
              costs.network_panel_entry * panel_entries + costs.network_agreement * agreements};
}

double step_seconds(const StepShape& shape, double ranks, Workload workload) {
  if (ranks == std::floor(ranks)) {
    const ProcessGrid grid = fastest_grid(shape, static_cast<int>(ranks), workload);
    return step_time(shape, grid.rows, grid.cols, workload).seconds();
  }
  const double rows = std::sqrt(std::max(1.0, ranks / 1.5));
  return std::min(step_time(shape, 1, 1, workload).seconds(),
                  step_time(shape, rows, ranks / rows, workload).seconds());
}

Traffic shared_traffic(const Step& step, const ProcessGrid& process_grid, Workload workload) {
  if (!process_grid.is_shared()) return {};
  const double s = step.eliminated;
  const double n = step.size();
  const double passes = passes_over_front(step.inverts, workload);
  const double neighbours = process_grid.rows + process_grid.cols;
  // Each pass moves the front once, and brings panels to the grid's rows and columns.
  return {passes * (process_grid.size() + neighbours * s / 100) + neighbours * s / 16,
          sizeof(Complex) * passes * (0.8 * n * n + s * n * (neighbours - 2)) / process_grid.size()};
}

ProcessGrid choose_process_grid(const Step& step, RankRange range, Workload workload,
                                const Options& options) {
  ProcessGrid process_grid;
  if (options.shared_front == 0) {
    process_grid = fastest_grid(StepShape::of(step), range.count, workload);
  } else if (step.size() >= options.shared_front) {
    process_grid = ProcessGrid::squarest(range.count);
  }
  process_grid.first = range.first;
  // Where both multiply in the BLAS, PBLAS is the faster on a small process grid.
  constexpr int small_grid = 4;
  const bool is_for_scalapack = options.backend == Backend::automatic ? process_grid.size() <= small_grid
                                                                      : options.backend == Backend::scalapack;
  if (process_grid.is_shared() && is_for_scalapack) {
    const int block = std::clamp(step.size() / (8 * process_grid.cols), 2, widest_scalapack_block);
    process_grid.block = static_cast<int>(std::bit_floor(static_cast<unsigned>(block)));
  }
  return process_grid;
}

}  // namespace findgf::analysis
