#include <chrono>
#include <cmath>

#include "analysis/forecast.hpp"
#include "dense/kernels.hpp"
#include "engine/foresight.hpp"
#include "engine/symbolic.hpp"

namespace findgf {
namespace {

/// The best rate of an update like those of large fronts.
double measure_rate(dense::Kernels& kernels) {
  constexpr int size = 512;
  using Clock = std::chrono::steady_clock;
  const dense::Buffer c(kernels.workspace(), size, size);
  const dense::Buffer a(kernels.workspace(), size, size / 4);
  kernels.fill_zero(c);
  kernels.fill_zero(a);
  double best = 0;
  for (int trial = 0; trial < 10; ++trial) {
    const std::int64_t before = kernels.multiply_adds();
    const auto start = Clock::now();
    while (kernels.multiply_adds() - before < 20'000'000) {
      kernels.multiply(c, dense::subtract_from.lower_only(), a, dense::plain, a, dense::transposed);
    }
    const std::chrono::duration<double> seconds = Clock::now() - start;
    best = std::max(best, static_cast<double>(kernels.multiply_adds() - before) / seconds.count());
  }
  return best;
}

}  // namespace

std::vector<Prediction> predict(const Structure& structure, std::span<const int> ranks, bool symmetric,
                                const Options& options) {
  return predict_for_values(structure, {symmetric}, ranks, options);
}

std::vector<Prediction> predict_for_values(const Structure& structure, const KnownValues& values,
                                           std::span<const int> ranks, const Options& options) {
  try {
    const dense::MaskedTraps masked;
    engine::validate(structure, options);
    if (!values.a.empty()) engine::require_length(values.a.size(), structure.a.rows.size(), "A");
    if (!values.sigma.empty())
      engine::require_length(values.sigma.size(), structure.sigma.rows.size(), "Sigma");
    constexpr int most_ranks = 1 << 16;
    engine::validate_indices(ranks, 1, most_ranks, "the number of ranks");
    dense::Kernels kernels(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels());
    const double rate = measure_rate(kernels);
    const analysis::Dissection dissection(structure, options);
    std::vector<Prediction> predictions;
    for (const int count : ranks) {
      analysis::Ordering ordering = dissection.order(count);
      const analysis::Plan plan = analysis::make_plan(ordering, engine::resolved(options), count);
      const analysis::Workload workload = engine::foresee(ordering, plan, values, options);
      predictions.push_back(
          analysis::forecast(ordering, plan, workload, rate, {}, std::max(1, options.threads)));
      predictions.back().columns = workload.columns;
    }
    return predictions;
  } catch (...) {
    throw parallel::current_error();
  }
}

}  // namespace findgf
