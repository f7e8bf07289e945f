// Changes every field of a job in turn, and resumes on the checkpoints of the job as it was. That must be
// refused, or give what a fresh run gives.

#include "support/checks.hpp"
#include "support/results.hpp"
#include "transport/keys/declarations.hpp"
#include "transport/observables/summary.hpp"

namespace findgf::testing {
namespace {

using namespace transport;
using Change = std::pair<std::string, std::function<void()>>;

void add_changes(const Fields& fields, const std::string& owner, std::vector<Change>& changes) {
  for (const Field& field : fields) {
    const std::string name = owner + field.name;
    const auto add = [&](std::function<void()> change) { changes.emplace_back(name, std::move(change)); };
    const auto move = [&](double& value) {
      add([&value, is_tolerance = field.range.most == 1] {
        value = is_tolerance ? value / 100 : 1.25 * value + 0.02 * (value == 0);
      });
    };
    const auto move_last = [&](std::vector<double>& values) {
      if (!values.empty()) move(values.back());
    };
    const Overloaded each{
        [](std::monostate) {},
        [&](bool* value) { add([=] { *value = !*value; }); },
        [&](int* value) { add([=] { *value += *value < 10 ? 1 : 20 * *value; }); },
        [&](double* value) { move(*value); },
        [&](std::string* value) { add([=] { *value += "'"; }); },
        [&](std::optional<bool>* value) { add([=] { *value = !value->value_or(false); }); },
        [&](std::optional<double>* value) { add([=] { *value = value->value_or(0) + 7; }); },
        [&](std::span<double> values) { std::ranges::for_each(values, move); },
        [&](std::vector<int>* values) { add([=] { values->push_back(1); }); },
        [&](std::vector<double>* values) { move_last(*values); },
        [&](std::vector<std::string>* values) { add([=] { values->emplace_back("more"); }); },
        [&](Sweep sweep) { sweep.list->empty() ? move(*sweep.value) : move_last(*sweep.list); },
        [&](Choice choice) {
          for (const auto& [word, flag] : observable_names(choice.per_energy))
            add([=, own = flag] { choice.wanted->*own = !(choice.wanted->*own); });
        },
        [&](NodeTable table) { move_last(*table.values); },
        [&](Triples triples) {
          if (!triples.values->empty()) move(triples.values->back()[0]);
        },
        [&](SparseMatrix* matrix) {
          if (matrix->values.empty()) return;
          add([=] {
            for (Complex& value : matrix->values) value *= 1.1;
          });
        },
        [&](Positions* positions) {
          if (!positions->empty()) move(positions->back()[0]);
        },
        [&](const Nested& nested) {
          if (nested.count != Nested::one && nested.size() > 0)
            add([=] { nested.resize(nested.size() - 1); });
          if (nested.count == Nested::optional && nested.size() == 0) add([=] { nested.resize(1); });
          for (std::size_t k = 0; k < nested.size(); ++k) add_changes(nested.item(k), name + ".", changes);
        }};
    std::visit(each, field.place);
  }
}

std::vector<Change> changes_of(Job& job) {
  std::vector<Change> changes;
  add_changes(fields_of(job), "", changes);
  return changes;
}

void expect_as_fresh(const Job& job, const Results& resumed, const Results& fresh) {
  ASSERT_EQ(points_of(resumed).size(), points_of(fresh).size());
  for (std::size_t k = 0; k < points_of(fresh).size(); ++k) {
    const Results& got = points_of(resumed)[k];
    const Results& expected = points_of(fresh)[k];
    expect_same_results(got, expected, 1e-4);
    EXPECT_EQ(got.planes, expected.planes);
    EXPECT_EQ(got.warning_codes, expected.warning_codes);
    EXPECT_LE(got.poisson.value_or(Convergence()).error, job.poisson.value_or(Poisson()).tolerance);
    EXPECT_LE(got.born.value_or(Convergence()).error, job.born.tolerance);
  }
}

void expect_no_stale_result(const Job& original) {
  Scratch scratch;
  const std::filesystem::path before = scratch.path() / "before";
  const std::filesystem::path after = scratch.path() / "after";
  run(MPI_COMM_SELF, original, {before});
  Job counted = original;
  int resumed = 0;
  for (std::size_t k = 0; k < changes_of(counted).size(); ++k) {
    Job job = original;
    const auto [name, change] = changes_of(job)[k];
    SCOPED_TRACE(name);
    change();
    std::filesystem::remove_all(after);
    std::filesystem::copy(before, after, std::filesystem::copy_options::recursive);
    Results results;
    try {
      results = run(MPI_COMM_SELF, job, {after, /*resume=*/true});
    } catch (const Error& error) {
      if (error.failure() != Failure::input)
        expect_error(error.failure(), "", [&] { run(MPI_COMM_SELF, job); });
      continue;
    }
    ++resumed;
    expect_as_fresh(job, results, run(MPI_COMM_SELF, job, {scratch.path() / "fresh"}));
  }
  EXPECT_GT(resumed, 4);  // a tolerance, a name and the like need no refusal
}

Grid valleys(int free_dimensions) {
  return {{6}, 1, 1, {0, 0, 0.02, 0.03, 0, 0}, free_dimensions, {{{0.4, 0.2, 0.2}, 1}, {{0.3, 0.5, 0.3}, 2}}};
}

Job biased(Device device, std::vector<double> drain = {}) {
  Job job{std::move(device)};
  job.device.leads[0].mu = 0.1;
  job.device.leads[1].mu_sweep = std::move(drain);
  return job;
}

/// With a field, so that k and −k of equal weight make the bond currents of equilibrium cancel.
Job sheet(std::vector<double> drain = {}) {
  Job job = biased(chain_job(2, {}).device, std::move(drain));
  SparseMatrix& h = job.device.hamiltonian;
  h.cells.resize(h.values.size());
  for (const int across : {1, -1}) {
    h.add(across > 0 ? 0 : 1, across > 0 ? 1 : 0, -0.3);
    h.cells.push_back({across, 0});
  }
  job.device.overlap = {2, 2, {0, 1}, {0, 1}, {1.0, 1.2}};
  job.kpoints = {{{0.2, 0}}, {{-0.2, 0}}};
  return job;
}

std::vector<double> coarse_energies() {
  std::vector<double> energies;
  for (int k = 0; k < 12; ++k) energies.push_back(-0.11 + 0.04 * k);
  return energies;
}

TEST(AChangedJob, GetsNoStalePoint) {
  for (const std::vector<double>& drain : {std::vector<double>(), {0, 0.05}}) {
    for (Job job : {biased(make_device(valleys(2)), drain), sheet(drain)}) {
      job.energies = coarse_energies();
      expect_no_stale_result(job);
      job.energies.clear();
      job.integration = {1e-6, 100};
      expect_no_stale_result(job);
    }
  }
}

TEST(AChangedJob, GetsNoStaleStateOfScattering) {
  Job job = biased(make_device(valleys(0)), {0, 0.05});
  job.energies = coarse_energies();
  job.dephasing.strength = 1e-5;
  expect_no_stale_result(job);
  job.phonons = {{0.16, 1e-4}};
  job.born.tolerance = 1e-7;
  expect_no_stale_result(job);
}

TEST(AChangedJob, GetsNoStalePotential) {
  Poisson poisson{{{5, 2}, 1, 0.3, std::vector(10, 0.01), 1},
                  {11.7},
                  {5e19},
                  {{{{{{2, 2}, Box::whole, Box::whole}}}, 0.0}}};
  poisson.gates = {{"gate", {{{{{{2, 2}, {1, 1}, Box::whole}}}, 0.05}}, 0.1}};
  poisson.tolerance = 1e-7;
  Job job = biased(make_device(poisson), {0.08});
  job.poisson = poisson;
  job.integration = {1e-5};
  job.observables.bond_current = false;
  expect_no_stale_result(job);
}

}  // namespace
}  // namespace findgf::testing
