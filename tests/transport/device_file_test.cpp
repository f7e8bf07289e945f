#include <zlib.h>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

const std::string leads_and_energy = "[[lead]]\nmu = 0.1\n[[lead]]\nmu = 0\n[energy]\nvalues = [0.3]\n";
const std::string grid = "[grid]\nshape = [3, 2]\nspacing = 1\neffective_mass = 0.1\n";

const std::string banner = "%%MatrixMarket matrix coordinate real general\n";

std::string device(const std::string& h) {
  return "[device]\nhamiltonian = '" + h +
         "'\n[[lead]]\nmu = 0\nh00 = 'one.mtx'\nh01 = 'one.mtx'\ncoupling = 'one.mtx'\n[energy]\nvalues = "
         "[0]\n";
}

TEST(DeviceFile, SaysWhenItHasGuessedTheEncoding) {
  Scratch scratch;
  const Job job =
      transport::read_job(MPI_COMM_SELF, scratch.write("d.toml", grid + "# 4 \xC5\n" + leads_and_energy));
  EXPECT_NE(job.notes.at(0).find("Latin-1"), std::string::npos);
}

TEST(DeviceFile, TablesMayHaveDecimalCommasAndAxesInAnyOrder) {
  Scratch scratch;
  scratch.write("u.txt", "0,5\n-1,25\n2\n");
  const std::string line =
      "[grid]\nshape = [3]\nspacing = 1\neffective_mass = 0.0380998212\npotential = 'u.txt'\n";
  const SparseMatrix h =
      transport::read_job(MPI_COMM_SELF, scratch.write("d.toml", line + leads_and_energy)).device.hamiltonian;
  EXPECT_EQ(dense_of({h.rows, h.cols, h.values}, 3, 3)(1, 1), 0.75);

  scratch.write("one.mtx", banner + "1 1 1\n1 1 -1\n");
  scratch.write("p.csv", "atom,z,y,x\nC,3,2,1\n");
  const std::filesystem::path file = scratch.write("d.toml", device("one.mtx'\npositions = 'p.csv"));
  EXPECT_EQ(transport::read_job(MPI_COMM_SELF, file).device.positions.at(0),
            (std::array<double, 3>{1, 2, 3}));
}

TEST(DeviceFile, ASmallGzipOfAHugeFileIsNotReadToItsEnd) {
  Scratch scratch;
  gzFile packed = gzopen((scratch.path() / "huge.gz").c_str(), "w1");
  const std::string blanks = std::string((1 << 20) - 1, ' ') + '\n';
  for (int k = 0; k < 100; ++k) gzwrite(packed, blanks.data(), blanks.size());
  gzclose(packed);
  const std::filesystem::path file =
      scratch.write("d.toml", grid + "potential = 'huge.gz'\n" + leads_and_energy);
  for (const std::filesystem::path& path : {file, scratch.path() / "huge.gz"})
    expect_error(Failure::input, "MB of text, which is more than",
                 [&] { transport::read_job(MPI_COMM_SELF, path); });
}

TEST(Job, AnHThatIsHermitianToItsPrintedDigitsIsAveraged) {
  Job job = chain_job(3, {0.3});
  job.device.hamiltonian.add(0, 1, 2e-6);
  job.device.hamiltonian.add(1, 0, -2e-6);
  const transport::Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_TRUE(mentions(results.notes, "Hermitian only to 4.0e-06"));
  EXPECT_NEAR(transmission(results, 0), 1, 1e-13);
  job.device.hamiltonian.add(1, 1, {0, -1e-3});
  expect_error(Failure::input, "orbital 2, counting from 1, is complex",
               [&] { transport::run(MPI_COMM_SELF, job); });
}

TEST(Job, TooManyPointsAreRefusedBeforeTheyAreListed) {
  Job job = random_sheet(0, false, 2);
  job.kpoints = transport::kpoint_mesh(100000);
  job.energies.resize(100000);
  std::iota(job.energies.begin(), job.energies.end(), 0);
  expect_error(Failure::input, "2e7", [&] { transport::run(MPI_COMM_SELF, job); });
}

