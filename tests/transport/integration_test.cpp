#include <numbers>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

using std::numbers::pi;
using transport::Results;

Results integrate(Job job, double tolerance) {
  job.integration = {tolerance};
  return transport::run(MPI_COMM_SELF, job);
}

double occupation(const Lead& lead, double energy) {
  return 1 / (1 + std::exp((energy - lead.mu) / (8.617333262e-5 * lead.temperature)));
}

ZMatrix dense_from(const SparseMatrix& matrix, int size) {
  return dense_of({matrix.rows, matrix.cols, matrix.values}, size, size);
}

double relative_error(const std::vector<double>& got, const std::vector<double>& expected) {
  double worst = 0;
  double largest = 0;
  for (std::size_t k = 0; k < expected.size(); ++k) {
    worst = std::max(worst, std::abs(got.at(k) - expected[k]));
    largest = std::max(largest, std::abs(expected[k]));
  }
  return worst / largest;
}

/// A few sites in a field, with chains on the first two or three. The chains are hot, so that short ones
/// stand for them in equilibrium.
class RandomDevice {
 public:
  explicit RandomDevice(unsigned seed)
      : n_(3 + static_cast<int>(seed % 4)), s_(seed % 3 == 0 ? 0.15 : 0), job{{{n_, n_}, {n_, n_}}} {
    std::mt19937 random(seed);
    std::uniform_real_distribution<double> number(-1, 1);
    for (int i = 0; i < n_; ++i) {
      job.device.hamiltonian.add(i, i, number(random) - (i == 1 && seed % 5 == 0 ? 6 : 0));
      job.device.overlap.add(i, i, 1);
      for (int j = 0; j < i; ++j) {
        hop(job.device.hamiltonian, i, j, std::polar(0.7 + 0.3 * number(random), pi * number(random)));
        hop(job.device.overlap, i, j, std::polar(s_ / 2, pi * number(random)));
      }
    }
    const double mu = number(random);
    for (Index site = 0; site < 2 + static_cast<int>(seed % 2); ++site) {
      const bool is_biased = seed % 7 != 0;
      job.device.leads.push_back({"",
                                  {1, 1},
                                  {1, 1, {0}, {0}, {-1.0}},
                                  {n_, 1, {site}, {0}, {-1.0}},
                                  {},
                                  {1, 1, {0}, {0}, {s_}},
                                  {n_, 1, {site}, {0}, {s_}},
                                  is_biased ? 1.5 * number(random) : mu,
                                  is_biased ? 3000 + 500 * number(random) : 3000});
    }
  }

