// The density and the bond currents have integrals of their own, and both follow from the density matrices.

#include <numbers>

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/model/elements.hpp"
#include "transport/observables/record.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::testing {
namespace {

using transport::MatrixEntry;
using transport::Results;

Job with_matrices(Job job, double tolerance = 1e-6) {
  job.observables.density_matrix = job.observables.energy_density_matrix = true;
  if (tolerance > 0) job.energies.clear();
  if (tolerance > 0) job.integration = {tolerance};
  return job;
}

/// The density then has no share in the leads.
Job sheet_apart_from_leads(unsigned seed, bool is_real, int leads) {
  Job job = random_sheet(seed, is_real, leads);
  for (Lead& lead : job.device.leads) lead.coupling_overlap = {};
  job.kpoints = transport::kpoint_mesh(2);
  return job;
}

void expect_density_and_bonds(const Job& job, const Results& whole, double tolerance) {
  std::map<MatrixEntry, std::size_t> places;
  for (std::size_t k = 0; k < whole.entry_row.size(); ++k) {
    places[{whole.entry_row[k],
            whole.entry_col[k],
            {static_cast<std::int16_t>(whole.entry_cell[2 * k]),
             static_cast<std::int16_t>(whole.entry_cell[2 * k + 1])}}] = k;
  }
  const Index size = job.device.hamiltonian.row_count;
  SparseMatrix overlap = job.device.overlap;
  for (Index i = 0; i < size && job.device.overlap.values.empty(); ++i) overlap.add(i, i, 1);
  for (const Results& point : transport::points_of(whole)) {
    // Gives visit(row, col, conj(value) · the result there), for each flavour of each entry.
    const auto each_product = [&](const SparseMatrix& matrix, const std::vector<double>& result, auto visit) {
      const std::size_t count = places.size();
      for (const transport::Term& term : transport::terms_of(matrix, &transport::Element::h)) {
        const MatrixEntry entry{term.row, term.col, term.cell};
        const std::size_t place = places.at(entry.is_below() ? entry.mirrored() : entry);
        for (int flavour = 0; flavour < static_cast<int>(result.size() / count / 2); ++flavour) {
          const Complex value{result[2 * count * flavour + place],
                              result[2 * count * flavour + count + place]};
          if (term.flavour < 0 || term.flavour == flavour)
            visit(term.row, term.col, std::conj(term.h) * (entry.is_below() ? std::conj(value) : value));
        }
      }
    };
    Results found{};
    found.density.resize(size);
    each_product(overlap, point.density_matrix,
                 [&](Index i, Index, Complex value) { found.density[i] += value.real(); });
    ZMatrix flows(size, size);
    each_product(job.device.hamiltonian, point.density_matrix,
                 [&](Index i, Index j, Complex value) { flows(i, j) += value; });
    each_product(overlap, point.energy_density_matrix,
                 [&](Index i, Index j, Complex value) { flows(i, j) -= value; });
    for (std::size_t k = 0; k < whole.bond_from.size(); ++k)
      found.bond_current.push_back(4 * std::numbers::pi * transport::conductance_unit *
                                   flows(whole.bond_from[k], whole.bond_to[k]).imag());
    Results expected{};
    std::tie(expected.density, expected.bond_current) = std::tie(point.density, point.bond_current);
    EXPECT_GT(transport::largest_entry(point.bond_current), 1e-12);
    expect_same_results(found, expected, tolerance);
  }
}

std::map<std::string, Job> jobs_with_each_feature() {
  std::map<std::string, Job> jobs;
  add_exchange(
      (jobs["spins, k-points and an overlap"] = with_matrices(sheet_apart_from_leads(1, false, 3))).device);
  for (Lead& lead : (jobs["0 K"] = with_matrices(sheet_apart_from_leads(2, true, 2))).device.leads)
    lead.temperature = 0;
  (jobs["dephasing"] = with_matrices(sheet_apart_from_leads(3, false, 2), 1e-2)).dephasing.strength = 1e-3;
  jobs["the trapezoid rule"] = with_matrices(sheet_apart_from_leads(4, false, 2), 0);
  Job grid{transport::make_device(
      {{4}, 1, 1, {0, 0.03, 0.01, 0}, 2, {{{0.4, 0.2, 0.2}, 1}, {{0.3, 0.5, 0.3}, 2}}})};
  grid.device.leads[0].mu = 0.05;
  (jobs["valleys, free directions and a sweep"] = with_matrices(grid)).device.leads[1].mu_sweep = {0.01, 0.1};
  grid.device.free_dimensions = 0;
  grid.phonons = {{0.062, 1e-4}};
  grid.phonons[0].valleys = "other";
  jobs["phonons"] = with_matrices(grid, 1e-2);
  transport::Poisson poisson{{{8}, 1, 0.25, {}, 2}, {11.7}, {2e18}};
  Job& gated = jobs["Poisson"] = with_matrices({make_device(poisson)}, 1e-4);
  gated.poisson = poisson;
  gated.device.leads[0].mu_sweep = {0.01, 0.02};
  return jobs;
}

TEST(DensityMatrices, GiveTheDensityAndTheBondCurrentsWithEachFeature) {
  for (const auto& [name, job] : jobs_with_each_feature()) {
    SCOPED_TRACE(name);
    const Scratch scratch;
    const Results first = transport::run(MPI_COMM_WORLD, job, {scratch.path(), false, (size_of() + 1) / 2});
    expect_density_and_bonds(job, first, 1e-8);
    const Results again = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true});
    expect_same_results(transport::points_of(again).back(), transport::points_of(first).back(), 1e-6);
    EXPECT_EQ(again.entry_col, first.entry_col);
  }
}

