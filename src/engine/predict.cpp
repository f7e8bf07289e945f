#include <chrono>
#include <cmath>

#include "analysis/forecast.hpp"
#include "dense/kernels.hpp"
#include "engine/distribute.hpp"

namespace findgf {
namespace {

constexpr std::array<int, 6> timed_sizes{16, 32, 64, 128, 256, 512};

/// The best rate of the update that dominates a front of this size.
double measure_rate(dense::Kernels& kernels, int size) {
  using Clock = std::chrono::steady_clock;
  const dense::Buffer c(kernels.workspace(), size, size);
  const dense::Buffer a(kernels.workspace(), size, std::min(size / 2, 48));
  kernels.fill_zero(c);
  kernels.fill_zero(a);
  double best = 0;
  for (int trial = 0; trial < 5; ++trial) {
    const std::int64_t before = kernels.multiply_adds();
    const auto start = Clock::now();
    while (kernels.multiply_adds() - before < 20'000'000) {
      kernels.multiply(c, dense::subtract_from.lower_if(true), a, dense::plain, a, dense::transposed);
    }
    const std::chrono::duration<double> seconds = Clock::now() - start;
    best = std::max(best, static_cast<double>(kernels.multiply_adds() - before) / seconds.count());
  }
  return best;
}

}  // namespace

std::vector<Prediction> predict(const Structure& structure, std::span<const int> ranks, bool symmetric,
                                const Options& options) {
  try {
    engine::validate(structure, options);
    constexpr int most_ranks = 1 << 16;
    engine::validate_indices(ranks, 1, most_ranks, "the number of ranks");
    dense::Kernels kernels(options.use_blas ? dense::reference_kernels() : dense::fastest_kernels());
    std::vector<double> rates;
    for (const int size : timed_sizes) rates.push_back(measure_rate(kernels, size));
    const auto rate = [&](int size) {
      return rates[std::lower_bound(timed_sizes.begin(), timed_sizes.end() - 1, size) - timed_sizes.begin()];
    };
    const analysis::Dissection dissection(structure, options);
    const analysis::Workload workload{symmetric && options.use_symmetry, !structure.sigma.rows.empty()};
    std::vector<Prediction> predictions;
    for (const int count : ranks) {
      const analysis::Ordering ordering = dissection.order(count);
      predictions.push_back(
          analysis::forecast(ordering, analysis::make_plan(ordering, options, count), workload, rate));
    }
    return predictions;
  } catch (...) {
    throw parallel::current_error();
  }
}

}  // namespace findgf
