#include "transport/leads/leads.hpp"

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

Results run(const Job& job) {
  return transport::run(MPI_COMM_SELF, job);
}

/// Σr by doubling the lead's length, which needs a broadening.
ZMatrix decimated(const transport::PrincipalLayer& cells, Complex energy) {
  ZMatrix bulk = energy * cells.s00 - cells.h00;
  ZMatrix surface = bulk;
  ZMatrix forth = cells.h01;
  ZMatrix back = cells.h01.adjoint();
  for (int k = 0; k < 50; ++k) {
    const ZMatrix g = dense::Lu(bulk).inverse();
    surface = surface - forth * g * back;
    bulk = bulk - forth * g * back - back * g * forth;
    forth = forth * g * forth;
    back = back * g * back;
  }
  return cells.h01 * dense::Lu(surface).inverse() * cells.h01.adjoint();
}

TEST(Leads, RandomOnesAgreeWithDecimation) {
  const auto self = parallel::Communicator::duplicate(MPI_COMM_SELF);
  for (unsigned seed = 0; seed < 60; ++seed) {
    std::mt19937 random(seed);
    std::normal_distribution<double> normal;
    const auto number = [&] { return Complex(normal(random), seed % 2 == 0 ? 0 : normal(random)); };
    const int m = 1 + static_cast<int>(seed % 7);
    const int rank = 1 + static_cast<int>(random() % m);
    SparseMatrix h00{m, m};
    SparseMatrix h01{m, m};
    for (int k = 0; k < m * m; ++k) {
      hop(h00, k / m, k % m, 0.3 * number());
      if (k % m < rank) h01.add(k / m, k % m, number());
    }
    const double energy = normal(random);
    const transport::Model model(self, periodic_job(h00, h01, 1, {energy}), 1e9);
    const transport::Embedding lead = transport::Leads(self, model).at(energy)[1];
    if (lead.is_bordered) continue;
    const ZMatrix expected = decimated(model.kinds[model.contacts[1].kind], {energy, 1e-8});
    EXPECT_LT((lead.self_energy - expected).largest(), 1e-5 * expected.largest()) << "seed " << seed;
    const ZMatrix gamma = Complex(0, 1) * (lead.self_energy - lead.self_energy.adjoint());
    EXPECT_LT((lead.source * lead.readout - gamma).largest(), 1e-11 * expected.largest()) << "seed " << seed;
  }
}

TEST(Leads, AMetallicRibbonConductsAtAndNearItsPole) {
  Job job = armchair_job(8, 3, {-1e-3, -1e-7, 0, 1e-14, 1e-11, 1e-5, 0.05});
  job.observables.ldos = job.observables.spectral_density = true;
  for (Lead& lead : job.device.leads) lead.mu = 9;
  const auto self = parallel::Communicator::duplicate(MPI_COMM_SELF);
  const transport::Model model(self, job, 1e9);
  EXPECT_TRUE(transport::Leads(self, model).at(0)[0].is_bordered);
  const Results results = run(job);
  for (std::size_t k = 0; k < job.energies.size(); ++k)
    EXPECT_NEAR(transmission(results, k), 1, 1e-10) << job.energies[k];
  EXPECT_FALSE(warns_of(results, "singular"));
  for (std::size_t k = 0; k < results.ldos.size(); ++k)
    EXPECT_NEAR(results.ldos[k], results.spectral_density[k], 1e-7);
}

TEST(Leads, CrossingModesAreToldApartByVelocity) {
  // Two sites a cell fold the band, so that both directions have λ = −1 at E = 0.
  Job job = periodic_job({2, 2, {0, 1}, {1, 0}, {-1, -1}}, {2, 2, {1}, {0}, {-1}}, 3, {-1e-9, 0, 1e-7, 1e-6});
  job.device.hamiltonian.add(2, 2, 2);
  const Results results = run(job);
  for (std::size_t k = 0; k < 4; ++k) EXPECT_NEAR(transmission(results, k), 0.5, 1e-9);
}

TEST(Leads, ABandEdgeLeavesTheOtherChannelAlone) {
  // Two chains with bands to ±2 and ±4, in a rotated basis. An impurity closes the first at its edge.
  const SparseMatrix h01{2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {-1.5, 0.5, 0.5, -1.5}};
  Job job = periodic_job({2, 2}, h01, 3, {-2, 2 - 1e-15, 2, 2 + 1e-13});
  for (int k = 0; k < 4; ++k) job.device.hamiltonian.add(2 + k / 2, 2 + k % 2, 0.5);
  const Results results = run(job);
  for (std::size_t k = 0; k < 4; ++k) EXPECT_NEAR(transmission(results, k), 1, 1e-6);
}

TEST(Leads, AFlatBandCostsOneEnergyABroadening) {
  // A chain, with an orbital in each cell that is coupled to nothing.
  const Job job = periodic_job({2, 2, {1}, {1}, {0.5}}, {2, 2, {0}, {0}, {-1}}, 3, {0.4, 0.5, 0.5 + 1e-10});
  const Results results = run(job);
  for (std::size_t k = 0; k < 3; ++k) EXPECT_NEAR(transmission(results, k), 1, 1e-7);
  EXPECT_TRUE(warns_of(results, "at E = 0.5 eV, the system is singular"));
}

TEST(Leads, AnEmptyHoppingMakesASideOrbital) {
  Job job = chain_job(3, {0.3, 0.7});
  job.device.leads.push_back({"stub", {1, 1, {0}, {0}, {0.7}}, {1, 1}, {3, 1, {1}, {0}, {0.5}}});
  const Results results = run(job);
  const double level = 0.25 / (0.3 - 0.7);
  EXPECT_NEAR(transmission(results, 0, 1, 0, 3), 3.91 / (3.91 + level * level), 1e-13);
  EXPECT_NEAR(transmission(results, 1, 1, 0, 3), 0, 1e-13);  // Fano's zero, at the stub's pole
}

TEST(Leads, TheirOrderAndNumberingDoNotMatter) {
  Job job = armchair_job(7, 4, {-0.9, 0.6});
  add_disorder(job, 0.5, 2);
  const Results before = run(job);
  std::swap(job.device.leads[0], job.device.leads[1]);
  Lead& lead = job.device.leads[0];
  for (auto* indices :
       {&lead.h00.rows, &lead.h00.cols, &lead.h01.rows, &lead.h01.cols, &lead.coupling.cols}) {
    for (Index& index : *indices) index = (5 * index + 3) % 14;
  }
  const Results after = run(job);
  EXPECT_GT(transmission(before, 0), 0.1);
  for (std::size_t k = 0; k < 2; ++k)
    EXPECT_NEAR(transmission(before, k), transmission(after, k, 0, 1), 1e-11);
}

}  // namespace
}  // namespace findgf::testing
