#include "transport/green/narrow_system.hpp"

#include <deque>

#include "support/results.hpp"
#include "transport/green/point_solver.hpp"
#include "transport/loops/request.hpp"
#include "transport/observables/needs.hpp"

namespace findgf::testing {
namespace {

using dense::ZMatrix;
using transport::Embedding;
using transport::NarrowSystem;

/// A strip whose orbitals are in no order, with walls, bonds across the squares and, for some seeds, a second
/// lead on its side or a wide band there.
Job scrambled_strip(unsigned seed) {
  std::mt19937 random(seed);
  const int width = 1 + static_cast<int>(seed % 3);
  const int size = 9 * width;
  Job job = strip_job(width, 9, 0, {0.1});
  add_disorder(job, 1, seed);
  SparseMatrix& h = job.device.hamiltonian;
  if (width > 1) hop(h, 3 * width, 4 * width + 1, 0.3);
  if (width > 2) h.add(2 * width - 1, 2 * width - 1, std::numeric_limits<double>::infinity());
  if (seed % 4 == 1)
    job.device.leads[1] = {"side", {1, 1}, {1, 1, {0}, {0}, {-2.0}}, {size, 1, {size - 2}, {0}, {-0.8}}};
  if (seed % 4 == 2) job.device.leads[1] = {.orbitals = {size - 1, size - 2}, .broadening = 0.7};
  std::vector<Index> order(size);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, random);
  for (std::vector<Index>* list : {&h.rows, &h.cols, &job.device.leads[0].coupling.rows,
                                   &job.device.leads[1].coupling.rows, &job.device.leads[1].orbitals}) {
    for (Index& orbital : *list) orbital = order[orbital];
  }
  return job;
}

void expect_dense_results(NarrowSystem& system, const transport::ChainEnergy& energy, bool with_bonds) {
  const transport::SystemEntries& all = system.entries(/*with_bonds=*/true);
  ZMatrix a(all.size, all.size);
  for (const transport::Element& element : all.rows.elements)
    a(element.row, element.col) = a(element.col, element.row) = -element.hopping(energy.value);
  ZMatrix sigma(all.size, all.size);
  std::vector<ZMatrix> sources;
  for (const std::size_t lead : {0, 1}) {
    const Embedding& own = energy.leads[lead];
    ZMatrix& source = sources.emplace_back(all.size, own.channels());
    for (int i = 0; const Index site : all.unknowns[lead])
      source.set_block(site, 0, own.source.block(i++, 0, 1, source.cols()));
    sigma.add(Complex(0, energy.fillings[0][lead]), source * source.adjoint());
  }
  all.each_lead_entry([&](std::size_t lead, int i, int j, std::size_t) {
    a(all.unknowns[lead][i], all.unknowns[lead][j]) -= energy.leads[lead].self_energy.in_own_column(i, j);
  });
  const ZMatrix gr = dense::Lu(a).solve(ZMatrix::identity(all.size));

  const std::unique_ptr<transport::Factors> factors = system.factors_at(energy.value);
  ASSERT_NE(factors, nullptr);
  const auto expect_entries = [&](const std::vector<Complex>& got, const ZMatrix& expected) {
    system.entries(with_bonds).each_element([&](const transport::Element& element, std::size_t place) {
      EXPECT_LT(std::abs(got.at(place) - expected(element.row, element.col)), 1e-10);
      const std::size_t mirror = place + (element.row == element.col ? 0 : 1);
      EXPECT_LT(std::abs(got.at(mirror) - expected(element.col, element.row)), 1e-10);
    });
  };
  expect_entries(factors->retarded(), gr);
  expect_entries(factors->lesser(energy.fillings[0]), gr * sigma * gr.adjoint());
  transport::Green green{.entries = all, .energy = energy.value, .leads = energy.leads};
  factors->add_channels({.states = true}, green);
  for (std::size_t k = 0; k < 4; ++k) {
    const ZMatrix waves = gr * sources[k % 2];
    const ZMatrix& got = green.states[k / 2][k % 2];
    ASSERT_EQ(got.rows(), std::ssize(all.unknowns[k / 2]));
    for (int i = 0; const Index site : all.unknowns[k / 2])
      EXPECT_LT((got.block(i++, 0, 1, got.cols()) - waves.block(site, 0, 1, waves.cols())).largest(), 1e-10);
  }
}

TEST(NarrowSystem, GivesTheDenseInverseInEachLane) {
  const auto alone = parallel::Communicator::alone();
  for (unsigned seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(seed);
    const transport::Model model(alone, scrambled_strip(seed), 1e9);
    NarrowSystem system(alone, model, model.rows(), 1, 1e9);
    transport::Contacts contacts(alone, model, {}, {});
    std::deque<std::vector<Embedding>> leads;
    std::vector<transport::ChainEnergy> energies;
    for (unsigned k = 0; k < 4 + seed; ++k) {
      const Complex energy(-3.3 + 0.37 * k, k % 3 == 2 ? 0.1 : 0);
      energies.push_back({energy,
                          leads.emplace_back(contacts.in(model.state.hamiltonian).at(energy)),
                          {{0.1 * k, -0.3}},
                          true});
    }
    for (const bool with_bonds : {false, true, false}) {
      system.solve_ahead(energies, with_bonds);
      for (const transport::ChainEnergy& energy : energies) expect_dense_results(system, energy, with_bonds);
    }
  }
}

TEST(NarrowSystem, LeavesASharpLevelToTheSolverThatPivots) {
  const auto alone = parallel::Communicator::alone();
  Job job = chain_job(5, {0.1});
  for (const Index barrier : {1, 3}) job.device.hamiltonian.add(barrier, barrier, 1e3);
  const transport::Model model(alone, job, 1e9);
  NarrowSystem system(alone, model, model.rows(), 1, 1e9);
  transport::Contacts contacts(alone, model, {}, {});
  const std::array<Complex, 2> energies{-2e-3, 0.5};
  const std::array leads{contacts.in(model.state.hamiltonian).at(energies[0]), contacts.at(energies[1])};
  system.solve_ahead({{energies[0], leads[0]}, {energies[1], leads[1]}}, /*with_bonds=*/true);
  EXPECT_EQ(system.factors_at(energies[0]), nullptr);
  EXPECT_NE(system.factors_at(energies[1]), nullptr);
}

TEST(NarrowSystem, TakesNoDeviceThatIsNotARealChain) {
  const auto stack_of = [](const Job& job, double memory = 1e9) {
    const auto alone = parallel::Communicator::alone();
    const transport::Model model(alone, job, 1e9);
    return NarrowSystem(alone, model, model.rows(), 1, memory).stack_size();
  };
  const Job plain = strip_job(3, 6, 0, {0.1});
  EXPECT_GT(stack_of(plain), 1);
  EXPECT_EQ(stack_of(plain, 5e3), 1);
  Job with_overlap = plain;
  with_overlap.device.overlap = {18, 18};
  for (Index i = 0; i < 18; ++i) with_overlap.device.overlap.add(i, i, 1.1);
  Job absorbing = plain;
  absorbing.device.self_energy = {18, 18, {7}, {7}, {Complex(0, -0.1)}};
  Job cut = chain_job(5, {0.1});
  cut.device.hamiltonian.add(2, 2, std::numeric_limits<double>::infinity());
  for (const Job& job : {with_overlap, absorbing, cut, strip_job(3, 6, 0.2, {0.1}),
                         strip_job(70, 3, 0, {0.1}), strip_job(3, 1, 0, {0.1}), three_terminal_job(0, {0.1})})
    EXPECT_EQ(stack_of(job), 1);
}

TEST(NarrowSystem, GivesWayToASolverThatIsAskedFor) {
  const auto alone = parallel::Communicator::alone();
  const Job job = chain_job(5, {0.1});
  const transport::Model model(alone, job, 1e9);
  const transport::Problem problem{model, model.state, request_of(model, job, /*may_change=*/false)};
  const auto stack_with = [&](const Options& options) {
    transport::Commons commons;
    commons.rows = model.rows();
    return transport::PointSolver(alone, alone, problem, most_needs_of(problem), commons, options, [] {})
        .stack_within(1e9);
  };
  EXPECT_GT(stack_with({}), 1);
  EXPECT_EQ(stack_with({.method = Method::rgf}), 1);
  EXPECT_EQ(stack_with({.use_blas = true}), 1);
}

}  // namespace
}  // namespace findgf::testing
