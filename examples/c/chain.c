/* The density of states and the filling of a chain between a full and an empty lead. Each rank has some rows.
 */

#include <complex.h>
#include <findgf/findgf.h>
#include <math.h>
#include <stdio.h>

enum { ROWS = 50 };

static findgf_solver* solver;

static void check(int status) {
  if (status == FINDGF_OK) return;
  (void)fprintf(stderr, "%s\n", findgf_last_error(solver));
  MPI_Abort(MPI_COMM_WORLD, status);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  const int n = ROWS * ranks;

  int32_t rows[ROWS];
  int32_t starts[ROWS + 1] = {0};
  int32_t cols[3 * ROWS];
  int count = 0;
  for (int k = 0; k < ROWS; ++k) {
    rows[k] = rank * ROWS + k;
    for (int col = rows[k] - 1; col <= rows[k] + 1; ++col) {
      if (col >= 0 && col < n) cols[count++] = col;
    }
    starts[k + 1] = count;
  }
  const int sigma_count = rank == 0 ? 1 : 0; /* the full lead is at row 0 */
  check(findgf_create(MPI_COMM_WORLD, n, 0, &solver));
  check(findgf_set_csr(solver, FINDGF_A, ROWS, rows, starts, count, cols));
  check(findgf_set_coordinates(solver, FINDGF_SIGMA, sigma_count, rows, rows));
  check(findgf_set_coordinates(solver, FINDGF_WANTED, ROWS, rows, rows));
  check(findgf_analyse(solver, FINDGF_LISTED));

  int wrong = 0;
  for (int step = 0; step < 4; ++step) {
    const double energy = step - 1.5;
    const double velocity = sqrt(4 - energy * energy);
    const findgf_complex lead = (energy - I * velocity) / 2;
    findgf_complex a[3 * ROWS];
    for (int k = 0; k < ROWS; ++k) {
      const findgf_complex diagonal = rows[k] == 0 || rows[k] == n - 1 ? energy - lead : energy;
      for (int e = starts[k]; e < starts[k + 1]; ++e) a[e] = cols[e] == rows[k] ? diagonal : 1;
    }
    const findgf_complex sigma = I * velocity;
    findgf_complex gr[ROWS];
    findgf_complex gless[ROWS];
    check(findgf_factor(solver, count, a, FINDGF_DETECT));
    check(findgf_retarded_and_lesser(solver, sigma_count, &sigma, FINDGF_DETECT, ROWS, gr, gless));

    const double spectral = -2 * cimag(gr[ROWS / 2]);
    const double filling = cimag(gless[ROWS / 2]) / spectral;
    if (rank == 0) printf("E = %+.1f: spectral function %.6f, filling %.6f\n", energy, spectral, filling);
    wrong |= !(fabs(spectral - 2 / velocity) < 1e-9 && fabs(filling - 0.5) < 1e-9);
  }
  findgf_destroy(solver);
  MPI_Finalize();
  return wrong;
}