TEST(DeviceFile, ErrorsNameTheFileAndTheCause) {
  Scratch scratch;
  scratch.write("one.mtx", banner + "1 1 1\n1 1 -1\n");
  scratch.write("lopsided.mtx", banner + "2 2 1\n1 2 -1\n");
  scratch.write("two.mtx", banner + "2 2 0\n");
  scratch.write("u.txt", "1 2 3\n4 5 6\n");
  const std::string line = "[grid]\nshape = [6]\nspacing = 1\neffective_mass = 0.1\nfree_dimensions = 2\n";
  const std::string pairs = "0,2e+19\n1,2e+19\n2,0\n3,0\n4,2e+19\n5,2e+19\n";
  scratch.write("headed.csv", "x,doping\n" + pairs);
  scratch.write("bare.csv", pairs);
  scratch.write("indexed.csv", ",N\n" + pairs);
  scratch.write("xyu.csv", "x,y,U\n0,0,1\n0,1,1\n1,0,1\n1,1,1\n2,0,1\n2,1,1\n");
  const std::string doped = line + leads_and_energy + "[poisson]\npermittivity = 12\ndoping = ";
  std::string deep_key = "a";
  for (int k = 0; k < 50000; ++k) deep_key += ".a";
  const std::vector<std::pair<std::string, std::string>> cases{
      {grid + "spcing = 2\n" + leads_and_energy,
       "d.toml:5: unknown key 'spcing' in [grid]; the nearest known one is 'spacing'"},
      {grid + "potential = 'u.txt'\n" + leads_and_energy,
       "u.txt: it has 2 x 3 numbers, but the grid needs 3 lines of 2"},
      {doped + "'headed.csv'\n", "headed.csv: it has 6 x 2 numbers"},
      {doped + "'bare.csv'\n", "looks like two columns"},
      {doped + "'indexed.csv'\n", "looks like an index"},
      {grid + "potential = 'xyu.csv'\n" + leads_and_energy, "takes no coordinates"},
      {doped + "-1e19\n", "no holes to balance them"},
      {grid + "[[lead]]\nmu = 0\nholes = true\n[[lead]]\nmu = 0\n", "lead.holes needs `blocks`"},
      {grid + leads_and_energy + "[output]\nobservables = ['curent']\n", "the nearest is 'current'"},
      {grid + leads_and_energy + "[[lead]]\nmu = 1\n", "two leads"},
      {grid + leads_and_energy + "[dephasing]\nstrength = nan\n",
       "dephasing.strength must be a finite number"},
      {grid + "[[lead]]\nmu = 0\n[[lead]]\n[energy]\nvalues = [1]\n", "lead.mu is missing"},
      {"format = 2\n" + grid + leads_and_energy, "format is not 1"},
      {leads_and_energy, "exactly one of"},
      {"[grid\n", "d.toml:1"},
      {deep_key + " = 1\n", "over 16 dotted parts"},
      {device("data\\one.mtx"), "a backslash does not separate folders"},
      {"[device]\nhamiltonian = \"data\\h.mtx\"\n", "a backslash does not separate folders"},
      {device("absent.mtx"), "absent.mtx: cannot be opened"},
      {device("lopsided.mtx"), "lopsided.mtx: the Hamiltonian is not Hermitian"},
      {device("two.mtx"), "one.mtx: coupling of lead 'lead0' is 1 x 1, but must be 2 x 1"}};
  for (const auto& [text, words] : cases) {
    const std::filesystem::path file = scratch.write("d.toml", text);
    expect_error(Failure::input, words,
                 [&] { transport::run(MPI_COMM_SELF, transport::read_job(MPI_COMM_SELF, file)); });
  }
}

TEST(DeviceFile, IntegratesUnlessItHasOnlyEnergies) {
  Scratch scratch;
  scratch.write("u.txt", "0 inf\n0 +Infinity\n0 1e30\n");
  const auto read = [&](const std::string& more) {
    return transport::read_job(
        MPI_COMM_SELF,
        scratch.write("d.toml",
                      grid + "potential = 'u.txt'\n[[lead]]\nmu = 0.9\n[[lead]]\nmu = 0.8\n" + more));
  };
  EXPECT_FALSE(read("[energy]\nvalues = [1]\n").integration);
  EXPECT_EQ(read("").integration.value_or(transport::Integration{0}).tolerance, 1e-5);
  const transport::Results results =
      transport::run(MPI_COMM_SELF, read("[energy]\nvalues = [1]\n[integration]\ntolerance = 1e-7\n"));
  EXPECT_NEAR(transmission(results, 0), 1, 1e-12);
  EXPECT_GT(results.density[0], 0.1);
  EXPECT_LT(std::abs(results.density[1]), 1e-20);
  expect_error(Failure::input, "integration.tolerance must be from 1e-12",
               [&] { read("[integration]\ntolerance = 0\n"); });
}

}  // namespace
}  // namespace findgf::testing
