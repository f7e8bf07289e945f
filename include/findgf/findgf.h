#ifndef FINDGF_FINDGF_H
#define FINDGF_FINDGF_H

/* Selected entries of Gr = inv(A) and G< = Gr Sigma< Gr^H, for C. See docs/c.md.
 *
 * A call that returns a status is collective, unless it says "local", and returns the same on every rank.
 * The solver stays usable after any of them. */

#include <findgf/export.h>
#include <mpi.h>
#include <stdint.h> /* NOLINT(modernize-deprecated-headers) */

#ifdef __cplusplus
#include <complex>
using findgf_complex = std::complex<double>;
extern "C" {
#else
typedef double _Complex findgf_complex;
#endif

typedef struct findgf_solver findgf_solver;

/* Statuses. */
enum {
  FINDGF_OK = 0,
  FINDGF_ERROR_SYSTEM = 1,
  FINDGF_ERROR_INPUT = 2,
  FINDGF_ERROR_NUMERICAL = 3,
  FINDGF_ERROR_MEMORY = 4
};
/* Which pattern a call sets. */
enum { FINDGF_A = 0, FINDGF_SIGMA = 1, FINDGF_WANTED = 2 };
/* Which entries to return. */
enum { FINDGF_PATTERN = 0, FINDGF_DIAGONAL = 1, FINDGF_LISTED = 2 };
/* What the caller knows of a matrix's values. */
enum { FINDGF_DETECT = 0, FINDGF_SYMMETRIC = 1, FINDGF_HERMITIAN = 2, FINDGF_SKEW_HERMITIAN = 3 };
/* The values of the option "backend": who multiplies the fronts that ranks share. */
enum { FINDGF_BACKEND_AUTOMATIC = 0, FINDGF_BACKEND_OWN = 1, FINDGF_BACKEND_SCALAPACK = 2 };

FINDGF_EXPORT const char* findgf_version(void); /* NOLINT(modernize-redundant-void-arg) */

/* Indices start at `base`, 0 or 1, in every call. *solver is set on failure too, to hold the error's text,
 * and is to be destroyed in either case. */
FINDGF_EXPORT int findgf_create(MPI_Comm comm, int32_t size, int32_t base, findgf_solver** solver);
FINDGF_EXPORT int findgf_create_fortran(MPI_Fint comm, int32_t size, int32_t base, findgf_solver** solver);
/* Collective. NULL is allowed. */
FINDGF_EXPORT void findgf_destroy(findgf_solver* solver);

/* The cause of the last failure; valid until the next one. */
FINDGF_EXPORT const char* findgf_last_error(const findgf_solver* solver);

/* This rank's share of a pattern, which is copied. Values and results will follow its order. */
FINDGF_EXPORT int findgf_set_coordinates(findgf_solver* solver, int which, int64_t count, const int32_t* rows,
                                         const int32_t* cols);
/* Row k is rows[k], and has cols[starts[k] - base] up to before cols[starts[k + 1] - base]. If `rows` is
 * NULL, each rank's rows follow those of the rank before it. */
FINDGF_EXPORT int findgf_set_csr(findgf_solver* solver, int which, int32_t row_count, const int32_t* rows,
                                 const int32_t* starts, int64_t count, const int32_t* cols);
/* "threads", "shared_front", "memory_limit", "backend" or "use_blas", for the next analysis. */
FINDGF_EXPORT int findgf_set_option(findgf_solver* solver, const char* name, int64_t value);

/* Uses the patterns up: set them again for another analysis. */
FINDGF_EXPORT int findgf_analyse(findgf_solver* solver, int entries);

/* Local. The positions of this rank's results, valid until the next analysis. */
FINDGF_EXPORT int findgf_entries(findgf_solver* solver, int64_t* count, const int32_t** rows,
                                 const int32_t** cols);

FINDGF_EXPORT int findgf_factor(findgf_solver* solver, int64_t count, const findgf_complex* a, int symmetry);
FINDGF_EXPORT int findgf_retarded(findgf_solver* solver, int64_t count, findgf_complex* gr);
FINDGF_EXPORT int findgf_lesser(findgf_solver* solver, int64_t sigma_count, const findgf_complex* sigma,
                                int symmetry, int64_t count, findgf_complex* gless);
FINDGF_EXPORT int findgf_retarded_and_lesser(findgf_solver* solver, int64_t sigma_count,
                                             const findgf_complex* sigma, int symmetry, int64_t count,
                                             findgf_complex* gr, findgf_complex* gless);

/* Rows of Gr B, for this rank's `count` entries of a sparse B with `columns` columns.
 * result[k * columns + c] is row wanted_rows[k] of column c. */
FINDGF_EXPORT int findgf_apply(findgf_solver* solver, int32_t columns, int64_t count, const int32_t* rows,
                               const int32_t* cols, const findgf_complex* values, int64_t wanted_count,
                               const int32_t* wanted_rows, findgf_complex* result);
/* G< for Sigma< = B diag(weights) B^H. Every rank gives all the weights. */
FINDGF_EXPORT int findgf_lesser_from_columns(findgf_solver* solver, int32_t columns, int64_t count,
                                             const int32_t* rows, const int32_t* cols,
                                             const findgf_complex* values, const findgf_complex* weights,
                                             int64_t result_count, findgf_complex* gless);

/* Gr, and G< for each of `sigma_number` Sigmas, in one pass. Those and their results follow each other in the
 * two arrays, with `sigma_count` and `count` values each. */
FINDGF_EXPORT int findgf_green_functions(findgf_solver* solver, int32_t sigma_number, int64_t sigma_count,
                                         const findgf_complex* sigmas, int symmetry, int64_t count,
                                         findgf_complex* gr, findgf_complex* gless);

/* As findgf_apply, for the transpose of Gr and for its adjoint. */
FINDGF_EXPORT int findgf_apply_transposed(findgf_solver* solver, int32_t columns, int64_t count,
                                          const int32_t* rows, const int32_t* cols,
                                          const findgf_complex* values, int64_t wanted_count,
                                          const int32_t* wanted_rows, findgf_complex* result);
FINDGF_EXPORT int findgf_apply_adjoint(findgf_solver* solver, int32_t columns, int64_t count,
                                       const int32_t* rows, const int32_t* cols, const findgf_complex* values,
                                       int64_t wanted_count, const int32_t* wanted_rows,
                                       findgf_complex* result);

/* log det A, with an imaginary part between -pi and pi. */
FINDGF_EXPORT int findgf_log_determinant(findgf_solver* solver, findgf_complex* value);
/* How many eigenvalues of a Hermitian A have each sign. */
FINDGF_EXPORT int findgf_inertia(findgf_solver* solver, int32_t* negative, int32_t* positive);

/* Matrices of dense blocks; see docs/blocks.md. The solver's size and its patterns then count blocks. */

/* Entry (i, j) at energy e, each from 0, is data[i * row_stride + j * col_stride + e * energy_stride]. */
typedef struct findgf_block {
  findgf_complex* data; /* NULL for an input that is zero, or a result that is not wanted */
  int32_t rows;
  int32_t cols;
  int64_t row_stride;
  int64_t col_stride;
  int64_t energies; /* 0 for a single block, which as an input serves all energies */
  int64_t energy_stride;
} findgf_block;

/* Sets all three patterns to this rank's part of a block tridiagonal matrix. For `count` block rows i from
 * `first` on: first the blocks (i, i), then those below, (i + 1, i), and then those above, (i, i + 1). */
FINDGF_EXPORT int findgf_set_tridiagonal(findgf_solver* solver, int32_t first, int32_t count);
/* In place of findgf_analyse. Every rank gives the rows of all diagonal blocks. */
FINDGF_EXPORT int findgf_analyse_blocks(findgf_solver* solver, int32_t count, const int32_t* sizes);
/* Gr, and G< for each of `sigma_number` Sigmas, at all energies. Those and their results follow each other in
 * the two arrays, with `sigma_count` and `count` blocks each. The inputs are only read. */
FINDGF_EXPORT int findgf_solve_blocks(findgf_solver* solver, int64_t a_count, const findgf_block* a,
                                      int a_symmetry, int32_t sigma_number, int64_t sigma_count,
                                      const findgf_block* sigmas, int sigma_symmetry, int64_t count,
                                      const findgf_block* gr, const findgf_block* gless);

/* Local. "residual" (negative while unknown), "multiply_adds", "bytes_sent", "seconds_computing",
 * "seconds_waiting", "delayed_pivots" or "energies_in_lanes". */
FINDGF_EXPORT int findgf_statistic(findgf_solver* solver, const char* name, double* value);
/* Warning number `index`, from 0, since the last factorisation; NULL if there is no such. */
FINDGF_EXPORT const char* findgf_warning(const findgf_solver* solver, int index);
/* After the analysis: how to launch, if this rank has too few cores for its threads; else NULL. */
FINDGF_EXPORT const char* findgf_note(const findgf_solver* solver);

#ifdef __cplusplus
}
#endif

#endif
