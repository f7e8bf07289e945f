#include <numbers>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

using transport::Results;

constexpr std::array blocks{&Lead::h00, &Lead::h01, &Lead::coupling,
                            &Lead::s00, &Lead::s01, &Lead::coupling_overlap};

/// So many copies across, closed to a ring. That holds the k-points j / copies.
Job ring_of(Job job, int copies) {
  const auto unfold = [&](SparseMatrix& matrix) {
    SparseMatrix ring{copies * matrix.row_count, copies * matrix.col_count};
    for (int copy = 0; copy < copies; ++copy) {
      for (std::size_t k = 0; k < matrix.values.size(); ++k) {
        ring.add(copy * matrix.row_count + matrix.rows[k],
                 (copy + matrix.cells[k][0] + copies) % copies * matrix.col_count + matrix.cols[k],
                 matrix.values[k]);
      }
    }
    matrix = ring;
  };
  unfold(job.device.hamiltonian);
  unfold(job.device.overlap);
  for (Lead& lead : job.device.leads) {
    for (const auto block : blocks) unfold(lead.*block);
  }
  job.kpoints.clear();
  return job;
}

void expect_as_a_ring(Job job, double tolerance) {
  job.kpoints = transport::kpoint_mesh(3);
  const Results got = transport::run(MPI_COMM_WORLD, job);
  Results ring = transport::run(MPI_COMM_WORLD, ring_of(job, 3));
  for (const auto member : {&Results::transmission, &Results::dos, &Results::current, &Results::shot_noise,
                            &Results::lead_dos, &Results::heat_current}) {
    for (double& value : ring.*member) value /= 3;
    if (!(ring.*member).empty()) expect_alike(got.*member, ring.*member, tolerance);
  }
  ring.density.resize(got.density.size());
  if (job.observables.density) expect_alike(got.density, ring.density, tolerance);
}

TEST(KPoints, GiveWhatARingOfAsManyCellsDoes) {
  for (unsigned seed = 0; seed < 4; ++seed) {
    SCOPED_TRACE(seed);
    Job job = random_sheet(seed, seed % 2 == 0, 2 + static_cast<int>(seed / 2));
    job.observables = {.density = false, .bond_current = false, .shot_noise = true};
    expect_as_a_ring(job, 1e-9);  // the first of these is halved by time reversal
    job.observables = {.lead_dos = true};
    expect_as_a_ring(job, 1e-9);
  }
}

TEST(KPoints, AreIntegratedTogether) {
  Job job = random_sheet(4, true, 2);
  job.integration = {1e-6};
  expect_as_a_ring(job, 1e-5);
}

TEST(KPoints, AreMixedByLocalScattering) {
  Job job = random_sheet(5, false, 2);
  job.energies = {-0.1, 0, 0.1, 0.2};
  job.dephasing = {0.02, 1e-11};
  job.born.tolerance = 1e-10;
  expect_as_a_ring(job, 1e-7);
  job.phonons = {{0.1, 0.02}};
  expect_as_a_ring(job, 1e-7);
}

TEST(KPoints, TimeReversalSavesHalfOnlyWhereItHolds) {
  for (const auto& [is_real, leads, points] : {std::tuple(true, 2, 2), {false, 2, 4}, {true, 3, 4}}) {
    Job job = random_sheet(6, is_real, leads);
    job.kpoints = transport::kpoint_mesh(4);
    job.observables = {.density = false, .bond_current = false, .transmission_k = true};
    int total = 0;
    const auto count = [&](const transport::Progress& progress) { return (total = progress.total) > 0; };
    const Results got = transport::run(MPI_COMM_WORLD, job, {.progress = count});
    EXPECT_EQ(total, rank_in() == 0 ? 3 * points : 0);
    std::vector<double> expected;
    for (const transport::KPoint& point : std::vector(job.kpoints)) {
      job.kpoints = {point};
      const Results alone = transport::run(MPI_COMM_SELF, job);
      EXPECT_TRUE(mentions(alone.notes, "alone"));
      expected.insert(expected.end(), alone.transmission.begin(), alone.transmission.end());
    }
    expect_alike(got.transmission_k, expected, 1e-9);
  }
}

TEST(KPoints, AMeshOnTheWrongAxisGetsANote) {
  Job job = random_sheet(1, true, 2);
  job.kpoints = transport::kpoint_mesh(1, 2);
  const std::vector<std::string> notes = transport::run(MPI_COMM_WORLD, job).notes;
  EXPECT_TRUE(mentions(notes, "nothing reaches across along the second"));
  EXPECT_TRUE(mentions(notes, "periodic along the first"));
  job.kpoints = transport::kpoint_mesh(2, 1);
  EXPECT_FALSE(mentions(transport::run(MPI_COMM_WORLD, job).notes, "lattice vector"));
}

