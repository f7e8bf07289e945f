#include <findgf/transport.h>

#include "support/checks.hpp"
#include "support/results.hpp"

namespace findgf::testing {
namespace {

constexpr const char* sheet_keys = R"(
[device]
hamiltonian = ["up", "down"]
overlap = "S"
cells = [[0, 0], [1, 0], [-1, 0], [2, 0], [-2, 0]]
[kpoints]
mesh = [2]
[energy]
values = [-0.6, 0.1]
[integration]
tolerance = 1e-7
[output]
observables = ["transmission", "current", "bond_current", "density_matrix"]
per_energy = ["ldos"]
)";

/// A job with base 1, that fails the test at any error that is not expected.
class CJob {
 public:
  CJob() { ok(findgf_job_create(MPI_COMM_WORLD, 1, &handle)); }
  CJob(const CJob&) = delete;
  CJob& operator=(const CJob&) = delete;
  ~CJob() { findgf_job_destroy(handle); }

  void ok(int status) const { EXPECT_EQ(status, FINDGF_OK) << findgf_job_last_error(handle); }
  void refuses(int status, const std::string& words) const {
    EXPECT_EQ(status, FINDGF_ERROR_INPUT);
    EXPECT_NE(std::string(findgf_job_last_error(handle)).find(words), std::string::npos)
        << findgf_job_last_error(handle);
  }
  /// With a block of columns for each of the sheet's cells. Returns what this rank has given.
  Sparse set(const std::string& name, const SparseMatrix& matrix, int given) const {
    Sparse wide;
    for (std::size_t k = 0; k < matrix.values.size(); ++k) {
      const int cell = matrix.cells[k][0];
      wide.add(1 + matrix.rows[k],
               1 + matrix.cols[k] + matrix.col_count * (cell > 0 ? 2 * cell - 1 : -2 * cell),
               matrix.values[k]);
    }
    if (given == FINDGF_SHARE) wide = share_of(wide);
    ok(findgf_job_set_coordinates(handle, name.c_str(), given, matrix.row_count, 5 * matrix.col_count,
                                  std::ssize(wide.rows), wide.rows.data(), wide.cols.data()));
    ok(findgf_job_set_values(handle, name.c_str(), std::ssize(wide.values), wide.values.data()));
    return wide;
  }
  [[nodiscard]] std::vector<double> result(const char* name) const {
    std::int64_t count = 0;
    ok(findgf_job_result_count(handle, name, &count));
    std::vector<double> values(count);
    ok(findgf_job_result(handle, name, count, values.data()));
    return values;
  }

