// What the kernels' tests take from the BLAS and from Highway's library, for a cross-compiler that has
// neither.

#include <hwy/targets.h>

#include "dense/fortran.hpp"

namespace hwy {
std::int64_t SupportedTargets() {  // NOLINT(readability-identifier-naming)
  return HWY_NEON;
}
}  // namespace hwy

void dgemm_(const char* op_a, const char* op_b, const int* rows, const int* cols, const int* depth,
            const double* alpha, const double* a, const int* lda, const double* b, const int* ldb,
            const double* beta, double* c, const int* ldc, std::size_t /*length*/, std::size_t /*length*/) {
  for (int j = 0; j < *cols; ++j) {
    for (int i = 0; i < *rows; ++i) {
      double sum = 0;
      for (int k = 0; k < *depth; ++k)
        sum += a[*op_a == 'N' ? i + k * *lda : k + i * *lda] * b[*op_b == 'N' ? k + j * *ldb : j + k * *ldb];
      c[i + j * *ldc] = *alpha * sum + (*beta == 0 ? 0 : *beta * c[i + j * *ldc]);
    }
  }
}
