#pragma once

namespace findgf::threads {

/// Gives the BLAS one thread, unless its own variable says how many. It changes the whole process for good,
/// so it is for programs, not for the library.
void use_one_blas_thread();

/// Gives the BLAS one thread while any of these lives, since each of a team's threads calls it.
class OneBlasThread {
 public:
  OneBlasThread();
  OneBlasThread(const OneBlasThread&) = delete;
  OneBlasThread& operator=(const OneBlasThread&) = delete;
  ~OneBlasThread();
};

}  // namespace findgf::threads
