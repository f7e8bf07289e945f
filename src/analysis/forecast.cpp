#include "analysis/forecast.hpp"

#include <algorithm>

namespace findgf::analysis {
namespace {

constexpr double complex_bytes = 16;
// A fresh process with MPI, the BLAS and the command's libraries loaded.
constexpr double runtime_bytes = 30e6;
// For taking a matrix's values in, checking the result and handing it out.
constexpr double seconds_per_pair = 50e-9;
// The arena's gaps.
constexpr double fragmentation = 1.15;
// Triples in flight, sent and received, and PBLAS's panels, in copies of a rank's part of a shared front.
constexpr double shared_buffers = 3;

template <class Visit>
void each_rank(const Team& team, Visit visit) {
  for (int rank = team.first; team.contains(rank); ++rank) visit(rank);
}

/// Follows the workspace of all ranks at once.
class Ledger {
 public:
  explicit Ledger(int ranks) : held_(ranks), peak_(ranks) {}
  void change(const Team& team, double entries) {
    each_rank(team, [&](int rank) {
      held_[rank] += complex_bytes * entries / team.size();
      peak_[rank] = std::max(peak_[rank], held_[rank]);
    });
  }
  void open_front(const Team& team, double entries, double one_front) {
    const double transient = team.is_shared() ? shared_buffers * one_front : 0;
    change(team, entries + transient);
    change(team, -transient);
  }
  [[nodiscard]] double peak(int rank) const { return fragmentation * peak_[rank]; }

