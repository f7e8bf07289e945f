#pragma once

// The BLAS and LAPACK routines in use, with 32-bit integers. Character arguments carry hidden lengths.

#include <complex>
#include <cstddef>

// NOLINTBEGIN(readability-identifier-naming,readability-named-parameter)
extern "C" {

using Z = std::complex<double>;

void dgemm_(const char*, const char*, const int*, const int*, const int*, const double*, const double*,
            const int*, const double*, const int*, const double*, double*, const int*, std::size_t,
            std::size_t);
void zgemm_(const char*, const char*, const int*, const int*, const int*, const Z*, const Z*, const int*,
            const Z*, const int*, const Z*, Z*, const int*, std::size_t, std::size_t);
void ztrsm_(const char*, const char*, const char*, const char*, const int*, const int*, const Z*, const Z*,
            const int*, Z*, const int*, std::size_t, std::size_t, std::size_t, std::size_t);
void zgetrf_(const int*, const int*, Z*, const int*, int*, int*);
void zgetri_(const int*, Z*, const int*, const int*, Z*, const int*, int*);
void zgetrs_(const char*, const int*, const int*, const Z*, const int*, const int*, Z*, const int*, int*,
             std::size_t);
void dsyevd_(const char*, const char*, const int*, double*, const int*, double*, double*, const int*, int*,
             const int*, int*, std::size_t, std::size_t);
void zheevd_(const char*, const char*, const int*, Z*, const int*, double*, Z*, const int*, double*,
             const int*, int*, const int*, int*, std::size_t, std::size_t);
void zgesvd_(const char*, const char*, const int*, const int*, Z*, const int*, double*, Z*, const int*, Z*,
             const int*, Z*, const int*, double*, int*, std::size_t, std::size_t);
void dgesvd_(const char*, const char*, const int*, const int*, double*, const int*, double*, double*,
             const int*, double*, const int*, double*, const int*, int*, std::size_t, std::size_t);
void dgels_(const char*, const int*, const int*, const int*, double*, const int*, double*, const int*,
            double*, const int*, int*, std::size_t);
void dpbtrf_(const char*, const int*, const int*, double*, const int*, int*, std::size_t);
void zgeqrf_(const int*, const int*, Z*, const int*, Z*, Z*, const int*, int*);
void zungqr_(const int*, const int*, const int*, Z*, const int*, const Z*, Z*, const int*, int*);
void zgeqp3_(const int*, const int*, Z*, const int*, int*, Z*, Z*, const int*, double*, int*);
void dgeqp3_(const int*, const int*, double*, const int*, int*, double*, double*, const int*, int*);
void dorgqr_(const int*, const int*, const int*, double*, const int*, const double*, double*, const int*,
             int*);
void dgeev_(const char*, const char*, const int*, double*, const int*, double*, double*, double*, const int*,
            double*, const int*, double*, const int*, int*, std::size_t, std::size_t);
void zgeev_(const char*, const char*, const int*, Z*, const int*, Z*, Z*, const int*, Z*, const int*, Z*,
            const int*, double*, int*, std::size_t, std::size_t);
void dgees_(const char*, const char*, void*, const int*, double*, const int*, int*, double*, double*, double*,
            const int*, double*, const int*, int*, int*, std::size_t, std::size_t);
void zgees_(const char*, const char*, void*, const int*, Z*, const int*, int*, Z*, Z*, const int*, Z*,
            const int*, double*, int*, int*, std::size_t, std::size_t);
void zgges_(const char*, const char*, const char*, void*, const int*, Z*, const int*, Z*, const int*, int*,
            Z*, Z*, Z*, const int*, Z*, const int*, Z*, const int*, double*, int*, int*, std::size_t,
            std::size_t, std::size_t);
void ztrexc_(const char*, const int*, Z*, const int*, Z*, const int*, const int*, const int*, int*,
             std::size_t);
void ztgexc_(const int*, const int*, const int*, Z*, const int*, Z*, const int*, Z*, const int*, Z*,
             const int*, const int*, int*, int*);
}
// NOLINTEND(readability-identifier-naming,readability-named-parameter)