  /// Diagonalisation gives the part of the mean occupation, and scattering states on an even mesh in k the
  /// rest.
  [[nodiscard]] Results reference(const Results& bonds) const {
    const std::vector<Lead>& leads = job.device.leads;
    const int count = static_cast<int>(leads.size());
    constexpr int length = 50;
    const int size = n_ + count * length;
    ZMatrix h = dense_from(job.device.hamiltonian, size);
    ZMatrix s = dense_from(job.device.overlap, size);
    for (int i = n_; i < size; ++i) {
      const int before = i < n_ + count ? i - n_ : i - count;
      s(i, i) = 1;
      h(i, before) = h(before, i) = -1;
      s(i, before) = s(before, i) = s_;
    }
    Results sums{.density = std::vector<double>(n_),
                 .current = std::vector<double>(count),
                 .bond_current = std::vector<double>(bonds.bond_to.size())};
    const auto add_state = [&](const Complex* psi, double energy, double weight) {
      for (int i = 0; i < n_; ++i) {
        for (int j = 0; j < n_ + count; ++j)
          sums.density[i] += 2 * weight * (std::conj(psi[i]) * s(i, j) * psi[j]).real();
      }
      const auto flow = [&](int from, int to) {
        return 2 * pi * conductance_quantum * weight * 2 *
               (std::conj(psi[to]) * (h(to, from) - energy * s(to, from)) * psi[from]).imag();
      };
      for (std::size_t b = 0; b < sums.bond_current.size(); ++b)
        sums.bond_current[b] += flow(bonds.bond_from[b], bonds.bond_to[b]);
      for (int lead = 0; lead < count; ++lead) sums.current[lead] += flow(n_ + lead, lead);
    };
    const auto mean = [&](double energy) {
      return std::accumulate(leads.begin(), leads.end(), 0.0, [&](double sum, const Lead& lead) {
        return sum + occupation(lead, energy) / count;
      });
    };

    dense::HermitianEigen root = dense::hermitian_eigen(s);
    for (int k = 0; k < size; ++k) root.vectors.scale_column(k, 1 / std::sqrt(root.values[k]));
    const dense::HermitianEigen levels = dense::hermitian_eigen(root.vectors.adjoint() * h * root.vectors);
    const ZMatrix states = root.vectors * levels.vectors;
    for (int k = 0; k < size; ++k) add_state(&states(0, k), levels.values[k], mean(levels.values[k]));

    constexpr int steps = 12000;
    for (int step = 0; step < steps; ++step) {
      const Complex phase = std::polar(1.0, pi * (step + 0.5) / steps);
      const double norm = 1 + 2 * s_ * phase.real();
      const double energy = -2 * phase.real() / norm;
      const double t = 1 + energy * s_;
      // Each chain keeps its first site, and the rest of it acts on that.
      ZMatrix a = energy * s.block(0, 0, n_ + count, n_ + count) - h.block(0, 0, n_ + count, n_ + count);
      for (int i = n_; i < n_ + count; ++i) a(i, i) += t * phase;
      const ZMatrix green = dense::Lu(a).inverse();
      const double weight = 2 * t * phase.imag() / (2 * pi) * (2 * phase.imag() / (norm * norm) * pi / steps);
      for (int lead = 0; lead < count; ++lead)
        add_state(&green(0, n_ + lead), energy, weight * (occupation(leads[lead], energy) - mean(energy)));
    }
    return sums;
  }

 private:
  int n_;
  double s_;

 public:
  Job job;
};

TEST(Integration, ItsErrorIsWithinWhatItReportsOnRandomDevices) {
  for (unsigned seed = 0; seed < 24; ++seed) {
    const RandomDevice device(seed);
    std::optional<Results> expected;
    for (const double tolerance : {1e-3, 1e-5, 1e-8}) {
      SCOPED_TRACE("seed " + std::to_string(seed) + ", tolerance " + std::to_string(tolerance));
      const Results results = integrate(device.job, tolerance);
      if (!expected) expected = device.reference(results);
      const double reported = results.integration.value_or(transport::IntegrationReport{0, 1}).error;
      constexpr double of_reference = 1e-11;
      EXPECT_LE(reported, tolerance);
      EXPECT_LE(relative_error(results.density, expected->density), reported + of_reference);
      EXPECT_LE(relative_error(results.bond_current, expected->bond_current), reported + of_reference);
      EXPECT_TRUE(seed % 7 == 0 ||
                  relative_error(results.current, expected->current) <= reported + of_reference);
    }
  }
}

TEST(Integration, ACleanChainAtZeroKelvinHasItsClosedForm) {
  for (const auto& [high, low] :
       {std::pair(0.3, 0.2999), {0.0, 0.0}, {-1.9, -3.0}, {2.0, -2.0}, {5.0, 1.0}}) {
    Job job = chain_job(4, {});
    job.device.leads[0].mu = high;
    job.device.leads[1].mu = low;
    for (Lead& lead : job.device.leads) lead.temperature = 0;
    const Results results = integrate(job, 1e-7);
    const auto in_band = [](double mu) { return std::clamp(mu, -2.0, 2.0); };
    const double density = (std::acos(-in_band(high) / 2) + std::acos(-in_band(low) / 2)) / pi;
    EXPECT_LT(relative_error(results.density, std::vector<double>(4, density)), 1e-7) << high;
    EXPECT_NEAR(results.current[0], conductance_quantum * (in_band(high) - in_band(low)),
                1e-7 * conductance_quantum * (high - low))
        << high;
    EXPECT_NEAR(results.linear_conductance.value_or(-1), std::abs(high + low) < 4 ? conductance_quantum : 0,
                1e-12);
    EXPECT_TRUE(results.warnings.empty()) << results.warnings.front();
  }
}

