#include "parallel/start_mpi.hpp"

#include <mpi.h>
#include <unistd.h>

#include <cstdlib>
#include <string_view>
#include <vector>

namespace findgf::parallel {
namespace {

bool has_launcher() {
  for (char** variable = environ; *variable != nullptr; ++variable) {
    for (const char* prefix : {"PMI_", "PMIX_RANK", "OMPI_COMM_WORLD_", "SLURM_STEP_ID", "ALPS_", "FLUX_"}) {
      if (std::string_view(*variable).starts_with(prefix)) return true;
    }
  }
  return false;
}

}  // namespace

void start_mpi(int threads) {
  std::vector<const char*> added;
  for (const auto& [name, value] : {std::pair("OMPI_MCA_ess_singleton_isolated", "1"),
                                    std::pair("OMPI_MCA_pml", "ob1"), std::pair("OMPI_MCA_btl", "self")}) {
    if (has_launcher() || std::getenv(name) != nullptr) continue;
    setenv(name, value, 0);
    added.push_back(name);
  }
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, threads, &provided);
  for (const char* name : added) unsetenv(name);  // a script may go on to call mpirun
}

}  // namespace findgf::parallel