TEST(KPoints, ResumeAndTakeAPotential) {
  Job job = random_sheet(7, false, 2);
  job.kpoints = transport::kpoint_mesh(3);
  job.observables.eigenvalues = 2;
  job.observables.ldos = true;
  const std::vector<double> potential{0.1, -0.2, 0.3, 0};
  transport::Calculator calculator(MPI_COMM_WORLD, job);
  calculator.set_potential(potential, {{0.1}, {0, -0.1}});
  transport::Calculator ring(MPI_COMM_SELF, ring_of(job, 3));
  std::vector<double> repeated;
  for (int copy = 0; copy < 3; ++copy) repeated.insert(repeated.end(), potential.begin(), potential.end());
  ring.set_potential(repeated, {{0.1}, {0, -0.1, 0, -0.1, 0, -0.1}});
  std::vector<double> expected = ring.evaluate(job.energies).transmission;
  for (double& value : expected) value /= 3;
  expect_alike(calculator.evaluate(job.energies).transmission, expected, 1e-9);

  Scratch scratch;
  const Results first = transport::run(MPI_COMM_WORLD, job, {scratch.path()});
  const Results again = transport::run(MPI_COMM_WORLD, job, {scratch.path(), /*resume=*/true, 1});
  EXPECT_EQ(again.energies_resumed, 9);
  expect_alike(again.transmission_eigenvalues, first.transmission_eigenvalues, 1e-14);
  expect_alike(again.ldos, first.ldos, 1e-14);
  job.kpoints[0].k[0] = 0.1;
  expect_error(Failure::input, "input has changed", [&] {
    transport::run(MPI_COMM_WORLD, job, {scratch.path(), true});
  });
}

TEST(Spin, IsTwoDevices) {
  Job job = three_terminal_job(0.2, {-0.5, 0.3});
  std::array spins{job, job};
  SparseMatrix& h = job.device.hamiltonian;
  h.flavours.assign(h.values.size(), -1);
  for (const int spin : {0, 1}) {
    h.add(17, 17, 0.5 - spin);
    h.flavours.push_back(spin);
    spins[spin].device.hamiltonian.add(17, 17, 0.5 - spin);
  }
  expect_error(Failure::input, "flavour 1", [&] { transport::run(MPI_COMM_WORLD, job); });
  job.device.is_spin_polarised = true;
  const Results got = transport::run(MPI_COMM_WORLD, job);
  Results up = transport::run(MPI_COMM_SELF, spins[0]);
  const Results down = transport::run(MPI_COMM_SELF, spins[1]);
  std::vector<double> both = up.transmission;
  both.insert(both.end(), down.transmission.begin(), down.transmission.end());
  expect_alike(got.transmission_spin, both, 1e-11);
  for (const auto member : {&Results::transmission, &Results::dos, &Results::density, &Results::current,
                            &Results::bond_current}) {
    for (std::size_t k = 0; k < (up.*member).size(); ++k)
      (up.*member)[k] = ((up.*member)[k] + (down.*member)[k]) / 2;
  }
  expect_alike(got, up, 1e-11);
}

// Across a strip, a barrier on one slice scatters each subband by itself, with T = v² / (v² + U²).
TEST(Channels, OfAThinBarrierAreItsSubbands) {
  constexpr int width = 4;
  constexpr double barrier = 0.8;
  constexpr double energy = -0.9;
  Job job = strip_job(width, 3, 0, {energy});
  for (Index y = 0; y < width; ++y) job.device.hamiltonian.add(width + y, width + y, barrier);
  job.observables = {
      .shot_noise = true, .reflection = true, .bulk_transmission = true, .lead_dos = true, .eigenvalues = 5};
  std::vector<double> expected(5);
  double noise = 0;
  for (int n = 0; n < width; ++n) {
    const double speed_squared =
        std::max(0.0, 4 - std::pow(energy + 2 * std::cos(std::numbers::pi * (n + 1) / (width + 1)), 2));
    expected[n] = speed_squared / (speed_squared + barrier * barrier);
    noise += expected[n] * (1 - expected[n]);
  }
  std::ranges::sort(expected, std::greater());
  const Results got = transport::run(MPI_COMM_WORLD, job);
  expect_alike({got.transmission_eigenvalues.begin() + 10, got.transmission_eigenvalues.begin() + 15},
               expected, 1e-11);
  expect_alike(got.shot_noise, {0, noise, noise, 0}, 1e-11);
  EXPECT_EQ(got.bulk_transmission, std::vector(2, 3.0));
  expect_alike(got.reflection, std::vector(2, 3 - std::accumulate(expected.begin(), expected.end(), 0.0)),
               1e-11);
  expect_alike(got.lead_dos, std::vector(2, got.dos[0] / 2), 1e-11);
}

}  // namespace
}  // namespace findgf::testing
