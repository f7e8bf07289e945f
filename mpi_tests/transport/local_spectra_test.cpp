// The spectra of orbitals and links keep their sum rules, on any ranks. tests/bindings has their dense
// reference.

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/leads/contacts.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::testing {
namespace {

using parallel::Communicator;
using transport::Results;

Job with_tables(Job job) {
  job.observables = {
      .density = false, .current = false, .bond_current = false, .ldos = true, .lead_dos = true};
  job.observables.lead_ldos = job.observables.link_transmission = true;
  return job;
}

std::map<std::string, Job> jobs_with_tables() {
  std::map<std::string, Job> jobs;
  jobs["three leads in a field"] = with_tables(three_terminal_job(0.2, {-1.1, 0.3}));
  Job& sheet = jobs["spins, k-points, an overlap and a sweep"] = with_tables(random_sheet(1, false, 3));
  add_exchange(sheet.device);
  sheet.kpoints = transport::kpoint_mesh(3);
  sheet.device.leads[0].mu_sweep = {0.1, 0.2};
  jobs["a lead's pole"] = with_tables(armchair_job(5, 3, {1e-9, 0.4}));
  transport::Poisson poisson{{{8}, 1, 0.25, {}, 2}, {11.7}, {2e18}};
  (jobs["Poisson"] = with_tables({make_device(poisson), {0.05, 0.1}})).poisson = poisson;
  return jobs;
}

TEST(LocalSpectra, AddUpAndAreConservedWithEachFeature) {
  for (const auto& [name, job] : jobs_with_tables()) {
    SCOPED_TRACE(name);
    const Results whole = transport::run(MPI_COMM_WORLD, job, {.energy_groups = (size_of() + 1) / 2});
    const Results& point = transport::points_of(whole).back();
    const std::size_t leads = job.device.leads.size();
    const std::size_t sites = job.device.hamiltonian.row_count;
    const std::size_t links = whole.link_from.size();
    std::vector<double> ldos(point.ldos.size());
    std::vector<double> lead_dos(point.lead_dos.size());
    for (std::size_t k = 0; k < point.lead_ldos.size(); ++k) {
      ldos.at(k / sites / leads * sites + k % sites) += point.lead_ldos[k];
      lead_dos.at(k / sites) += point.lead_ldos[k];
    }
    expect_alike(ldos, point.ldos, 1e-6);
    expect_alike(lead_dos, point.lead_dos, 1e-9);
    if (job.kpoints.size() > 1) continue;  // each orbital touches each lead

    // What leaves the orbitals of the last lead through their links is its transmission.
    std::vector<int> is_last(sites);
    for (const Index site : job.device.leads.back().coupling.rows) is_last[site] = 1;
    for (std::size_t energy = 0; energy < point.energy.size(); ++energy) {
      double arriving = 0;
      for (std::size_t k = 0; k < links; ++k)
        arriving += (is_last[whole.link_to[k]] - is_last[whole.link_from[k]]) *
                    point.link_transmission.at(energy * leads * links + k);
      EXPECT_NEAR(arriving, transmission(point, energy, leads - 1, 0, leads), 1e-7);
      EXPECT_GT(arriving, 1e-3);
    }
  }
}

TEST(LocalSpectra, OfListedOrbitalsAreThoseOfTheWhole) {
  for (const double dephasing : {0.0, 0.01}) {
    Job job = with_tables(three_terminal_job(0.2, {-1.1}));
    job.dephasing.strength = dephasing;
    const Results whole = run_alone(job);
    job.listed_orbitals = {17, 12, 13, 12, 34};
    const Results few = transport::run(MPI_COMM_WORLD, job, {.energy_groups = 1});
    expect_alike(few.ldos, {whole.ldos[12], whole.ldos[13], whole.ldos[17], whole.ldos[34]}, 1e-7);
    expect_alike(few.dos, {std::accumulate(few.ldos.begin(), few.ldos.end(), 0.0)}, 1e-12);
    ASSERT_EQ(few.link_to, (std::vector<Index>{13, 17}));
    const std::size_t link = std::ranges::find(whole.link_from, 12) - whole.link_from.begin();
    EXPECT_NEAR(few.link_transmission[3], whole.link_transmission[whole.link_to.size() + link + 1], 1e-8);
    job.listed_orbitals = {35};
    expect_error(Failure::input, "count from 0 to 34", [&] { transport::run(MPI_COMM_WORLD, job); });
  }
}

TEST(Losses, LeaveTheIntegralsAloneOrAreRefused) {
  Job job = random_sheet(2, true, 2);
  job.kpoints = transport::kpoint_mesh(2);
  job.integration = {1e-4};
  const Results exact = run_alone(job);
  job.device.eta = job.device.leads[1].eta = 0.01;
  const Results broad = transport::run(MPI_COMM_WORLD, job, {.energy_groups = 1});
  expect_alike(broad.density, exact.density, 1e-8);
  expect_alike(broad.transmission, run_alone(job).transmission, 1e-10);
  EXPECT_LT(transmission(broad, 1), transmission(exact, 1) - 1e-3);

  job.integration.reset();
  job.observables.are_chosen = true;
  EXPECT_TRUE(warns_of(transport::run(MPI_COMM_WORLD, job), "density cannot be given: eta"));
  job.dephasing.strength = 0.01;
  expect_error(Failure::input, "beside dephasing", [&] { transport::run(MPI_COMM_WORLD, job); });
  job.dephasing = {};
  job.device.self_energy = {4, 4, {1}, {2}, {Complex(0.1, -0.1)}};
  expect_alike(transport::run(MPI_COMM_WORLD, job, {.energy_groups = 1}).transmission,
               run_alone(job).transmission, 1e-10);
  job.integration.emplace();
  expect_error(Failure::input, "fixed self-energy", [&] { transport::run(MPI_COMM_WORLD, job); });
}

TEST(Leads, ThatDifferByABiasShareTheirSolutions) {
  constexpr double bias = 0.3;
  std::vector<double> energies;
  for (int k = 0; k < 9; ++k) energies.push_back(0.45 + 0.1 * k);
  Job job = zigzag_job(4, 3, energies);
  for (Index i = 0; i < 8; ++i) job.device.leads[1].h00.add(i, i, bias);
  const Communicator all = Communicator::duplicate(MPI_COMM_WORLD);
  const transport::Model model(all, job, 1e9);
  transport::Contacts contacts(all, model, {}, {});
  transport::Crystals& leads = contacts.in(model.state.hamiltonian).crystals();
  leads.set_energies(energies);
  EXPECT_EQ(leads.shared_step(), bias);
  for (const int k : {0, 3, 6}) EXPECT_GT(contacts.at(energies[k])[1].channels(), 0);
  EXPECT_EQ(all.reduced(leads.solves(), MPI_SUM), 4);

  job.integration = {1e-8};
  job.device.leads[0].mu = 0.5;
  const Results shared = transport::run(MPI_COMM_WORLD, job);
  job.device.leads[1].h00.add(0, 0, 1e-13);  // so that they are two crystals
  expect_alike(shared, run_alone(job), 1e-6);
}

}  // namespace
}  // namespace findgf::testing
