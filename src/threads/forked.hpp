#pragma once

#include <unistd.h>

#include <atomic>
#include <fstream>
#include <sstream>

namespace findgf::threads {

/// Whether this process is a fork that has not become another program. GCC's OpenMP runtime would then wait
/// for the threads of its parent, if any library there has used it.
inline bool is_forked() {
  static std::atomic<pid_t> known_to_be_whole = 0;
  if (const pid_t whole = known_to_be_whole; whole != 0) return whole != getpid();
  std::string line;
  std::getline(std::ifstream("/proc/self/stat"), line);
  std::istringstream fields(line.substr(line.rfind(')') + 1));
  std::string skipped;
  for (int field = 3; field < 9; ++field) fields >> skipped;
  constexpr unsigned fork_without_exec = 0x40;
  if (unsigned flags = 0; fields >> flags && (flags & fork_without_exec) != 0) return true;
  known_to_be_whole = getpid();
  return false;
}

}  // namespace findgf::threads
