#include <fmt/format.h>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

const std::string leads_and_energy = "[[lead]]\nmu = 0.1\n[[lead]]\nmu = 0\n[energy]\nvalues = [0.3]\n";
const std::string grid = "[grid]\nshape = [3, 2]\nspacing = 1\neffective_mass = 0.1\n";

/// One orbital, with the hopping −1 stored at R = ±1 along the second axis, with weight 2.
std::string hr_file() {
  std::string text = "heading\n1\n3\n    2    1    2\n";
  for (const int r : {-1, 0, 1})
    text +=
        fmt::format("{:5}{:5}{:5}{:5}{:5}{:12.6f}{:12.6f}\n", 0, r, 0, 1, 1, r == 0 ? -1000.0 : -2.0, 0.0);
  return text;
}

TEST(DeviceFile, Wannier90IsWeightedAndSpreadByItsShifts) {
  Scratch scratch;
  scratch.write("w_hr.dat", hr_file());
  const auto read = [&](int cells) {
    const std::string wire =
        fmt::format("[wannier90]\nfile = 'w_hr.dat'\ndirection = 2\ncells = {}\n", cells);
    return transport::read_job(MPI_COMM_SELF, scratch.write("d.toml", wire + leads_and_energy));
  };
  const auto first_row = [](const Job& job) {
    const SparseMatrix& h = job.device.hamiltonian;
    const ZMatrix dense = dense_of({h.rows, h.cols, h.values}, 4, 4);
    return std::vector{dense(0, 0).real(), dense(0, 1).real(), dense(0, 2).real(), dense(0, 3).real()};
  };
  EXPECT_EQ(first_row(read(4)), (std::vector<double>{-1000, -1, 0, 0}));

  scratch.write(
      "w_wsvec.dat",
      "## heading\n0 -1 0 1 1\n2\n0 0 0\n0 -2 0\n0 0 0 1 1\n1\n0 0 0\n0 1 0 1 1\n2\n0 0 0\n0 2 0\n");
  Job job = read(4);
  EXPECT_EQ(first_row(job), (std::vector<double>{-1000, -0.5, 0, -0.5}));
  EXPECT_EQ(job.notes.at(0), "w_wsvec.dat is applied");
  // The band −cos k − cos 3k crosses 0.1 three times, and −1.5 once.
  job.energies = {-1001.5, -999.9};
  const transport::Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_NEAR(transmission(results, 0), 1, 1e-9);
  EXPECT_NEAR(transmission(results, 1), 3, 1e-9);
  expect_error(Failure::input, "must be at least 3", [&] { read(2); });
}

TEST(DeviceFile, SaysWhenItHasGuessedTheEncoding) {
  Scratch scratch;
  const Job job =
      transport::read_job(MPI_COMM_SELF, scratch.write("d.toml", grid + "# 4 \xC5\n" + leads_and_energy));
  EXPECT_NE(job.notes.at(0).find("Latin-1"), std::string::npos);
}

TEST(DeviceFile, ErrorsNameTheFileAndTheCause) {
  Scratch scratch;
  const std::string banner = "%%MatrixMarket matrix coordinate real general\n";
  scratch.write("one.mtx", banner + "1 1 1\n1 1 -1\n");
  scratch.write("lopsided.mtx", banner + "2 2 1\n1 2 -1\n");
  scratch.write("two.mtx", banner + "2 2 0\n");
  scratch.write("u.txt", "1 2 3\n4 5 6\n");
  const auto device = [](const std::string& h) {
    return "[device]\nhamiltonian = '" + h +
           "'\n[[lead]]\nmu = 0\nh00 = 'one.mtx'\nh01 = 'one.mtx'\ncoupling = 'one.mtx'\n[energy]\nvalues = "
           "[0]\n";
  };
  const std::vector<std::pair<std::string, std::string>> cases{
      {grid + "spcing = 2\n" + leads_and_energy,
       "d.toml:5: unknown key 'spcing' in [grid]; the nearest known one is 'spacing'"},
      {grid + "potential = 'u.txt'\n" + leads_and_energy,
       "u.txt: it has 2 x 3 numbers, but the grid needs 3 lines of 2"},
      {grid + leads_and_energy + "[output]\nobservables = ['curent']\n", "the nearest is 'current'"},
      {grid + leads_and_energy + "[[lead]]\nmu = 1\n", "two leads"},
      {grid + leads_and_energy + "[dephasing]\nstrength = nan\n",
       "dephasing.strength must be a finite number"},
      {grid + "[[lead]]\nmu = 0\n[[lead]]\n[energy]\nvalues = [1]\n", "lead.mu is missing"},
      {"format = 2\n" + grid + leads_and_energy, "format is not 1"},
      {leads_and_energy, "exactly one of"},
      {"[grid\n", "d.toml:1"},
      {device("absent.mtx"), "absent.mtx: cannot be opened"},
      {device("lopsided.mtx"), "lopsided.mtx: the Hamiltonian is not Hermitian"},
      {device("two.mtx"), "one.mtx: coupling of lead 'lead0' is 1 x 1, but must be 2 x 1"}};
  for (const auto& [text, words] : cases) {
    const std::filesystem::path file = scratch.write("d.toml", text);
    expect_error(Failure::input, words,
                 [&] { transport::run(MPI_COMM_SELF, transport::read_job(MPI_COMM_SELF, file)); });
  }
}

TEST(Sweep, WarnsOfAnEnergyGridThatCannotDo) {
  Job job = chain_job(2, {});
  job.device.leads[0].mu = 0.1;
  for (int k = -300; k <= 40; ++k) job.energies.push_back(0.01 * k + 0.003);
  EXPECT_TRUE(transport::run(MPI_COMM_SELF, job).warnings.empty());
  job.energies = {0, 0.05};
  const transport::Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_TRUE(warns_of(results, "miss part of the bias window"));
  EXPECT_TRUE(warns_of(results, "too coarse"));
}

}  // namespace
}  // namespace findgf::testing