  findgf_job* handle = nullptr;
};

TEST(CJobs, GiveWhatTheSameJobGivesInCpp) {
  Job job = random_sheet(3, false, 2);
  const SparseMatrix up = job.device.hamiltonian;
  const CJob c;
  std::string keys = sheet_keys;
  for (int k = 0; const Lead& lead : job.device.leads) {
    keys += "[[lead]]\nmu = 0\ntemperature = 600\n";
    for (const auto& [key, block] : {std::pair("h00", &lead.h00),
                                     {"h01", &lead.h01},
                                     {"coupling", &lead.coupling},
                                     {"s00", &lead.s00},
                                     {"s01", &lead.s01},
                                     {"coupling_overlap", &lead.coupling_overlap}}) {
      const std::string name = key + std::to_string(k);
      c.set(name, *block, k == 0 ? FINDGF_WHOLE : FINDGF_SHARE);
      keys += key + (" = '" + name + "'\n");
    }
    ++k;
  }
  c.ok(findgf_job_set_keys(c.handle, keys.c_str()));
  c.set("up", up, FINDGF_WHOLE);
  Sparse down = c.set("down", up, FINDGF_SHARE);
  c.set("S", job.device.overlap, FINDGF_SHARE);
  const std::array potential{0.1, -0.2, 0.0, 0.05};
  c.ok(findgf_job_set_potential(c.handle, 4, potential.data(), 0, nullptr));
  c.ok(findgf_job_set_chemical_potentials(c.handle, 2, std::array{0.0, 0.1}.data()));
  for (Complex& value : down.values) value *= 0.5;
  c.ok(findgf_job_set_values(c.handle, "down", std::ssize(down.values), down.values.data()));

  SparseMatrix& h = job.device.hamiltonian;
  h.flavours.assign(up.values.size(), 0);
  for (std::size_t k = 0; k < up.values.size(); ++k) {
    h.add(up.rows[k], up.cols[k], 0.5 * up.values[k]);
    h.cells.push_back(up.cells[k]);
    h.flavours.push_back(1);
  }
  job.device.is_spin_polarised = job.observables.density_matrix = job.observables.ldos = true;
  job.kpoints = transport::kpoint_mesh(2);
  job.integration = {1e-7};
  transport::Calculator alone(MPI_COMM_SELF, job);
  alone.set_potential(potential);
  const transport::Results expected = alone.evaluate(std::array{-0.6, 0.1});

  // The second time, a new option has made it set all up again.
  for (const int groups : {1, 0}) {
    c.ok(findgf_job_evaluate(c.handle, 0, nullptr));
    expect_alike(c.result("transmission"), expected.transmission, 1e-9);
    expect_alike(c.result("ldos"), expected.ldos, 1e-9);
    expect_alike(c.result("bond_current"), expected.bond_current, 1e-5);
    expect_alike(c.result("density_matrix"), expected.density_matrix, 1e-5);
    expect_alike(c.result("linear_conductance"), {expected.linear_conductance.value_or(0)}, 1e-5);
    c.ok(findgf_job_set_option(c.handle, "energy_groups", groups));
  }
  EXPECT_EQ(c.result("bond_current/to").back(), 4);

  std::vector<Complex> values(down.values.size());
  c.ok(findgf_job_result_on(c.handle, "density_matrix", "down", 2, std::ssize(values), values.data()));
  const std::size_t count = expected.entry_row.size();
  for (std::size_t k = 0; k < values.size(); ++k) {
    const std::array given{down.rows[k] - 1, (down.cols[k] - 1) % 4,
                           std::array{0, 1, -1, 2, -2}[(down.cols[k] - 1) / 4]};
    Complex value = std::numeric_limits<double>::infinity();
    for (std::size_t at = 0; at < count; ++at) {
      const auto [row, col, cell] =
          std::tie(expected.entry_row[at], expected.entry_col[at], expected.entry_cell[2 * at]);
      const Complex upper{expected.density_matrix[2 * count + at], expected.density_matrix[3 * count + at]};
      if (given == std::array{col, row, -cell}) value = std::conj(upper);
      if (given == std::array{row, col, cell}) value = upper;
    }
    EXPECT_LT(std::abs(values[k] - value), 1e-6);
  }
  c.refuses(findgf_job_result_on(c.handle, "density_matrix", "down", 3, std::ssize(values), values.data()),
            "no such spin");
  c.refuses(
      findgf_job_result_on(c.handle, "energy_density_matrix", "down", 1, std::ssize(values), values.data()),
      "has not given");
  c.refuses(findgf_job_result_on(c.handle, "density_matrix", "h000", 1, 0, nullptr), "device.hamiltonian");
}

TEST(CJobs, RefuseBadInputOnAllRanksAndGoOn) {
  const CJob c;
  const std::array<Index, 3> starts{1, 3, 5};
  const std::array<Index, 4> cols{1, 2, 1, 2};
  const auto set = [&](const char* name, Index height, Index width, const std::vector<Complex>& values) {
    c.ok(findgf_job_set_csr(c.handle, name, FINDGF_WHOLE, height, width, height, nullptr,
                            width == 2 ? starts.data() : std::array{1, 2, 3}.data(), std::ssize(values),
                            width == 2 ? cols.data() : std::array{1, 1}.data()));
    c.ok(findgf_job_set_values(c.handle, name, std::ssize(values), values.data()));
  };
  const auto evaluate = [&] { return findgf_job_evaluate(c.handle, 1, std::array{0.3}.data()); };
  std::int64_t count = 0;
  c.refuses(evaluate(), "no keys");
  c.refuses(findgf_job_result_count(c.handle, "dos", &count), "evaluate the job first");
  const std::string lead = "[[lead]]\nh00 = 'cell'\nh01 = 'onward'\nmu = 0\ncoupling = ";
  c.ok(findgf_job_set_keys(c.handle,
                           ("[device]\nhamiltonian = 'H'\n" + lead + "'left'\n" + lead + "'right'").c_str()));
  c.refuses(evaluate(), "'H', which is neither a matrix");
  c.refuses(findgf_job_set_values(c.handle, "H", 0, nullptr), "has no pattern");
  c.refuses(findgf_job_set_coordinates(c.handle, "H", FINDGF_SHARE, 1, 1, rank_in() == 0 ? 2 : 0, cols.data(),
                                       cols.data()),
            "has an entry at (2, 2)");
  set("cell", 1, 1, {0});
  set("onward", 1, 1, {-1});
  set("left", 2, 1, {-1, 0});
  set("right", 2, 1, {0, -1});
  set("H", 2, 2, {0, -1, 0, 0});
  c.refuses(evaluate(), "not Hermitian");
  c.refuses(findgf_job_set_values(c.handle, "H", 0, nullptr), "its pattern has 4");
  set("H", 2, 2, {0, 0, 0, 0});
  set("right", 2, 1, {0, 0});
  c.ok(evaluate());
  EXPECT_STREQ(findgf_job_warning_code(c.handle, 0), "idle_lead");
  set("right", 2, 1, {0, -1});
  c.ok(evaluate());
  EXPECT_EQ(findgf_job_warning(c.handle, 0), nullptr);
  // The hopping was zero, so the calculator has no place for it.
  c.ok(findgf_job_set_values(c.handle, "H", 4, std::array<Complex, 4>{0, -1, -1, 0}.data()));
  c.ok(evaluate());
  EXPECT_NEAR(c.result("transmission").at(1), 1, 1e-12);
  c.ok(findgf_job_set_values(c.handle, "onward", 1, std::array<Complex, 1>{-0.1}.data()));
  c.ok(evaluate());
  EXPECT_NEAR(c.result("transmission").at(1), 0, 1e-12);
  c.refuses(findgf_job_result_count(c.handle, "densty", &count), "the nearest is 'density'");
  c.refuses(findgf_job_result(c.handle, "dos", 0, nullptr), "has 1 values");
  c.refuses(findgf_job_set_potential(c.handle, 1, std::array{0.1}.data(), 0, nullptr), "2 orbitals");
  if (size_of() > 1) {
    c.refuses(findgf_job_set_values(c.handle, "cell", 1, std::array<Complex, 1>{rank_in()}.data()),
              "the ranks differ");
    c.ok(findgf_job_set_coordinates(c.handle, "S", FINDGF_SHARE, 2, 2, 2, cols.data(), cols.data()));
    c.refuses(findgf_job_set_values(c.handle, "S", 2, std::array<Complex, 2>{1, 1}.data()), "shares add up");
  }
  set("S", 2, 2, {1, 0, 0, 1});
  c.refuses(evaluate(), "no key names it");
}

}  // namespace
}  // namespace findgf::testing
