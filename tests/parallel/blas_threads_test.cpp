#include "threads/blas_threads.hpp"

#include <dlfcn.h>
#include <gtest/gtest.h>

#include "threads/team.hpp"

namespace findgf::testing {
namespace {

TEST(BlasThreads, OnlyItsOwnVariableKeepsThem) {
  auto* const set = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "openblas_set_num_threads"));
  auto* const get = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "openblas_get_num_threads"));
  if (set == nullptr || get == nullptr) GTEST_SKIP() << "this BLAS is not OpenBLAS";
  for (const char* name : {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS"}) unsetenv(name);
  for (const auto& [name, is_read] : {std::pair("OPENBLAS_NUM_THREADS", true), {"MKL_NUM_THREADS", false}}) {
    set(2);
    const int before = get();
    setenv(name, "2", 1);
    threads::use_one_blas_thread();
    unsetenv(name);
    EXPECT_EQ(get(), is_read ? before : 1) << name;
  }
}

TEST(BlasThreads, AreOneInsideATeamAndThenAsBefore) {
  auto* const set = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "openblas_set_num_threads"));
  auto* const get = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "openblas_get_num_threads"));
  if (set == nullptr || get == nullptr) GTEST_SKIP() << "this BLAS is not OpenBLAS";
  set(2);
  const int before = get();
  threads::with_team(2, [&] { EXPECT_EQ(get(), 1); });
  EXPECT_EQ(get(), before);
  set(1);
}

}  // namespace
}  // namespace findgf::testing
