#pragma once

#include <dlfcn.h>

#include <cstdint>
#include <cstdlib>
#include <initializer_list>

namespace findgf::dense {

/// Gives the BLAS one thread, unless a variable that it reads says how many. It changes the whole process, so
/// it is for programs, not for the library.
inline void use_one_blas_thread() {
  const auto unless_told = [](const char* setter, std::initializer_list<const char*> variables) -> void* {
    for (const char* name : variables) {
      if (std::getenv(name) != nullptr) return nullptr;
    }
    return std::getenv("OMP_NUM_THREADS") == nullptr ? dlsym(RTLD_DEFAULT, setter) : nullptr;
  };
  for (void* set : {unless_told("openblas_set_num_threads", {"OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"}),
                    unless_told("MKL_Set_Num_Threads", {"MKL_NUM_THREADS"}),
                    unless_told("flexiblas_set_num_threads", {"FLEXIBLAS_NUM_THREADS"})}) {
    if (set != nullptr) reinterpret_cast<void (*)(int)>(set)(1);
  }
  if (void* set = unless_told("bli_thread_set_num_threads", {"BLIS_NUM_THREADS"}))
    reinterpret_cast<void (*)(std::int64_t)>(set)(1);
}

}  // namespace findgf::dense
