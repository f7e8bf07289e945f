#include <gtest/gtest.h>
#include <mpi.h>

#include "threads/blas_threads.hpp"

namespace {

/// Only the first rank tells of every test; the others tell of their failures.
class FailuresOnly : public testing::EmptyTestEventListener {
 public:
  explicit FailuresOnly(int rank) : rank_(rank) {}
  void OnTestPartResult(const testing::TestPartResult& result) override {
    if (result.failed()) std::cerr << "rank " << rank_ << ": " << result << "\n";
  }

 private:
  int rank_;
};

}  // namespace

int main(int argc, char** argv) {
  findgf::threads::use_one_blas_thread();
  int provided = 0;
  const char* given = std::getenv("FINDGF_MPI_THREADS");
  const int level = given == nullptr                      ? MPI_THREAD_MULTIPLE
                    : std::string_view(given) == "single" ? MPI_THREAD_SINGLE
                                                          : MPI_THREAD_FUNNELED;
  MPI_Init_thread(&argc, &argv, level, &provided);
  testing::InitGoogleTest(&argc, argv);
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank > 0) {
    testing::TestEventListeners& listeners = testing::UnitTest::GetInstance()->listeners();
    delete listeners.Release(listeners.default_result_printer());
    listeners.Append(new FailuresOnly(rank));
  }
  int status = RUN_ALL_TESTS();
  MPI_Allreduce(MPI_IN_PLACE, &status, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
  MPI_Finalize();
  return status;
}
