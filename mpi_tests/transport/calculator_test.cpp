#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/evaluator/dispatcher.hpp"
#include "transport/leads/contacts.hpp"

namespace findgf::testing {
namespace {

using parallel::Communicator;
using transport::Results;

TEST(Calculator, GivesWhatANewRunWouldForEachPotential) {
  const std::vector<double> energies{-0.5, 0.03, -2.2};
  Job bare = three_terminal_job(0.2, energies);
  bare.device.overlap = {35, 35};
  for (Index i = 0; i < 35; ++i) bare.device.overlap.add(i, i, 1);
  hop(bare.device.overlap, 2, 33, 0.1);
  bare.device.leads[2].coupling_overlap = {35, 1, {15}, {0}, {0.2}};
  for (const int groups : {0, 1}) {
    transport::Calculator calculator(MPI_COMM_WORLD, bare, {.energy_groups = groups});
    for (const double tilt : {0.01, -0.02}) {
      std::vector<double> potential;
      Job job = bare;
      for (Index i = 0; i < 35; ++i) job.device.hamiltonian.add(i, i, potential.emplace_back(tilt * i));
      hop(job.device.hamiltonian, 2, 33, 0.1 * tilt * 17.5);
      const std::vector<double> across{0, tilt, 0, 0, -tilt};
      for (Index y = 0; y < 5; ++y) job.device.leads[1].h00.add(y, y, across[y]);
      job.device.leads[2].h00.add(0, 0, 0.3);
      job.device.leads[2].coupling.add(15, 0, 0.2 * (0.3 + 15 * tilt) / 2);
      job.device.leads[1].mu = tilt;
      calculator.set_potential(potential, {{0}, across, {0.3}});
      calculator.set_chemical_potentials(std::array{0.1, tilt, -1.0});
      expect_error(Failure::input, "where 35 are expected", [&] { calculator.set_potential(across); });
      expect_error(Failure::input, "must have 1 or 5", [&] {
        calculator.set_potential({}, {{1, 2}, {0}, {0}});
      });
      expect_alike(calculator.evaluate(energies), transport::run(MPI_COMM_SELF, job), 1e-10);
    }
    calculator.set_potential({});
    expect_alike(calculator.evaluate(energies).dos, transport::run(MPI_COMM_SELF, bare).dos, 1e-10);
    EXPECT_TRUE(calculator.evaluate(std::array{0.1}).density.empty());
  }
}

TEST(Calculator, IntegratesAtTheSamePointsOnAnyRanksAndResumes) {
  Job job = three_terminal_job(0.2, {});
  job.device.leads[2].mu = 0;
  job.integration = {1e-4};
  const Results alone = transport::run(MPI_COMM_SELF, job);
  const auto expect_same = [&](const Results& results) {
    ASSERT_TRUE(results.integration && alone.integration);
    EXPECT_EQ(results.integration->energy, alone.integration->energy);
    EXPECT_EQ(results.integration->points, alone.integration->points);
    for (const auto member : {&Results::density, &Results::current, &Results::bond_current})
      expect_alike(results.*member, alone.*member, 1e-10);
  };
  transport::Calculator calculator(MPI_COMM_WORLD, job, {.energy_groups = (size_of() + 1) / 2});
  expect_same(calculator.evaluate());

  Scratch scratch;
  transport::RunOptions options{.output = scratch.path(), .resume = true};
  options.progress = [](const transport::Progress& progress) { return progress.done < 150; };
  expect_error(Failure::stopped, "stopped", [&] { transport::run(MPI_COMM_WORLD, job, options); });
  const Results resumed =
      transport::run(MPI_COMM_WORLD, job, {.output = scratch.path(), .resume = true, .energy_groups = 1});
  EXPECT_GE(resumed.energies_resumed, 150);
  expect_same(resumed);
}

TEST(Leads, AreSolvedOnceForBothEndsOnAllRanksAndThenKept) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const transport::Model model(all, armchair_job(17, 2, {0}), 1e9);
  transport::Contacts contacts(all, model, {}, {});
  transport::Crystals& leads = contacts.in(model.state.hamiltonian).crystals();
  ASSERT_EQ(leads.energies_at_once(), all.size());
  std::vector<Complex> energies;
  for (int k = 0; k < all.size(); ++k) energies.emplace_back(0.3 + 0.1 * k, 0.1 * (k % 2));
  for (const double budget : {0.0, 1e8, 1e8}) {
    leads.keep_up_to(budget);
    leads.solve_ahead(energies);
    for (const Complex energy : energies)
      EXPECT_LT(contacts.at(energy)[1].self_energy.in_own_column(3, 3).imag(), -0.01);
    EXPECT_EQ(leads.solves(), budget == 0 ? 1 : 2);
    contacts.in(transport::with_potential(all, model, {}, {}));
  }
}

TEST(Dispatcher, GivesEachTaskOnceAndToItsOwner) {
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  std::vector<int> owners(40, transport::Dispatcher::anyone);
  for (std::size_t task = 0; task < owners.size(); task += 3)
    owners[task] = static_cast<int>(task * 5 % all.size());
  int reported = 0;
  transport::Dispatcher dispatcher(all, owners, {2, 2, 42}, [&](const transport::Progress& progress) {
    return (reported = progress.done) > 0;
  });
  std::vector<int> times(owners.size());
  for (int task = 0; (task = dispatcher.next()) >= 0; dispatcher.count_points()) {
    ++times[task];
    EXPECT_TRUE(owners[task] == transport::Dispatcher::anyone || owners[task] == all.rank());
  }
  dispatcher.finish(/*failed=*/false);
  all.reduce(std::span(times), MPI_SUM);
  EXPECT_EQ(times, std::vector<int>(owners.size(), 1));
  EXPECT_EQ(reported, all.is_root() ? 42 : 0);
}

}  // namespace
}  // namespace findgf::testing
