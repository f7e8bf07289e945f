#include "distributed/lattice.hpp"

#include "support/checks.hpp"
#include "support/wire.hpp"

namespace findgf::testing {
namespace {

bool is_taken_for_lattice(const Problem& problem) {
  const auto all = parallel::Communicator::duplicate(MPI_COMM_WORLD);
  const Problem mine = share_of(problem);
  const distributed::Pattern pattern(all, mine.structure());
  return distributed::is_lattice({all, pattern.rows()}, std::vector<bool>(pattern.rows().size()));
}

TEST(Lattice, IsALargeMeshAndNoOtherGraph) {
  Problem mesh = Wire{.width = 180, .length = 180, .contacts = false}.problem();
  EXPECT_TRUE(is_taken_for_lattice(mesh));
  EXPECT_FALSE(is_taken_for_lattice(Wire{.width = 100, .length = 100, .contacts = false}.problem()));
  EXPECT_FALSE(is_taken_for_lattice(Wire{.width = 4, .length = 8000, .contacts = false}.problem()));
  for (Index node = 0; node < mesh.size; ++node)
    mesh.a.add(node, static_cast<Index>(node * 7919L % mesh.size), 0.1);
  EXPECT_FALSE(is_taken_for_lattice(mesh));
}

}  // namespace
}  // namespace findgf::testing
