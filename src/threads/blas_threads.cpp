#include "threads/blas_threads.hpp"

#include <dlfcn.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <mutex>

namespace findgf::threads {
namespace {

class Blas {
 public:
  Blas(const char* own_variable, const char* getter, const char* setter, bool counts_in_64_bits = false)
      : variable(own_variable),
        get_(dlsym(RTLD_DEFAULT, getter)),
        set_(dlsym(RTLD_DEFAULT, setter)),
        is_wide_(counts_in_64_bits) {}

  [[nodiscard]] int threads() const {
    if (get_ == nullptr || set_ == nullptr) return 1;
    return is_wide_ ? static_cast<int>(reinterpret_cast<std::int64_t (*)()>(get_)())
                    : reinterpret_cast<int (*)()>(get_)();
  }
  void set_threads(int count) const {
    is_wide_ ? reinterpret_cast<void (*)(std::int64_t)>(set_)(count)
             : reinterpret_cast<void (*)(int)>(set_)(count);
  }

  const char* variable;
  int before = 1;  // the teams

 private:
  void* get_;
  void* set_;
  bool is_wide_;
};

struct Libraries {
  std::array<Blas, 4> all{
      {{"OPENBLAS_NUM_THREADS", "openblas_get_num_threads", "openblas_set_num_threads"},
       {"MKL_NUM_THREADS", "MKL_Get_Max_Threads", "MKL_Set_Num_Threads"},
       {"FLEXIBLAS_NUM_THREADS", "flexiblas_get_num_threads", "flexiblas_set_num_threads"},
       {"BLIS_NUM_THREADS", "bli_thread_get_num_threads", "bli_thread_set_num_threads", true}}};
  std::mutex mutex;
  int teams = 0;
};

Libraries& libraries() {
  static Libraries loaded;
  return loaded;
}

}  // namespace

void use_one_blas_thread() {
  for (const Blas& blas : libraries().all) {
    if (std::getenv(blas.variable) == nullptr && blas.threads() > 1) blas.set_threads(1);
  }
}

OneBlasThread::OneBlasThread() {
  const std::scoped_lock lock(libraries().mutex);
  if (libraries().teams++ > 0) return;
  for (Blas& blas : libraries().all) {
    blas.before = blas.threads();
    if (blas.before > 1) blas.set_threads(1);
  }
}

OneBlasThread::~OneBlasThread() {
  const std::scoped_lock lock(libraries().mutex);
  if (--libraries().teams > 0) return;
  for (const Blas& blas : libraries().all) {
    if (blas.before > 1) blas.set_threads(blas.before);
  }
}

}  // namespace findgf::threads