TEST(Integration, ANearlyEmptyBandKeepsItsDigits) {
  // With Boltzmann's occupation the density is a Bessel function.
  const double kt = 8.617333262e-5 * 300;
  for (const double mu : {-2.6, -3.5}) {
    Job job = chain_job(3, {});
    for (Lead& lead : job.device.leads) lead.mu = mu;
    const Results results = integrate(job, 1e-7);
    EXPECT_LT(relative_error(results.density,
                             std::vector<double>(3, 2 * std::exp(mu / kt) * std::cyl_bessel_i(0, 2 / kt))),
              1e-7);
    EXPECT_NEAR(results.linear_conductance.value_or(0) / conductance_quantum / std::exp((mu + 2) / kt), 1,
                1e-7);
  }
}

TEST(Integration, FindsResonancesDownToATenthOfANanoElectronvolt) {
  // Levels that touch both leads faintly, beside a site that conducts and so hides their tails.
  for (const double width : {1e-7, 1e-9, 1e-10}) {
    const std::vector<double> levels{-0.0713, 0.0219, 0.02191};
    Job job{{{4, 4}}};
    for (const double mu : {0.1, -0.1})
      job.device.leads.push_back({"", {4, 4}, {4, 4}, {4, 4}, {}, {}, {}, mu, 100});
    std::vector<double> density{0};
    for (Index i = 0; i < 4; ++i) {
      for (Lead& lead : job.device.leads) lead.h01.add(i, i, -1);
      job.device.leads[0].coupling.add(i, i, i == 0 ? 1 : std::sqrt(0.8 * width / 2));
      job.device.leads[1].coupling.add(i, i, i == 0 ? 1 : std::sqrt(0.2 * width / 2));
      if (i == 0) continue;
      job.device.hamiltonian.add(i, i, levels[i - 1]);
      density.push_back(2 * (0.8 * occupation(job.device.leads[0], levels[i - 1]) +
                             0.2 * occupation(job.device.leads[1], levels[i - 1])));
    }
    const Results results = integrate(job, 1e-5);
    density[0] = 1;
    EXPECT_LT(relative_error(results.density, density), 1e-5) << width;
    EXPECT_LT(results.integration.value_or(transport::IntegrationReport{9999}).points, 3000);
    EXPECT_TRUE(results.warnings.empty()) << results.warnings.front();
  }
}

TEST(Integration, FindsAResonanceThatLivesMostlyInALead) {
  // The second lead has a gap with a state at its end. So the first alone fills the window, as in
  // equilibrium.
  for (const double coupling : {0.04, 0.01, 0.004}) {
    Job job = chain_job(1, {});
    job.device.hamiltonian.add(0, 0, -0.9);
    job.device.leads[0].coupling.values = {-0.05};
    job.device.leads[1] = {"gapped",
                           {2, 2, {0, 1}, {1, 0}, {-0.25, -0.25}},
                           {2, 2, {1}, {0}, {-1}},
                           {1, 2, {0}, {0}, {coupling}}};
    for (Lead& lead : job.device.leads) std::tie(lead.mu, lead.temperature) = std::pair(0.13, 77);
    const std::vector<double> expected = integrate(job, 1e-9).density;
    job.device.leads[1].mu = -0.17;
    EXPECT_LT(relative_error(integrate(job, 1e-6).density, expected), 1e-6) << coupling;
  }
}

TEST(Integration, OnlyRemarksOnAConductanceThatIsAllRounding) {
  std::vector<double> potential(30);
  for (const int first : {5, 19}) std::fill_n(potential.begin() + first, 6, 0.3);
  Job job{transport::make_device({{30}, 1, 0.067, potential, 2})};
  for (Lead& lead : job.device.leads) lead.temperature = 4;
  job.device.leads[0].mu = 0.05;
  job.device.leads[1].mu = -0.25;
  const Results results = integrate(job, 1e-5);
  EXPECT_GT(results.current[0], 0);
  EXPECT_LT(std::abs(results.linear_conductance.value_or(1)), 1e-20);
  EXPECT_TRUE(results.warnings.empty()) << results.warnings.front();
}

