#pragma once

#include <dlfcn.h>

#include <cstdint>
#include <cstdlib>

namespace findgf::dense {

/// Gives the BLAS one thread, unless the environment says how many. It changes the whole process, so it is
/// for programs, not for the library.
inline void use_one_blas_thread() {
  for (const char* name :
       {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"}) {
    if (std::getenv(name) != nullptr) return;
  }
  for (const char* name : {"openblas_set_num_threads", "MKL_Set_Num_Threads", "flexiblas_set_num_threads"}) {
    if (void* set = dlsym(RTLD_DEFAULT, name)) reinterpret_cast<void (*)(int)>(set)(1);
  }
  if (void* set = dlsym(RTLD_DEFAULT, "bli_thread_set_num_threads"))
    reinterpret_cast<void (*)(std::int64_t)>(set)(1);
}

}  // namespace findgf::dense
