#pragma once

#include <cfenv>

namespace findgf::dense {

/// While it lives, this thread's floating-point exceptions neither trap nor reach the host's flags. Vector
/// kernels compute in lanes that they then discard, and a pivot is tried before it is judged.
class MaskedTraps {
 public:
  MaskedTraps() {
    if (depth()++ == 0) std::feholdexcept(&hosts_);
  }
  MaskedTraps(const MaskedTraps&) = delete;
  MaskedTraps& operator=(const MaskedTraps&) = delete;
  ~MaskedTraps() {
    if (--depth() == 0) std::fesetenv(&hosts_);
  }

 private:
  static int& depth() {
    thread_local int nested = 0;
    return nested;
  }

  std::fenv_t hosts_{};
};

}  // namespace findgf::dense