TEST(Integration, ABoundStateInTheWindowGetsTheMeanOccupation) {
  // The odd combination of two side orbitals lies in the band. The other state is split off above it.
  for (const auto& [level, mu] : {std::pair(0.0123, 0.0), {2.6, 2.6}}) {
    Job job = chain_job(1, {});
    job.device.hamiltonian = {3, 3, {1, 2}, {1, 2}, {level, level}};
    for (const Index side : {1, 2}) hop(job.device.hamiltonian, 0, side, 1e-4);
    for (Lead& lead : job.device.leads) lead.coupling.row_count = 3;
    job.device.leads[0].mu = mu + 0.1;
    job.device.leads[1].mu = mu - 0.05;
    const Results results = integrate(job, 1e-6);
    EXPECT_NEAR(results.density[1],
                occupation(job.device.leads[0], level) + occupation(job.device.leads[1], level), 1e-5);
    EXPECT_TRUE(warns_of(results, "the bias window has a bound state"));
    EXPECT_EQ(results.warnings.size(), 1);
  }
}

TEST(Integration, SaysByHowMuchAndWhereItFallsShort) {
  Job job = RandomDevice(1).job;
  job.integration = {1e-10, 200};
  const Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_GT(results.integration.value_or(transport::IntegrationReport()).error, 1e-10);
  EXPECT_TRUE(warns_of(results, "may be off by"));
  EXPECT_TRUE(warns_of(results, "raise integration.max_points"));
}

TEST(Integration, TellsAFaintCurrentFromRounding) {
  const auto double_barrier = [](int thickness) {
    std::vector<double> potential(2 * thickness + 24);
    std::fill_n(potential.begin() + 3, thickness, 0.3);
    std::fill_n(potential.begin() + 13 + thickness, thickness + 8, 0.3);
    Job job{transport::make_device({{2 * thickness + 24}, 1, 0.067, potential})};
    job.device.leads[0].mu = 0.12;
    for (Lead& lead : job.device.leads) lead.temperature = 30;
    return job;
  };
  const Results faint = integrate(double_barrier(8), 1e-5);
  EXPECT_LT(faint.current[0], 1e-13);
  EXPECT_LT(relative_error(faint.bond_current, std::vector<double>(39, faint.current[0])), 1e-5);
  EXPECT_TRUE(faint.warnings.empty()) << faint.warnings.front();

  Job job = double_barrier(20);
  job.dephasing.strength = 1e-3;
  const Results lost = integrate(job, 1e-5);
  EXPECT_TRUE(warns_of(lost, "more points would not help"));
  EXPECT_LT(lost.integration.value_or(transport::IntegrationReport{99999}).points, 10000);
}

TEST(Integration, WithDephasingItAgreesWithAFineGridAndOhmsLaw) {
  // The leads are wide beside the levels, and a third one is cold.
  Job job = chain_job(5, {});
  add_disorder(job, 0.5, 4);
  job.dephasing = {0.2, 1e-10};
  job.device.leads.push_back(
      {"probe", {1, 1}, {1, 1, {0}, {0}, {-1.0}}, {5, 1, {2}, {0}, {-0.5}}, {}, {}, {}, 0, 100});
  job.device.leads[0].mu = 0.2;
  job.device.leads[1].mu = -0.2;
  const Results results = integrate(job, 1e-7);
  Job on_grid = job;
  for (int k = -250; k <= 250; ++k) on_grid.energies.push_back(0.004 * k);
  const Results expected = transport::run(MPI_COMM_SELF, on_grid);
  EXPECT_LT(relative_error(results.current, expected.current), 1e-7);
  EXPECT_LT(relative_error(results.bond_current, expected.bond_current), 1e-7);

  for (Lead& lead : job.device.leads) {
    lead.mu = &lead == job.device.leads.data() ? 1e-6 : 0;
    lead.temperature = 300;
  }
  const Results small = integrate(job, 1e-7);
  EXPECT_NEAR(small.current[0] / 1e-6 / small.linear_conductance.value_or(0), 1, 1e-6);
  // Every orbital holds one state, however the dephasing spreads it.
  for (Lead& lead : job.device.leads) lead.mu = 9;
  EXPECT_LT(relative_error(integrate(job, 1e-8).density, std::vector<double>(5, 2)), 1e-8);
}

