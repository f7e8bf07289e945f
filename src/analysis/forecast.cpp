#include "analysis/forecast.hpp"

#include <algorithm>
#include <cmath>

#include "analysis/footprint.hpp"
#include "analysis/schedule.hpp"

namespace findgf::analysis {
namespace {

// A fresh process with MPI, the BLAS and the command's libraries loaded.
constexpr double runtime_bytes = 30e6;

template <class Visit>
void each_rank(const ProcessGrid& process_grid, Visit visit) {
  for (int rank = process_grid.first; process_grid.contains(rank); ++rank) visit(rank);
}

double square(double size) {
  return size * size;
}

/// How much sooner a rank is done with a step for its threads, of which the step has this `share`.
double speedup(const Step& step, double share, int threads) {
  // A front's pivots and handovers take as long as this many of its rows. It is fitted to replayed runs.
  constexpr double serial_rows = 45;
  const double rows = step.size() / std::sqrt(step.process_grid.size());
  return threads / (1 + std::max(0.0, share - 1) * serial_rows / (serial_rows + rows));
}

/// The steps whose entries and inputs are all real.
std::vector<bool> real_steps(const Ordering& ordering, const Plan& plan) {
  std::vector<bool> is_real;
  for (const Step& step : plan.steps) {
    is_real.push_back(
        std::ranges::all_of(step.inputs,
                            [&](const Input& input) -> bool { return is_real[input.from.step]; }) &&
        std::ranges::all_of(step.entries, [&](const Entry& entry) {
          return (ordering.flags[entry.pair] & Ordering::real) != 0;
        }));
  }
  return is_real;
}

/// Of factoring Σ< into its columns.
double low_rank_seconds(const Ordering& ordering, const Plan& plan, int columns, double slowness,
                        const StepCosts& costs) {
  if (columns == 0) return 0;
  std::vector<double> pairs(plan.ranks);
  for (const Step& step : plan.steps) {
    const auto count = static_cast<double>(std::ranges::count_if(step.entries, [&](const Entry& entry) {
      return (ordering.flags[entry.pair] & Ordering::in_sigma) != 0;
    }));
    each_rank(step.process_grid, [&](int rank) { pairs[rank] += count / step.process_grid.size(); });
  }
  return slowness * (costs.low_rank_pair * std::ranges::max(pairs) + costs.low_rank_column * columns) +
         seconds_per_message * std::log2(plan.ranks) * columns;
}

/// When the last rank would finish, if each waits only for its inputs and its process grid. `slowness` is a
/// core's time for a product over the nominal one.
double critical_path(const Plan& plan, const std::vector<bool>& is_real, Workload workload, double slowness,
                     const StepCosts& costs, int threads) {
  const std::vector<double> shares = shares_of_threads(plan.steps, threads);
  std::vector<double> clock(plan.ranks);
  std::vector<double> done(plan.steps.size());
  const auto transfer = [&](const Link& link, const ProcessGrid& process_grid, double size) {
    if (!link.is_remote() ||
        (link.process_grid.is_shared() && process_grid.contains(link.process_grid.first)))
      return 0.0;
    return seconds_per_message + (workload.lesser ? 2 : 1) * complex_bytes * size * size /
                                     std::min(link.process_grid.size(), process_grid.size()) /
                                     bytes_per_second;
  };
  // An inverted step spends about half of its time on the way up and half on the way down.
  const auto run = [&](std::size_t k, double ready) {
    const Step& step = plan.steps[k];
    const StepTime time = step_time(StepShape::of(step, is_real[k]), step.process_grid.rows,
                                    step.process_grid.cols, workload, costs);
    each_rank(step.process_grid, [&](int rank) { ready = std::max(ready, clock[rank]); });
    done[k] = ready + (slowness * time.computing / speedup(step, shares[k], threads) + time.network) /
                          (step.inverts ? 2 : 1);
    each_rank(step.process_grid, [&](int rank) { clock[rank] = done[k]; });
  };
  for (std::size_t k = 0; k < plan.steps.size(); ++k) {
    double ready = 0;
    for (const Input& input : plan.steps[k].inputs)
      ready = std::max(ready,
                       done[input.from.step] + transfer(input.from, plan.steps[k].process_grid, input.size));
    run(k, ready);
  }
  std::fill(clock.begin(), clock.end(), std::ranges::max(clock));
  for (std::size_t k = plan.steps.size(); k-- > 0;) {
    const Step& step = plan.steps[k];
    if (step.inverts)
      run(k, step.parent.step < 0
                 ? 0
                 : done[step.parent.step] + transfer(step.parent, step.process_grid, step.kept));
  }
  return std::ranges::max(clock);
}

void add_block_traffic(const Step& step, Workload workload, Prediction& prediction) {
  // A part stays where it is if its rank is in both process grids.
  const auto send = [&](const ProcessGrid& from, const ProcessGrid& to, double entries, double times) {
    each_rank(from, [&](int rank) {
      if (to.contains(rank)) return;
      prediction.ranks[rank].messages += 2 * times;
      prediction.ranks[rank].bytes_sent += times * complex_bytes * entries / from.size();
    });
  };
  for (const Input& input : step.inputs) {
    if (!input.from.is_remote()) continue;
    send(input.from.process_grid, step.process_grid, square(input.size), workload.lesser ? 2 : 1);
    if (input.hands_back)
      send(step.process_grid, input.from.process_grid, square(input.size), workload.lesser ? 2 : 1);
  }
}

}  // namespace

Prediction forecast(const Ordering& ordering, const Plan& plan, Workload workload, double rate,
                    const StepCosts& costs, int threads) {
  threads = threads_worth(work_of(plan.steps) / plan.ranks, threads);
  Prediction prediction;
  prediction.ranks.resize(plan.ranks);
  std::vector<double> pairs(plan.ranks);
  std::vector<double> plan_bytes(plan.ranks);
  std::vector<std::vector<int>> steps_of(plan.ranks);
  for (const Step& step : plan.steps) {
    const Traffic traffic = shared_traffic(step, step.process_grid, workload);
    const double entries =
        static_cast<double>(step.entries.size() + step.other_outputs.size()) / step.process_grid.size();
    each_rank(step.process_grid, [&](int rank) {
      prediction.ranks[rank].multiply_adds += step_work(step, workload) / step.process_grid.size();
      prediction.ranks[rank].messages += traffic.messages;
      prediction.ranks[rank].bytes_sent += traffic.bytes;
      steps_of[rank].push_back(static_cast<int>(&step - plan.steps.data()));
      pairs[rank] += entries;
      plan_bytes[rank] += 800 + 28 * entries + 48.0 * step.eliminated / step.process_grid.size();
    });
    add_block_traffic(step, workload, prediction);
    prediction.largest_front = std::max<std::int64_t>(prediction.largest_front, step.size());
    prediction.shared_fronts += step.process_grid.is_shared() ? 1 : 0;
  }

  // The caller's entries are taken to be spread evenly: values, and the scatter plans to their owners.
  const auto given = static_cast<double>(ordering.a_slots.size() + ordering.sigma_slots.size());
  const auto wanted = static_cast<double>(ordering.wanted_slots.size());
  const double scatter = plan.ranks > 1 ? 8 : 4;
  const double caller_bytes = (given * (complex_bytes + scatter) +
                               wanted * ((workload.lesser ? 2 : 1) * complex_bytes + 8 + scatter)) /
                              plan.ranks;
  for (int rank = 0; rank < plan.ranks; ++rank) {
    const Footprint footprint = footprint_of(plan.steps, steps_of[rank], workload.symmetric, workload.lesser);
    prediction.ranks[rank].peak_bytes = runtime_bytes + plan_bytes[rank] + caller_bytes +
                                        solve_bytes(footprint, pairs[rank], workload.lesser ? 1 : 0, threads);
  }
  prediction.seconds =
      critical_path(plan, real_steps(ordering, plan), workload, nominal_rate / rate, costs, threads) +
      low_rank_seconds(ordering, plan, workload.columns, nominal_rate / rate, costs) +
      nominal_rate / rate * costs.pair * (workload.lesser ? 2 : 1) * (plan.ranks > 1 ? 1.5 : 1) *
          std::ranges::max(pairs) / threads;
  return prediction;
}

}  // namespace findgf::analysis
