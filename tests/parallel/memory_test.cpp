#include "parallel/memory.hpp"

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

TEST(NodeMemory, IsTheLeastOfTheNodesAndEachCgroups) {
  Scratch root;
  root.write("proc/meminfo", "MemTotal: 9000 kB\nMemAvailable:   8000 kB\n");
  EXPECT_EQ(parallel::node_memory(root.path()), 8000 * 1024);

  root.write("proc/self/cgroup", "0::/job/step\n");
  root.write("sys/fs/cgroup/job/step/memory.max", "max\n");
  root.write("sys/fs/cgroup/job/memory.max", "5000\n");
  root.write("sys/fs/cgroup/job/memory.current", "3000\n");
  root.write("sys/fs/cgroup/job/memory.stat", "anon 2000\nfile 1000\nfile_mapped 5\n");
  EXPECT_EQ(parallel::node_memory(root.path()), 3000);

  root.write("sys/fs/cgroup/job/memory.stat", "anon 2000\nfile 1000\nshmem 600\n");
  EXPECT_EQ(parallel::node_memory(root.path()), 2400);

  root.write("proc/self/cgroup", "5:cpu:/other\n4:memory:/hidden/from/a/container\n");
  root.write("sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n");
  EXPECT_EQ(parallel::node_memory(root.path()), 700);
}

TEST(NodeMemory, IsSharedWithRanksOutsideTheCommunicator) {
  // This program is started without a launcher, whose variables would come first.
  unsetenv("OMPI_COMM_WORLD_LOCAL_SIZE");
  unsetenv("MPI_LOCALNRANKS");
  const auto alone = static_cast<double>(available_memory(MPI_COMM_SELF));
  setenv("SLURM_STEP_TASKS_PER_NODE", "2(x3),50,1", 1);
  for (const auto& [node, ranks] : {std::pair("2", 2), {"4", 1}, {"3", 50}}) {
    setenv("SLURM_NODEID", node, 1);
    EXPECT_EQ(parallel::launched_on_node(), ranks);
  }
  EXPECT_LT(static_cast<double>(available_memory(MPI_COMM_SELF)), alone / 10);
  unsetenv("SLURM_NODEID");
}

}  // namespace
}  // namespace findgf::testing