TEST(Dephasing, AWellThatHardlyTouchesTheLeadsTakesTheNearerOnesOccupation) {
  for (const double coupling : {1e-2, 1e-4, 1e-6, 1e-10}) {
    Job job = chain_job(12, {0.1, 0.3});
    hop(job.device.hamiltonian, 2, 3, 1 - coupling);
    hop(job.device.hamiltonian, 8, 9, 1 - coupling / 100);
    job.dephasing.strength = 0.3;
    job.observables.ldos = job.observables.spectral_density = true;
    job.device.leads[0].mu = 9;
    job.device.leads[1].mu = -9;
    const Results results = transport::run(MPI_COMM_SELF, job);
    EXPECT_NEAR(results.spectral_density[5] / results.ldos[5], coupling > 1e-8 ? 1 : 0.5, 2e-3) << coupling;
    EXPECT_TRUE(coupling > 1e-8 || warns_of(results, "too weakly"));
    EXPECT_TRUE(coupling < 1e-3 || !warns_of(results, "too weakly"));
  }
}

TEST(FixedGrid, IsNeverSilentlyWrong) {
  const auto sweep = [](Job job, double first, double step, int count, transport::Observables wanted) {
    for (int k = 0; k < count; ++k) job.energies.push_back(first + step * k);
    job.observables = wanted;
    return transport::run(MPI_COMM_SELF, job);
  };
  constexpr transport::Observables current{true, true, false, true, true};
  constexpr transport::Observables density{false, false, true, false, false};
  Job job = chain_job(3, {});
  job.device.leads[0].mu = 0.1;
  EXPECT_TRUE(sweep(job, -0.3, 0.01, 71, current).warnings.empty());
  EXPECT_TRUE(warns_of(sweep(job, 0, 0.05, 3, current), "miss part of the bias window"));
  EXPECT_TRUE(warns_of(sweep(job, -0.3, 0.05, 15, current), "too coarse"));
  EXPECT_TRUE(warns_of(sweep(job, -2.25, 0.0078125, 350, density), "a point lies on a band edge"));
  EXPECT_TRUE(
      warns_of(sweep(job, -2.2495, 0.0078125, 350, density), "trapezoid rule may be off: the density"));

  // An impurity binds a state at −√13, and the band's edge is then soft.
  job.device.hamiltonian.add(1, 1, -3);
  EXPECT_TRUE(warns_of(sweep(job, -2.1003, 0.001, 2500, density), "leaves out the states below -2.1"));
  EXPECT_TRUE(warns_of(sweep(job, -4.0003, 0.001, 4400, density),
                       "a level or a band edge is narrower than the step"));

  for (Lead& lead : job.device.leads) lead.temperature = 0;
  EXPECT_TRUE(warns_of(sweep(job, -0.25, 0.4, 3, current), "the current by 100 %; [integration]"));
}

TEST(FixedGrid, ItsDensityHasTheShareInTheLeads) {
  Job job = armchair_job(5, 4, {0, 0.3});
  const auto overlap_for = [](SparseMatrix hopping, bool with_diagonal) {
    for (Complex& value : hopping.values) value *= -0.1;
    for (Index i = 0; with_diagonal && i < hopping.row_count; ++i) hopping.add(i, i, 1);
    return hopping;
  };
  job.device.overlap = overlap_for(job.device.hamiltonian, true);
  for (Lead& lead : job.device.leads) {
    lead.s00 = overlap_for(lead.h00, true);
    lead.s01 = overlap_for(lead.h01, false);
    lead.coupling_overlap = overlap_for(lead.coupling, false);
  }
  job.device.leads[0].mu = 0.2;
  const std::vector<double> density = transport::run(MPI_COMM_SELF, job).density;
  for (std::size_t i = 10; i < 40; ++i) EXPECT_NEAR(density[i], density[i % 10], 1e-10);
}

}  // namespace
}  // namespace findgf::testing
