#pragma once

#include <zmumps_c.h>

#include <algorithm>

#include "support/sparse.hpp"

namespace findgf::benchmark {

/// The peer: MUMPS on one process, with PORD's ordering and otherwise its defaults.
class Mumps {
 public:
  Mumps(const testing::Problem& problem, bool symmetric) : problem_(problem) {
    for (std::size_t k = 0; k < problem.a.values.size(); ++k) {
      if (symmetric && problem.a.rows[k] < problem.a.cols[k]) continue;
      given_.add(problem.a.rows[k] + 1, problem.a.cols[k] + 1, problem.a.values[k]);
    }
    state_.comm_fortran = MPI_Comm_c2f(MPI_COMM_SELF);
    state_.par = 1;
    state_.sym = symmetric ? 2 : 0;
    run(-1);
    for (const int stream : {1, 2, 3}) control(stream) = -1;
    control(7) = 4;  // PORD
    state_.n = problem.size;
    state_.nnz = std::ssize(given_.values);
    state_.irn = given_.rows.data();
    state_.jcn = given_.cols.data();
    state_.a = reinterpret_cast<ZMUMPS_COMPLEX*>(given_.values.data());
  }
  Mumps(const Mumps&) = delete;
  Mumps& operator=(const Mumps&) = delete;
  ~Mumps() {
    state_.job = -2;
    zmumps_c(&state_);
  }

  void analyse() { run(1); }

  /// Asks for more workspace until the delayed pivots fit; later calls start from there.
  void factor() {
    constexpr int too_little_workspace = -9;
    for (state_.job = 2, zmumps_c(&state_); state_.infog[0] == too_little_workspace; zmumps_c(&state_))
      control(14) *= 2;
    check();
  }

  /// Column `col` of A⁻¹.
  std::vector<Complex> column(Index col) {
    std::vector<Complex> x(problem_.size);
    x[col] = 1;
    state_.rhs = reinterpret_cast<ZMUMPS_COMPLEX*>(x.data());
    run(3);
    return x;
  }

 private:
  MUMPS_INT& control(int number) { return state_.icntl[number - 1]; }
  void run(int job) {
    state_.job = job;
    zmumps_c(&state_);
    check();
  }
  void check() const {
    if (state_.infog[0] < 0)
      throw Error(Failure::numerical, "MUMPS has failed with " + std::to_string(state_.infog[0]));
  }

  const testing::Problem& problem_;
  testing::Sparse given_;
  ZMUMPS_STRUC_C state_{};
};

}  // namespace findgf::benchmark
