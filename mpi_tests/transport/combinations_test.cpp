// Random features together. The checks hold for any job, and the sanitizers watch the rest.

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

#ifdef __SANITIZE_ADDRESS__
constexpr unsigned usual_seeds = 8;  // each takes some thirty times as long
#else
constexpr unsigned usual_seeds = 16;
#endif

class RandomFeatures {
 public:
  explicit RandomFeatures(unsigned seed) : random_(seed) {
    if (one_in(3)) {
      const int free_dimensions = among({0, 1, 2});
      job.device = transport::make_device(
          {{4}, 1, 1, {0, 0.03, 0.01, 0}, free_dimensions, {{{0.4, 0.2, 0.2}, 1}, {{0.3, 0.5, 0.3}, 2}}});
    } else {
      job.device = random_sheet(seed, one_in(2), among({2, 3})).device;
      job.kpoints = transport::kpoint_mesh(among({1, 2, 17, 33}));
      if (one_in(3)) add_exchange(job.device);
    }
    for (Lead& lead : job.device.leads) {
      lead.mu = among({0.02, 0.06, 0.1});
      lead.temperature = among({0, 0, 77, 300});
    }
    if (one_in(4)) job.device.leads[1].mu_sweep = {0.03, 0.08};
    if (one_in(2)) job.energies = {0.021, 0.052, 0.083};
    if (job.energies.empty() || one_in(2)) job.integration = {1e-3};
    if (job.kpoints.size() < 3 && job.device.free_dimensions == 0) add_scattering();
    for (bool* wanted : {&job.observables.dos, &job.observables.bond_current, &job.observables.heat_current,
                         &job.observables.shot_noise, &job.observables.lead_dos, &job.observables.ldos}) {
      *wanted = one_in(2);
    }
    job.observables.density = job.kpoints.size() < 3 && one_in(2);
  }

 private:
  bool one_in(unsigned count) { return random_() % count == 0; }
  template <class T>
  T among(std::initializer_list<T> values) {
    return values.begin()[random_() % values.size()];
  }

  void add_scattering() {
    if (one_in(2)) job.dephasing.strength = 1e-4;
    if (one_in(3)) job.phonons = {{among({0.0, 0.062}), 1e-4}};
  }

  std::mt19937 random_;

 public:
  Job job;
};

/// The mean over runs with one k-point each.
std::vector<double> current_of_each_kpoint(const Job& job) {
  std::vector<double> mean(job.device.leads.size());
  for (const transport::KPoint& point : job.kpoints) {
    Job one = job;
    one.kpoints = {point};
    const std::vector<double> current = transport::run(MPI_COMM_SELF, one).current;
    for (std::size_t k = 0; k < mean.size(); ++k)
      mean[k] += current.at(k) / static_cast<double>(job.kpoints.size());
  }
  return mean;
}

TEST(Combinations, ConserveCurrentAndAgreeWithTheirParts) {
  for (unsigned seed = 0; seed < seeds(usual_seeds); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    Job job = RandomFeatures(seed).job;
    const Scratch scratch;
    const Results first = transport::run(MPI_COMM_WORLD, job, {scratch.path()});
    const Results again = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true});
    const Results& last = transport::points_of(first).back();
    expect_same_results(transport::points_of(again).back(), last, 1e-6);

    double largest = 1e-9 * transport::conductance_unit;
    for (const double current : last.current) largest = std::max(largest, std::abs(current));
    EXPECT_LT(std::abs(std::accumulate(last.current.begin(), last.current.end(), 0.0)), 1e-5 * largest);
    if (job.kpoints.size() < 2 || job.dephasing.strength > 0 || !job.phonons.empty()) continue;
    if (!first.bias_points.empty())
      job.device.leads[1].mu = std::exchange(job.device.leads[1].mu_sweep, {}).back();
    const std::vector<double> expected = current_of_each_kpoint(job);
    for (std::size_t k = 0; k < expected.size(); ++k)
      EXPECT_NEAR(last.current[k], expected[k], 3e-3 * largest);
  }
}

}  // namespace
}  // namespace findgf::testing
