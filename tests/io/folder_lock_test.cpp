#include "io/folder_lock.hpp"

#include <atomic>

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

TEST(FolderLock, RefusesASecondRunWhileTheFirstLives) {
  const Scratch scratch;
  {
    const io::FolderLock first(scratch.path());
    expect_error(Failure::input, "another run is writing in", [&] { io::FolderLock{scratch.path()}; });
  }
  EXPECT_TRUE(std::filesystem::is_empty(scratch.path()));
}

TEST(FolderLock, GoesByThePulseOfARunOnAnotherNode) {
  // That run's lock does not show here, as on a file system whose locks are each node's own.
  const Scratch scratch;
  std::atomic<bool> is_alive = true;
  const auto beat = [&](int count) {
    std::fstream(scratch.path() / ".lock", count == 0 ? std::ios::out : std::ios::in | std::ios::out)
        << "other-node 77 " << count << "\n";
  };
  beat(0);
  std::thread other([&] {
    for (int count = 1; is_alive; std::this_thread::sleep_for(std::chrono::milliseconds(100))) beat(count++);
  });
  expect_error(Failure::input, "on 'other-node'", [&] { io::FolderLock{scratch.path()}; });
  is_alive = false;
  other.join();
  EXPECT_NO_THROW(io::FolderLock{scratch.path()});
}

}  // namespace
}  // namespace findgf::testing
