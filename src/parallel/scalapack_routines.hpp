#pragma once

// The BLACS, PBLAS and ScaLAPACK routines in use.

#include <mpi.h>

#include "dense/fortran.hpp"

// NOLINTBEGIN(readability-identifier-naming,readability-named-parameter)
extern "C" {
int Csys2blacs_handle(MPI_Comm);
void Cfree_blacs_system_handle(int);
void Cblacs_gridinit(int*, const char*, int, int);
void Cblacs_gridexit(int);
void pzgemm_(const char*, const char*, const int*, const int*, const int*, const Z*, const Z*, const int*,
             const int*, const int*, const Z*, const int*, const int*, const int*, const Z*, Z*, const int*,
             const int*, const int*);
void pzgetrf_(const int*, const int*, Z*, const int*, const int*, const int*, int*, int*);
void pzgetri_(const int*, Z*, const int*, const int*, const int*, const int*, Z*, const int*, int*,
              const int*, int*);
}
// NOLINTEND(readability-identifier-naming,readability-named-parameter)
