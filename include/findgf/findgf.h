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
/* "shared_front", "memory_limit", "backend" or "use_blas", for the next analysis. */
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

/* Local. "residual" (negative while unknown), "multiply_adds", "bytes_sent", "seconds_computing",
 * "seconds_waiting" or "delayed_pivots". */
FINDGF_EXPORT int findgf_statistic(findgf_solver* solver, const char* name, double* value);
/* Warning number `index`, from 0, since the last factorisation; NULL if there is no such. */
FINDGF_EXPORT const char* findgf_warning(const findgf_solver* solver, int index);

#ifdef __cplusplus
}
#endif

#endif
