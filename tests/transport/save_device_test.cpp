#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

void expect_read_back(const Job& job, const std::filesystem::path& file) {
  const Job read = transport::read_job(MPI_COMM_SELF, file);
  EXPECT_EQ(read.device.leads[0].name, job.device.leads[0].name);
  const Results got = transport::run(MPI_COMM_SELF, read);
  const Results expected = transport::run(MPI_COMM_SELF, job);
  expect_same_results(got, expected, 1e-13);
  ASSERT_EQ(got.bias_points.size(), expected.bias_points.size());
  for (std::size_t k = 0; k < got.bias_points.size(); ++k)
    expect_same_results(got.bias_points[k], expected.bias_points[k], 1e-13);
}

TEST(SaveDevice, KeepsMatricesAndSettings) {
  Scratch scratch;
  Job job = three_terminal_job(0.2, {-0.5, 0.1 + 0.2});
  job.device.leads[0].name = "a\"\\\n\x7f µ";
  job.device.leads[1].mu_sweep = {0.1, -1e-7};
  job.device.leads[2].temperature = 0;
  job.device.leads[2].s00 = {1, 1, {0}, {0}, {1.5}};
  job.device.hamiltonian.add(17, 17, std::numeric_limits<double>::infinity());
  job.device.positions.assign(35, {1, 2, 3});
  job.dephasing = {0.01, 1e-6};
  job.spin_degeneracy = 1;
  job.observables = {.dos = false, .ldos = true, .eigenvalues = 2, .heat_current = true};
  expect_read_back(job, save_device(job, scratch.path()));
  job.device.hamiltonian.add(0, 1, 0.1);
  expect_error(Failure::input, "not Hermitian", [&] { save_device(job, scratch.path()); });
  job.is_share = true;
  expect_error(Failure::input, "whole job", [&] { save_device(job, scratch.path()); });
}

TEST(SaveDevice, KeepsAGridWithItsGates) {
  using transport::Box;
  Scratch scratch;
  transport::Poisson poisson{
      {{5, 2}, 1, 1, std::vector(10, 0.01), 1, {{{0.3, 0.2, 0.5}, 2}}}, {11.7}, std::vector(10, 5e19)};
  poisson.regions = {{{{{{2, Box::whole[1]}, Box::whole, Box::whole}}}, {}, 9.0, false}};
  poisson.gates = {
      {"g", {{{{{{1, 1}, {1, 1}, Box::whole}}}, 0.1}, {{{{{3, 3}, {0, 0}, Box::whole}}}}}, 0, {0.1, 0.2}}};
  Job job{make_device(poisson)};
  job.integration = {1e-3};
  expect_error(Failure::input, "only in a [grid]", [&] { save_device(job, scratch.path()); });
  job.poisson = poisson;
  expect_read_back(job, save_device(job, scratch.path()));
  job.device.hamiltonian.add(0, 0, 0.1);
  expect_error(Failure::input, "not that of its grid", [&] { save_device(job, scratch.path()); });
}

// The even and the odd wave of a strip of two are chains at −1 and +1.
TEST(SplitLead, GivesEachBlockItsOwnChannel) {
  Job job = strip_job(2, 3, 0, {-2, 0});
  const double root = std::sqrt(0.5);
  const std::vector<SparseMatrix> bases{{2, 1, {0, 1}, {0, 0}, {root, root}},
                                        {2, 1, {0, 1}, {0, 0}, {root, -root}}};
  const Lead left = job.device.leads[0];
  job.device.leads.erase(job.device.leads.begin());
  std::ranges::copy(split_lead(left, bases), std::back_inserter(job.device.leads));
  EXPECT_EQ(job.device.leads[2].name, "left.1");
  const Results got = transport::run(MPI_COMM_SELF, job);
  expect_alike({transmission(got, 0, 0, 1, 3), transmission(got, 0, 0, 2, 3), transmission(got, 1, 0, 1, 3),
                transmission(got, 1, 0, 2, 3), transmission(got, 0, 1, 2, 3)},
               {1, 0, 1, 1, 0}, 1e-12);
  const std::vector<SparseMatrix> sites{{2, 1, {0}, {0}, {1.0}}, {2, 1, {1}, {0}, {1.0}}};
  expect_error(Failure::input, "joins its blocks", [&] { split_lead(left, sites); });
  expect_error(Failure::input, "orthonormal", [&] { split_lead(left, std::vector{sites[0], bases[0]}); });
}

}  // namespace
}  // namespace findgf::testing
