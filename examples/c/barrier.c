/* The transmission of a chain with one raised site, from matrices in memory. */
#include <complex.h>
#include <findgf/transport.h>
#include <math.h>
#include <stdio.h>

static const char* const keys =
    "[device]\n hamiltonian = 'site'\n"
    "[[lead]]\n h00 = 'cell'\n h01 = 'hop'\n coupling = 'hop'\n mu = 0\n"
    "[[lead]]\n h00 = 'cell'\n h01 = 'hop'\n coupling = 'hop'\n mu = 0\n"
    "[output]\n observables = ['transmission']\n";

/* A matrix of one entry, which every rank gives whole. */
static int set_number(findgf_job* job, const char* name, findgf_complex value) {
  const int32_t zero = 0;
  const int status = findgf_job_set_coordinates(job, name, FINDGF_WHOLE, 1, 1, 1, &zero, &zero);
  return status ? status : findgf_job_set_values(job, name, 1, &value);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  const double energy = 0.5;
  const double height = 1;
  double transmission[2][2] = {{0}};

  findgf_job* job = NULL;
  int status = findgf_job_create(MPI_COMM_WORLD, 0, &job);
  if (!status) status = findgf_job_set_keys(job, keys);
  if (!status) status = set_number(job, "site", height);
  if (!status) status = set_number(job, "cell", 0);
  if (!status) status = set_number(job, "hop", -1);
  if (!status) status = findgf_job_evaluate(job, 1, &energy);
  if (!status) status = findgf_job_result(job, "transmission", 4, &transmission[0][0]);
  if (status && rank == 0) fprintf(stderr, "%s\n", findgf_job_last_error(job));
  findgf_job_destroy(job);

  const double expected = 1 / (1 + height * height / (4 - energy * energy));
  if (!status && rank == 0) printf("T = %.6f, and the closed form is %.6f\n", transmission[1][0], expected);
  MPI_Finalize();
  return status ? status : fabs(transmission[1][0] - expected) > 1e-9;
}