 private:
  std::vector<double> held_;
  std::vector<double> peak_;
};

double square(double size) {
  return size * size;
}

void dry_run_forward(const Plan& plan, Ledger& ledger) {
  const auto block_entries = [](const Step& step) {
    return square(step.compacts() ? step.kept : step.size());
  };
  std::vector<int> waiting(plan.steps.size());
  for (std::size_t k = 0; k < plan.steps.size(); ++k) {
    const Step& step = plan.steps[k];
    ledger.open_front(step.team, square(step.size()), square(step.size()));
    for (const Input& input : step.inputs) {
      if (input.from.is_remote()) {
        ledger.change(step.team, square(input.size));
        ledger.change(step.team, -square(input.size));
        ledger.change(input.from.team, -square(input.size));
      } else if (--waiting[input.from.step] == 0) {
        ledger.change(step.team, -block_entries(plan.steps[input.from.step]));
      }
    }
    for (const Link& consumer : step.consumers) {
      if (consumer.is_remote()) ledger.change(step.team, square(step.kept));
      waiting[k] += consumer.is_remote() ? 0 : 1;
    }
    if (waiting[k] > 0 && step.compacts()) ledger.change(step.team, square(step.kept));
    if (waiting[k] == 0 || step.compacts()) ledger.change(step.team, -square(step.size()));
  }
}

void dry_run_backward(const Plan& plan, Ledger& ledger, double matrices) {
  std::vector<int> waiting(plan.steps.size());
  for (std::size_t k = plan.steps.size(); k-- > 0;) {
    const Step& step = plan.steps[k];
    if (!step.inverts) continue;
    ledger.open_front(step.team, matrices * square(step.size()), square(step.size()));
    if (step.parent.step >= 0 && !step.parent.is_remote() && --waiting[step.parent.step] == 0) {
      ledger.change(step.team, -matrices * square(plan.steps[step.parent.step].size()));
    }
    const double temporary = (matrices - 1) * step.size() * step.eliminated;
    ledger.change(step.team, temporary);
    ledger.change(step.team, -temporary);
    for (const Input& input : step.inputs) waiting[k] += input.hands_back && !input.from.is_remote() ? 1 : 0;
    if (waiting[k] == 0) ledger.change(step.team, -matrices * square(step.size()));
  }
}

/// When the last rank would finish, if each waits only for its inputs and its team. `slowness` is a core's time for
/// a product over the nominal one.
double critical_path(const Plan& plan, Workload workload, double slowness) {
  std::vector<double> clock(plan.ranks);
  std::vector<double> done(plan.steps.size());
  const auto transfer = [&](const Link& link, const Team& team, double size) {
    if (!link.is_remote() || (link.team.is_shared() && team.contains(link.team.first))) return 0.0;
    return seconds_per_message + (workload.lesser ? 2 : 1) * complex_bytes * size * size /
                                     std::min(link.team.size(), team.size()) / bytes_per_second;
  };
  // An inverted step spends about half of its time on the way up and half on the way down.
  const auto run = [&](std::size_t k, double ready) {
    const Step& step = plan.steps[k];
    const StepTime time = step_time(step, workload);
    each_rank(step.team, [&](int rank) { ready = std::max(ready, clock[rank]); });
    done[k] = ready + (slowness * time.computing + time.network) / (step.inverts ? 2 : 1);
    each_rank(step.team, [&](int rank) { clock[rank] = done[k]; });
  };
  for (std::size_t k = 0; k < plan.steps.size(); ++k) {
    double ready = 0;
    for (const Input& input : plan.steps[k].inputs)
      ready = std::max(ready, done[input.from.step] + transfer(input.from, plan.steps[k].team, input.size));
    run(k, ready);
  }
  std::fill(clock.begin(), clock.end(), std::ranges::max(clock));
  for (std::size_t k = plan.steps.size(); k-- > 0;) {
    const Step& step = plan.steps[k];
    if (step.inverts)
      run(k, step.parent.step < 0 ? 0 : done[step.parent.step] + transfer(step.parent, step.team, step.kept));
  }
  return std::ranges::max(clock);
}

void add_block_traffic(const Step& step, Workload workload, Prediction& prediction) {
  const auto send = [&](const Team& from, const Team& to, double entries, double times) {
    each_rank(from, [&](int rank) {
      prediction.ranks[rank].messages += times * to.size();
      prediction.ranks[rank].bytes_sent += times * complex_bytes * entries / from.size();
    });
  };
  for (const Input& input : step.inputs) {
    if (!input.from.is_remote()) continue;
    send(input.from.team, step.team, square(input.size), workload.lesser ? 2 : 1);
    if (input.hands_back) send(step.team, input.from.team, square(input.size), workload.lesser ? 2 : 1);
  }
}

}  // namespace

std::vector<Footprint> footprints(const Plan& plan, bool symmetric) {
  std::vector<Footprint> result(plan.ranks);
  const bool lesser =
      std::any_of(plan.steps.begin(), plan.steps.end(), [](const Step& s) { return s.has_sigma; });
  for (const Step& step : plan.steps) {
    const double s = step.eliminated;
    const double b = step.kept;
    double factors = lesser ? s * b : 0;
    if (step.inverts)
      factors = s * s / (symmetric && !step.team.is_shared() ? 2 : 1) + (symmetric ? 1 : 2) * s * b;
    const double noise = step.inverts && step.has_sigma ? s * (s + b) : 0;
    each_rank(step.team, [&](int rank) {
      result[rank].factors += complex_bytes * factors / step.team.size();
      result[rank].noise += complex_bytes * noise / step.team.size();
    });
  }
  Ledger ledger(plan.ranks);
  dry_run_forward(plan, ledger);
  dry_run_backward(plan, ledger, 1);
  for (int rank = 0; rank < plan.ranks; ++rank) result[rank].retarded_workspace = ledger.peak(rank);
  dry_run_backward(plan, ledger, 2);
  for (int rank = 0; rank < plan.ranks; ++rank) result[rank].lesser_workspace = ledger.peak(rank);
  return result;
}

double solve_bytes(const Footprint& footprint, double pairs, bool lesser) {
  const double values = 2 * complex_bytes * pairs;
  if (!lesser) return footprint.factors + footprint.retarded_workspace + 2 * values;
  return footprint.factors + footprint.noise + footprint.lesser_workspace + 4 * values;
}

Prediction forecast(const Ordering& ordering, const Plan& plan, Workload workload, double rate) {
  Prediction prediction;
  prediction.ranks.resize(plan.ranks);
  std::vector<double> pairs(plan.ranks);
  std::vector<double> plan_bytes(plan.ranks);
  for (const Step& step : plan.steps) {
    const Traffic traffic = shared_traffic(step, step.team, workload);
    const double entries =
        static_cast<double>(step.entries.size() + step.other_outputs.size()) / step.team.size();
    each_rank(step.team, [&](int rank) {
      prediction.ranks[rank].multiply_adds += step_work(step, workload) / step.team.size();
      prediction.ranks[rank].messages += traffic.messages;
      prediction.ranks[rank].bytes_sent += traffic.bytes;
      pairs[rank] += entries;
      plan_bytes[rank] += 800 + 28 * entries + 48.0 * step.eliminated / step.team.size();
    });
    add_block_traffic(step, workload, prediction);
    prediction.largest_front = std::max<std::int64_t>(prediction.largest_front, step.size());
    prediction.shared_fronts += step.team.is_shared() ? 1 : 0;
  }

  // The caller's entries are taken to be spread evenly: values, and the routes to their homes.
  const auto given = static_cast<double>(ordering.a_slots.size() + ordering.sigma_slots.size());
  const auto wanted = static_cast<double>(ordering.wanted_slots.size());
  const double route = plan.ranks > 1 ? 8 : 4;
  const double caller_bytes =
      (given * (complex_bytes + route) + wanted * ((workload.lesser ? 2 : 1) * complex_bytes + 8 + route)) /
      plan.ranks;
  // Rank 0 holds the whole pattern and plan while it orders the graph.
  const double ordering_bytes = 12 * (given + wanted) + 30.0 * ordering.pairs.size() +
                                50.0 * static_cast<double>(ordering.tree.order.size());
  const std::vector<Footprint> memory = footprints(plan, workload.symmetric);
  for (int rank = 0; rank < plan.ranks; ++rank) {
    const double solving =
        plan_bytes[rank] + caller_bytes + solve_bytes(memory[rank], pairs[rank], workload.lesser);
    prediction.ranks[rank].peak_bytes = runtime_bytes + std::max(solving, rank == 0 ? ordering_bytes : 0);
  }
  prediction.seconds = critical_path(plan, workload, nominal_rate / rate) +
                       nominal_rate / rate * seconds_per_pair * (workload.lesser ? 2 : 1) * (plan.ranks > 1 ? 1.5 : 1) * std::ranges::max(pairs);
  return prediction;
}

}  // namespace findgf::analysis
