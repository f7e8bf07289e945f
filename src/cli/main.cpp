#include <fmt/format.h>

#include <csignal>
#include <findgf/solver.hpp>

#include "cli/commands.hpp"
#include "io/fields.hpp"
#include "parallel/start_mpi.hpp"
#include "threads/blas_threads.hpp"

namespace findgf::cli {
namespace {

constexpr const char* usage =
    R"(findgf computes selected entries of Gr = A^-1 and G< = Gr Sigma< Gr^H, and quantum transport.
It runs alone or under mpirun.

  findgf solve A.mtx [--sigma-lesser S.mtx] --output DIR   Gr and G< of sparse matrices
  findgf transport device.toml --output DIR                transmission, density and current of a device
  findgf status DIR                                        how much work its checkpoints hold
  findgf save device.toml --output DIR                     the same device as plain matrices
  findgf analyse A.mtx --ranks P                           predicted work, memory and time on P ranks
  findgf --version

`findgf COMMAND --help` lists a command's options.
Exit codes: 0 done, 1 system failure, 2 bad usage or input, 3 numerical failure, 4 too large for memory.
)";

void dispatch(const parallel::Communicator& comm, const Arguments& all) {
  if (all.empty()) throw Error(Failure::input, "no command was given; see findgf --help");
  const std::string& command = all.front();
  const Arguments rest(all.begin() + 1, all.end());
  if (command == "solve") return solve(comm, rest);
  if (command == "transport") return run_transport(comm, rest);
  if (command == "save") return save(comm, rest);
  if (command == "analyse" || command == "analyze") return analyse(comm, rest);
  if (command == "--help" || command == "-h" || command == "help") {
    if (comm.is_root()) fmt::print("{}", usage);
  } else if (command == "--version") {
    if (comm.is_root()) fmt::print("findgf {}\n", version());
  } else {
    throw Error(
        Failure::input,
        io::quoted(command) + " is not a command; there are solve, transport, status, save and analyse");
  }
}

template <class Work>
int exit_code_of(bool prints, Work work) {
  try {
    work();
    return 0;
  } catch (const Error& error) {
    if (prints) fmt::print(stderr, "findgf: {}\n", error.what());
    return static_cast<int>(error.failure());
  }
}

int run(const Arguments& arguments) {
  const parallel::Communicator comm = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  return exit_code_of(comm.is_root(), [&] { comm.together([&] { dispatch(comm, arguments); }); });
}

}  // namespace
}  // namespace findgf::cli

int main(int argc, char** argv) {  // NOLINT(bugprone-exception-escape)
  findgf::threads::use_one_blas_thread();
  std::signal(SIGXFSZ, SIG_IGN);  // NOLINT(cert-err33-c): a file size limit then is an ordinary write error
  // A batch script asks this between its launches, where MPI may not start.
  if (argc > 1 && std::string_view(argv[1]) == "status")
    return findgf::cli::exit_code_of(true, [&] { findgf::cli::status({argv + 2, argv + argc}); });
  findgf::parallel::start_mpi(MPI_THREAD_FUNNELED);
  const int status = findgf::cli::run({argv + 1, argv + argc});
  MPI_Finalize();
  return status;
}
