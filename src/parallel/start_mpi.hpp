#pragma once

namespace findgf::parallel {

/// MPI_Init_thread, for a process that findgf owns. Started without a launcher, it skips Open MPI's daemon
/// and its search for networks, which take a third of a second.
void start_mpi(int threads);

}  // namespace findgf::parallel
