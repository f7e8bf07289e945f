// Perfect wires whose leads are hard to solve, against their Bloch states.

#include <numbers>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

SparseMatrix sparse_from(const ZMatrix& matrix) {
  SparseMatrix sparse{matrix.rows(), matrix.cols()};
  for (int k = 0; k < matrix.rows() * matrix.cols(); ++k)
    sparse.add(k % matrix.rows(), k / matrix.rows(), matrix.data()[k]);
  return sparse;
}

struct BlochWire {
  ZMatrix h00;
  ZMatrix h01;

  /// A light band and `m` − 1 that are so much heavier, which all meet near 0.
  static BlochWire with_heavy_bands(int m, double heaviness, std::mt19937& random) {
    std::uniform_real_distribution<double> number(-1, 1);
    BlochWire wire{ZMatrix(m, m), ZMatrix(m, m)};
    for (int i = 0; i < m; ++i) {
      wire.h00(i, i) = i == 0 ? number(random) : number(random) / heaviness;
      wire.h01(i, i) = i == 0 ? -1 : -(1 + number(random) / 2) / heaviness;
      for (int j = 0; j < i; ++j) wire.h00(i, j) = wire.h00(j, i) = 0.08 * number(random);
    }
    return wire;
  }

  /// In the orbitals that are the columns of `basis`.
  [[nodiscard]] Job job(const ZMatrix& basis, double mu, double temperature) const {
    const auto in_basis = [&](const ZMatrix& matrix) {
      return sparse_from(basis.adjoint() * matrix * basis);
    };
    Job job = periodic_job(in_basis(h00), in_basis(h01), 2, {});
    const SparseMatrix overlap = in_basis(ZMatrix::identity(h00.rows()));
    job.device.overlap = periodic_job(overlap, {h00.rows(), h00.rows()}, 2, {}).device.hamiltonian;
    for (Lead& lead : job.device.leads)
      std::tie(lead.s00, lead.mu, lead.temperature) = std::tie(overlap, mu, temperature);
    job.observables = {false, false, true, false, false};
    job.integration = {1e-5};
    return job;
  }

  /// In a cell, which is the same in any basis.
  [[nodiscard]] double electrons(double mu, double temperature, int steps) const {
    double sum = 0;
    for (int step = 0; step < steps; ++step) {
      const ZMatrix onward = std::polar(1.0, std::numbers::pi * (step + 0.5) / steps) * h01;
      for (const double energy : dense::hermitian_eigen(h00 + onward + onward.adjoint()).values)
        sum += 1 - std::tanh((energy - mu) / (2 * 8.617333262e-5 * temperature));
    }
    return sum / steps;
  }
};

double electrons_in_a_cell(const Job& job) {
  const std::vector<double> density = transport::run(MPI_COMM_SELF, job).density;
  return std::accumulate(density.begin(), density.end(), 0.0) / 2;
}

TEST(HardLeads, ColdWiresWithHeavyBandsHaveTheirBlochSums) {
  for (unsigned seed = 0; seed < seeds(10); ++seed) {
    std::mt19937 random(seed);
    const int m = 2 + static_cast<int>(seed % 2);
    const BlochWire wire = BlochWire::with_heavy_bands(m, seed % 3 == 0 ? 300 : 30, random);
    EXPECT_NEAR(electrons_in_a_cell(wire.job(ZMatrix::identity(m), 0.002, 4)),
                wire.electrons(0.002, 4, 10000), 2e-5 * m)
        << "seed " << seed;
  }
}

TEST(HardLeads, ANearlyDependentBasisHoldsTheSameElectrons) {
  for (unsigned seed = 0; seed < seeds(9); ++seed) {
    std::mt19937 random(seed);
    const BlochWire wire = BlochWire::with_heavy_bands(4, 2, random);
    const double condition = std::pow(100, 2 + seed % 3);
    ZMatrix basis = ZMatrix::identity(4);
    basis(0, 1) = std::cos(2 / std::sqrt(condition));
    basis(1, 1) = std::sin(2 / std::sqrt(condition));
    EXPECT_NEAR(electrons_in_a_cell(wire.job(basis, 0.1, 300)), wire.electrons(0.1, 300, 400), 1e-4)
        << "seed " << seed;
  }
}

TEST(HardLeads, ATinyGapTransmitsNothing) {
  // Hoppings that alternate by so much open a gap around 0, in which the waves decay as slowly.
  for (const double half_gap : {1e-6, 1e-7, 1e-8, 1e-9}) {
    const Job job = periodic_job({2, 2, {0, 1}, {1, 0}, {-1 - half_gap, -1 - half_gap}},
                                 {2, 2, {1}, {0}, {-1}}, 2, {-0.5 * half_gap, 0.3 * half_gap, 3 * half_gap});
    const transport::Results results = transport::run(MPI_COMM_SELF, job);
    for (std::size_t k = 0; k < 3; ++k)
      EXPECT_NEAR(transmission(results, k), k < 2 ? 0 : 1, 1e-5) << half_gap;
  }
}

TEST(HardLeads, ACellThatIsDiagonalButForRoundingIsHermitian) {
  const Job job =
      periodic_job({2, 2, {0, 1}, {1, 0}, {1e-17, -3e-17}}, {2, 2, {0, 1}, {0, 1}, {-1, -1}}, 2, {0.3});
  const transport::Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_NEAR(transmission(results, 0), 2, 1e-13);
  EXPECT_FALSE(mentions(results.notes, "Hermitian"));
}

}  // namespace
}  // namespace findgf::testing