TEST(DensityMatrices, MeetTheirToleranceInAChain) {
  Job job = with_matrices(chain_job(3, {}), 1e-9);
  hop(job.device.hamiltonian, 0, 2, 0);
  const double k = 1.1;
  for (Lead& lead : job.device.leads) std::tie(lead.mu, lead.temperature) = std::pair(-2 * std::cos(k), 0.0);
  const Results results = transport::run(MPI_COMM_WORLD, job);
  const auto filled = [&](int steps) {
    return 2 * (steps == 0 ? k : std::sin(k * steps) / steps) / std::numbers::pi;
  };
  ASSERT_EQ(results.entry_row.size(), 6);
  for (std::size_t entry = 0; entry < 6; ++entry) {
    const int steps = results.entry_col[entry] - results.entry_row[entry];
    EXPECT_NEAR(results.density_matrix[entry], filled(steps), 1e-9);
    EXPECT_NEAR(results.energy_density_matrix[entry], -filled(steps - 1) - filled(steps + 1), 1e-9);
    EXPECT_NEAR(results.density_matrix[6 + entry], 0, 1e-9);
  }
}

TEST(DensityMatrices, FillANarrowLevelBesideMuAt0K) {
  for (const double level : {-1e-8, 1e-8}) {
    Job job = with_matrices(periodic_job({2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {0.1, -0.5, -0.5, 0.3}},
                                         {2, 2, {0, 0, 1, 1}, {0, 1, 0, 1}, {-1.0, 0.1, 0.2, -1.0}}, 1, {}),
                            1e-5);
    job.device.hamiltonian.row_count = job.device.hamiltonian.col_count = 3;
    job.device.hamiltonian.add(2, 2, level);
    for (Lead& lead : job.device.leads)
      std::tie(lead.coupling.row_count, lead.temperature) = std::pair(3, 0.0);
    EXPECT_NEAR(transport::run(MPI_COMM_WORLD, job).density.at(2), level < 0 ? 2 : 0, 2e-5);
  }
}

TEST(NewHamiltonian, GivesWhatANewJobGives) {
  Job job = with_matrices(random_sheet(7, true, 2));
  job.kpoints = transport::kpoint_mesh(2);
  transport::Calculator calculator(MPI_COMM_WORLD, job);
  const std::array potential{0.1, -0.2, 0.0, 0.05};
  calculator.set_potential(potential);
  calculator.evaluate();
  job.device.hamiltonian = random_sheet(8, true, 2).device.hamiltonian;
  calculator.set_hamiltonian(job.device.hamiltonian);

  SparseMatrix wider = job.device.hamiltonian;
  hop(wider, 0, 1, 0.1);
  wider.cells.insert(wider.cells.end(), {{5, 0}, {-5, 0}});
  expect_error(Failure::input, "where the first had none", [&] { calculator.set_hamiltonian(wider); });
  expect_error(Failure::input, "is complex",
               [&] { calculator.set_hamiltonian(random_sheet(8, false, 2).device.hamiltonian); });
  expect_error(Failure::input, "must be 4 x 4", [&] { calculator.set_hamiltonian({3, 3}); });
  transport::Device magnet = job.device;
  add_exchange(magnet);
  expect_error(Failure::input, "for each spin", [&] { calculator.set_hamiltonian(magnet.hamiltonian); });

  transport::Calculator fresh(MPI_COMM_SELF, job);
  fresh.set_potential(potential);
  expect_same_results(calculator.evaluate(), fresh.evaluate(), 1e-5);
}

}  // namespace
}  // namespace findgf::testing
