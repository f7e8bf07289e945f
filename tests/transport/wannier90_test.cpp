#include <fmt/format.h>

#include "support/checks.hpp"
#include "support/devices.hpp"

namespace findgf::testing {
namespace {

/// One orbital, with the hopping −1 along the second axis: as −2 with weight 2, or as it is.
std::string hoppings(double weight) {
  std::string text;
  for (const int r : {-1, 0, 1})
    text +=
        fmt::format("{:5}{:5}{:5}{:5}{:5}{:12.6f}{:12.6f}\n", 0, r, 0, 1, 1, r == 0 ? -1000.0 : -weight, 0.0);
  return text;
}
const std::string hr_file = "heading\n1\n3\n    2    1    2\n" + hoppings(2);
const std::string shifts =
    "\n0 -1 0 1 1\n2\n0 0 0\n0 -2 0\n0 0 0 1 1\n1\n0 0 0\n0 1 0 1 1\n2\n0 0 0\n0 2 0\n";
const std::vector<double> unshifted{-1000, -1, 0, 0};

class Wannier90 : public ::testing::Test {
 protected:
  Job read(const std::string& name, const std::string& content, int cells = 4) {
    scratch.write(name, content);
    const std::string text = fmt::format(
        "[wannier90]\nfile = '{}'\ndirection = 2\ncells = {}\n[[lead]]\nmu = 0.1\n[[lead]]\nmu = "
        "0\n[energy]\nvalues = [0.3]\n",
        name, cells);
    return transport::read_job(MPI_COMM_SELF, scratch.write("d.toml", text));
  }
  static std::vector<double> first_row(const Job& job) {
    const SparseMatrix& h = job.device.hamiltonian;
    const ZMatrix dense = dense_of({h.rows, h.cols, h.values}, 4, 4);
    return {dense(0, 0).real(), dense(0, 1).real(), dense(0, 2).real(), dense(0, 3).real()};
  }

  Scratch scratch;
};

TEST_F(Wannier90, IsWeightedAndSpreadByItsShifts) {
  EXPECT_EQ(first_row(read("w_hr.dat", hr_file)), unshifted);
  scratch.write("w_wsvec.dat", "## heading" + shifts);
  Job job = read("w_hr.dat", hr_file);
  EXPECT_EQ(first_row(job), (std::vector<double>{-1000, -0.5, 0, -0.5}));
  EXPECT_EQ(job.notes.at(0), "w_wsvec.dat is applied");
  // The band −cos k − cos 3k crosses 0.1 three times, and −1.5 once.
  job.energies = {-1001.5, -999.9};
  const transport::Results results = transport::run(MPI_COMM_SELF, job);
  EXPECT_NEAR(transmission(results, 0), 1, 1e-9);
  EXPECT_NEAR(transmission(results, 1), 3, 1e-9);
  expect_error(Failure::input, "must be at least 3", [&] { read("w_hr.dat", hr_file, 2); });
}

TEST_F(Wannier90, ShiftsAreNotAppliedTwice) {
  scratch.write("w_wsvec.dat", "## written with use_ws_distance=.true. write_ndegen_applied=.true." + shifts);
  const Job job = read("w_hr.dat", hr_file);
  EXPECT_EQ(first_row(job), unshifted);
  EXPECT_TRUE(mentions(job.notes, "is not applied again"));
}

TEST_F(Wannier90, OtherLayoutsGiveTheSameWire) {
  EXPECT_EQ(first_row(read("spare_hr.dat", "heading\n1\n3\n 2 1 2 1 1\n" + hoppings(2))), unshifted);
  EXPECT_EQ(first_row(read("sparse_hr.dat", "! heading\n3 ! lines\n1 ! orbitals\n" + hoppings(1))),
            unshifted);
  EXPECT_EQ(first_row(read("sparse_hr.dat", "! heading\n3\n1\n3\n" + hoppings(1))), unshifted);

  std::string tb = "heading\n5 0 0\n1 2.5 0\n0 0 5\n1\n3\n2 1 2\n";
  for (const int r : {-1, 0, 1}) tb += fmt::format("\n0 {} 0\n1 1 {:.8E} 0.0\n", r, r == 0 ? -1000.0 : -2.0);
  for (const int r : {-1, 0, 1})
    tb += fmt::format("\n0 {} 0\n1 1 0.0 0.0 {:.8E} 0.0 0.0 0.0\n", r, r == 0 ? 0.5 : 9.0);
  const Job job = read("w_tb.dat", tb);
  EXPECT_EQ(first_row(job), unshifted);
  EXPECT_NEAR(job.device.positions.at(2)[0], 0.2, 1e-15);
  EXPECT_NEAR(job.device.positions.at(2)[1], 0.55, 1e-15);
}

TEST_F(Wannier90, CentresGiveThePositions) {
  scratch.write("w_centres.xyz", "2\nheading\nX 0.0 1.0 3.0\nC 0 0 0\n");
  EXPECT_TRUE(mentions(read("w_hr.dat", hr_file).notes, "no .win file"));
  scratch.write("w.win",
                "num_wann = 1\nBegin Unit_Cell_Cart\nang\n9 0 0\n0 2 0\n0 0 9\nend unit_cell_cart\n");
  const Job job = read("w_hr.dat", hr_file);
  EXPECT_NEAR(job.device.positions.at(3)[1], 0.7, 1e-15);
  EXPECT_NEAR(job.device.positions.at(3)[2], 0.3, 1e-15);
}

TEST_F(Wannier90, NamesTheFilesThatItDoesNotRead) {
  expect_error(Failure::input, "Wannier90's .chk file", [&] { read("w.chk", "anything"); });
  expect_error(Failure::input, "this is a _r.dat",
               [&] { read("w_r.dat", "heading\n1\n1\n0 0 0 1 1 0.1 0.0 0.2 0.0 0.3 0.0\n"); });
  expect_error(Failure::input, "more hoppings than the header says",
               [&] { read("w_hr.dat", hr_file + hoppings(2)); });
}

}  // namespace
}  // namespace findgf::testing
