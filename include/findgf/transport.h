#ifndef FINDGF_TRANSPORT_H
#define FINDGF_TRANSPORT_H

/* Transport for C: a job from the device file's keys and matrices in memory. See docs/embedding.md.
 *
 * A call that returns a status is collective, and returns the same on every rank. The job stays usable after
 * any of them. It keeps copies of all that it is given. */

#include <findgf/findgf.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct findgf_job findgf_job;

/* What a rank gives of a matrix: the same as all others, or a share. The shares add up to the whole. */
enum { FINDGF_WHOLE = 0, FINDGF_SHARE = 1 };

/* Orbitals and spins count from `base`, 0 or 1, in every call. *job is set on failure too, to hold the
 * error's text, and is to be destroyed in either case. */
FINDGF_EXPORT int findgf_job_create(MPI_Comm comm, int32_t base, findgf_job** job);
FINDGF_EXPORT int findgf_job_create_fortran(MPI_Fint comm, int32_t base, findgf_job** job);
/* Collective. NULL is allowed. */
FINDGF_EXPORT void findgf_job_destroy(findgf_job* job);
/* The cause of the last failure; valid until the next one. */
FINDGF_EXPORT const char* findgf_job_last_error(const findgf_job* job);

/* The text of a device file, in place of any earlier one. Where it names a matrix file, it may name one of
 * the matrices below. It undoes the potential and the chemical potentials that have been set. */
FINDGF_EXPORT int findgf_job_set_keys(findgf_job* job, const char* text);
/* The same from a file. */
FINDGF_EXPORT int findgf_job_read_keys(findgf_job* job, const char* path);

/* The pattern of a matrix with a name of your choice. Entries at a repeated position add. */
FINDGF_EXPORT int findgf_job_set_coordinates(findgf_job* job, const char* matrix, int given, int32_t height,
                                             int32_t width, int64_t count, const int32_t* rows,
                                             const int32_t* cols);
/* The same as findgf_set_csr() takes it. If `rows` is NULL, a share's follow those of the rank before. */
FINDGF_EXPORT int findgf_job_set_csr(findgf_job* job, const char* matrix, int given, int32_t height,
                                     int32_t width, int32_t row_count, const int32_t* rows,
                                     const int32_t* starts, int64_t count, const int32_t* cols);
/* Its values, in the pattern's order. New ones for the device's H alone keep the analysis and the leads. */
FINDGF_EXPORT int findgf_job_set_values(findgf_job* job, const char* matrix, int64_t count,
                                        const findgf_complex* values);

/* Those of findgf_set_option(), and "energy_groups". */
FINDGF_EXPORT int findgf_job_set_option(findgf_job* job, const char* name, int64_t value);
/* Has each evaluation write the command's files and checkpoints there. NULL or "" stands for nowhere. */
FINDGF_EXPORT int findgf_job_set_output(findgf_job* job, const char* folder, int resume);

/* The next three need the keys and all matrices. */

/* Adds (U_i + U_j) / 2 * S_ij to H, in place of any earlier potential. Every rank gives U on all orbitals,
 * and one value for each lead. A count of 0 stands for zeros. */
FINDGF_EXPORT int findgf_job_set_potential(findgf_job* job, int32_t count, const double* on_orbitals,
                                           int32_t lead_count, const double* on_leads);
FINDGF_EXPORT int findgf_job_set_chemical_potentials(findgf_job* job, int32_t lead_count, const double* mu);
/* With a count of 0, at the energies that the keys give. */
FINDGF_EXPORT int findgf_job_evaluate(findgf_job* job, int32_t count, const double* energies);

/* The last evaluation's results, by their names in docs/results.md. Every rank gets the whole, row-major. */
FINDGF_EXPORT int findgf_job_result_count(findgf_job* job, const char* name, int64_t* count);
FINDGF_EXPORT int findgf_job_result(findgf_job* job, const char* name, int64_t count, double* values);
/* "density_matrix" or "energy_density_matrix" of one spin, on this rank's pattern of a matrix that is the
 * device's H or S. With a sweep, its points follow each other. */
FINDGF_EXPORT int findgf_job_result_on(findgf_job* job, const char* name, const char* matrix, int32_t spin,
                                       int64_t count, findgf_complex* values);
/* Its warning or note number `index`, from 0; NULL if there is no such. */
FINDGF_EXPORT const char* findgf_job_warning(const findgf_job* job, int index);
FINDGF_EXPORT const char* findgf_job_warning_code(const findgf_job* job, int index);
FINDGF_EXPORT const char* findgf_job_note(const findgf_job* job, int index);

#ifdef __cplusplus
}
#endif

#endif
