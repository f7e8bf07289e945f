// Leads whose dense blocks are spread over a group. A short memory makes these small ones so.

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/leads/contacts.hpp"

namespace findgf::testing {
namespace {

using transport::Embedding;

/// A strip whose cell is disordered, and perhaps has an overlap, and an orbital behind a wall.
Job disordered_strip(int width, double flux, double overlap, double wall = 0) {
  std::mt19937 random(width);
  SparseMatrix h00{width, width};
  SparseMatrix h01 = h00;
  for (int y = 0; y < width; ++y) {
    h00.add(y, y, std::generate_canonical<double, 32>(random) + (y == 5 ? wall : 0));
    if (y > 0) hop(h00, y - 1, y, -1);
    h01.add(y, y, -std::polar(1 + 0.01 * y, flux * y));
  }
  Job job = periodic_job(h00, h01, 2, {-3.1, -2.2});
  add_disorder(job, 0.5, 1);
  job.device.leads[0].mu = -3;
  job.device.leads[1].mu = -3.1;
  if (overlap == 0) return job;
  SparseMatrix s00{width, width};
  SparseMatrix s01 = s00;
  for (int y = 0; y < width; ++y) {
    s00.add(y, y, 1);
    s01.add(y, y, overlap);
    if (y > 0) s01.add(y, y - 1, overlap / 2);
  }
  const Job overlaps = periodic_job(s00, s01, 2, {});
  job.device.overlap = overlaps.device.hamiltonian;
  for (std::size_t k = 0; Lead & lead : job.device.leads) {
    const Lead& own = overlaps.device.leads[k++];
    std::tie(lead.s00, lead.s01, lead.coupling_overlap) = std::tie(own.h00, own.h01, own.coupling);
  }
  return job;
}

double largest_difference(const transport::ContactBlock& spread, const transport::ContactBlock& whole) {
  EXPECT_EQ(spread.rows(), whole.rows());
  double off = 0;
  for (int own = rank_in(); own < spread.rows(); own += size_of()) {
    for (int k = 0; k < spread.rows(); ++k) {
      const double sum = std::abs(spread.in_own_column(k, own) - whole.in_own_column(k, own)) +
                         std::abs(spread.in_own_row(own, k) - whole.in_own_row(own, k));
      if (!(sum <= off)) off = sum;
    }
  }
  return off;
}

/// Returns how often a rank had to solve a crystal alone.
std::int64_t expect_same_embeddings(const Job& job, std::span<const Complex> energies) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  const auto alone = parallel::Communicator::alone();
  transport::Model model(all, job, 1e9);
  transport::Contacts whole(alone, model, {}, {});
  model.lead_room.is_short = true;
  transport::Contacts spread(all, model, {}, {});
  for (const Complex energy : energies) {
    SCOPED_TRACE(energy);
    const std::vector<Embedding> got = spread.in(model.state.hamiltonian).at(energy, model.overlaps_leads);
    const std::vector<Embedding> expected =
        whole.in(model.state.hamiltonian).at(energy, model.overlaps_leads);
    for (std::size_t lead = 0; lead < got.size(); ++lead) {
      for (const auto block : {&Embedding::self_energy, &Embedding::overlap, &Embedding::overlap_back})
        EXPECT_LT(largest_difference(got[lead].*block, expected[lead].*block), 1e-9);
      const auto gamma = [&](const Embedding& of) { return of.source * of.source.adjoint(); };
      EXPECT_EQ(got[lead].channels(), expected[lead].channels());
      EXPECT_LT((gamma(got[lead]) - gamma(expected[lead])).largest(), 1e-9);
      EXPECT_EQ(spread.list()[lead]->is_below_bands(energy.real()),
                whole.list()[lead]->is_below_bands(energy.real()));
    }
  }
  const transport::Bands bands = spread.list()[0]->bands(all, -3.2, -2.8);
  const transport::Bands expected = whole.list()[0]->bands(alone, -3.2, -2.8);
  for (int k = 0; k < 100; ++k) EXPECT_EQ(bands.is_open(-5 + 0.1 * k), expected.is_open(-5 + 0.1 * k));
  for (const double edge : expected.edges)
    EXPECT_TRUE(std::ranges::any_of(bands.edges, [&](double own) { return std::abs(own - edge) < 1e-9; }))
        << edge;
  return all.reduced(spread.crystals().solves(), MPI_SUM);
}

TEST(LargeLeads, GiveTheSelfEnergyOfWholeOnes) {
  if (size_of() == 1) GTEST_SKIP() << "one rank has nothing to spread over";
  const std::array<Complex, 5> energies{-2.03, 0.41, -7, {-2.5, 0.01}, {-4.7, 1e-100}};
  for (const Job& job :
       {disordered_strip(53, 0, 0), disordered_strip(33, 0.03, 0.05), disordered_strip(35, 0, 0, 1e7),
        strip_job(34, 2, 0, {0}), armchair_job(17, 2, {0})}) {
    EXPECT_EQ(expect_same_embeddings(job, energies), 0);
  }
}

TEST(LargeLeads, AreSolvedByOneRankAtAPoleOrSayWhyNot) {
  if (size_of() == 1) GTEST_SKIP() << "one rank has nothing to spread over";
  const Job job = armchair_job(17, 2, {0});
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  transport::Model model(all, job, 1e9);
  model.lead_room.is_short = true;
  const auto at_pole = [&] {
    all.together([&] {
      EXPECT_TRUE(
          transport::Contacts(all, model, {}, {}).in(model.state.hamiltonian).at(1e-6)[0].is_bordered);
    });
  };
  at_pole();
  model.lead_room.bytes = 1e5;
  expect_error(Failure::numerical, "one rank must solve it alone", at_pole);
}

TEST(LargeLeads, ThatDoNotFitNameEnoughRanks) {
  const Job job = disordered_strip(128, 0.02, 0);
  const auto model_in = [&](double memory) {
    return transport::Model(parallel::Communicator::alone(), job, memory);
  };
  expect_error(Failure::memory, "128 and 128 orbitals", [&] { model_in(1e7); });
  expect_error(Failure::memory, "about 5 ranks", [&] { model_in(1e7); });
  expect_error(Failure::memory, "More ranks would not help", [&] { model_in(3e6); });
}

TEST(LargeLeads, LeaveAJobsResultsAsTheyAre) {
  if (size_of() == 1) GTEST_SKIP() << "one rank has nothing to spread over";
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  Job with_overlap = disordered_strip(64, 0.02, 0.05);
  with_overlap.observables.shot_noise = with_overlap.observables.lead_dos = true;
  Job dephased = disordered_strip(64, 0, 0);
  dephased.dephasing = {1e-3, 1e-11};
  Job cold = disordered_strip(64, 0, 0);
  cold.integration = {1e-3};
  for (Lead& lead : cold.device.leads) std::tie(lead.mu, lead.temperature) = std::pair(-3.8, 0);
  Job sheet = disordered_strip(64, 0, 0);
  sheet.kpoints = {{{0.1, 0}, 0.5}, {{0.3, 0}, 0.5}};
  for (SparseMatrix* matrix :
       {&sheet.device.hamiltonian, &sheet.device.leads[0].h00, &sheet.device.leads[1].h00}) {
    matrix->cells.resize(matrix->values.size());
    hop(*matrix, 0, 63, -1);
    matrix->cells.insert(matrix->cells.end(), {{-1, 0}, {1, 0}});
  }
  add_exchange(sheet.device);
  for (const Job& job : {with_overlap, dephased, cold, sheet}) {
    const transport::RunOptions options{.energy_groups = 1, .solver = {.memory_limit = 5'000'000}};
    ASSERT_TRUE(transport::Model(all, job, 5e6).lead_room.is_short);
    if (job.integration && size_of() > 2) continue;
    expect_same_results(transport::run(MPI_COMM_WORLD, job, options), run_alone(job), 1e-8);
  }
}

TEST(LargeLeads, ServePhononsAndPoissonsLoopAcrossAStop) {
  if (size_of() != 2) GTEST_SKIP() << "one rank has nothing to spread over, and more take long";
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  Job with_phonons = disordered_strip(64, 0, 0);
  with_phonons.energies = {-3.1, -3.05, -3, -2.95};
  with_phonons.phonons = {{0.05, 1e-4}};
  with_phonons.born.tolerance = 1e-10;
  transport::Poisson poisson{{{3, 64}, 0.3, 0.25, {}, 1}, {11.7}, {2e18}, {}, {}, 1e-9};
  poisson.regions = {{{{{{0.3, 0.3}, {0, 6}, transport::Box::whole}}}, 1e18}};
  Job with_poisson{make_device(poisson)};
  with_poisson.poisson = poisson;
  with_poisson.integration = {1e-8};
  for (Lead& lead : with_poisson.device.leads) lead.mu = -0.02;
  for (const Job& job : {with_phonons, with_poisson}) {
    const Scratch scratch;
    transport::RunOptions options{.output = scratch.path(), .energy_groups = 1};
    options.solver.memory_limit = 5'000'000;
    ASSERT_TRUE(transport::Model(all, job, 5e6).lead_room.is_short);
    options.progress = [](const transport::Progress& now) {
      return now.poisson_iteration < 2 && now.born_iteration < 2;
    };
    expect_error(Failure::stopped, "", [&] { transport::run(MPI_COMM_WORLD, job, options); });
    options.progress = {};
    options.resume = true;
    const transport::Results resumed = transport::run(MPI_COMM_WORLD, job, options);
    EXPECT_GT((job.poisson ? resumed.poisson : resumed.born).value().resumed, 0);
    expect_same_results(resumed, run_alone(job), 1e-7);
  }
}

}  // namespace
}  // namespace findgf::testing
