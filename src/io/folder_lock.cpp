#include "io/folder_lock.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <fstream>

#include "io/fields.hpp"
#include "io/output.hpp"

namespace findgf::io {
namespace {

constexpr std::chrono::seconds pulse{1};
constexpr int pulses_awaited = 5;

#ifdef F_OFD_SETLK
constexpr int set_lock = F_OFD_SETLK;  // which also holds between threads
#else
constexpr int set_lock = F_SETLK;
#endif

std::string host_name() {
  std::array<char, 128> name{};
  gethostname(name.data(), name.size() - 1);
  return name.data();
}

/// Opens the file anew, which is when a network file system looks for changes.
std::string holder_in(const std::filesystem::path& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return line;
}

}  // namespace

FolderLock::FolderLock(const std::filesystem::path& folder) : path_(folder / ".lock"), host_(host_name()) {
  try {
    require_no_pulse(open_locked());
    beat(0);
    start_beating();
  } catch (...) {
    if (descriptor_ >= 0) close(descriptor_);
    throw;
  }
}

FolderLock::~FolderLock() {
  {
    const std::lock_guard lock(mutex_);
    is_ending_ = true;
  }
  ended_.notify_one();
  heart_.join();
  unlink(path_.c_str());
  close(descriptor_);
}

bool FolderLock::open_locked() {
  while (true) {
    descriptor_ = open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (descriptor_ < 0) throw system_error("write in the folder", path_.parent_path());
    struct flock whole {};
    whole.l_type = F_WRLCK;
    const bool is_locked = fcntl(descriptor_, set_lock, &whole) == 0;
    if (!is_locked && (errno == EACCES || errno == EAGAIN)) refuse();
    // The last holder may have removed the file between our opening and locking it.
    struct stat opened {};
    struct stat named {};
    if (fstat(descriptor_, &opened) != 0) throw system_error("write in the folder", path_.parent_path());
    if (stat(path_.c_str(), &named) == 0 && named.st_ino == opened.st_ino) return is_locked;
    close(descriptor_);
  }
}

void FolderLock::require_no_pulse(bool has_locks) const {
  const std::string holder = holder_in(path_);
  if (holder.empty() || (has_locks && holder.starts_with(host_ + ' '))) return;
  constexpr int looks_in_a_pulse = 4;
  for (int look = 0; look < looks_in_a_pulse * pulses_awaited; ++look) {
    std::this_thread::sleep_for(std::chrono::milliseconds(pulse) / looks_in_a_pulse);
    if (holder_in(path_) != holder) refuse();
  }
}

void FolderLock::refuse() const {
  const std::string holder = holder_in(path_);
  throw Error(Failure::input,
              "another run is writing in " + path_.parent_path().string() +
                  (holder.empty() ? "" : ", on " + io::quoted(holder.substr(0, holder.find(' ')))) +
                  "; wait for it to end, or choose another folder");
}

void FolderLock::beat(long count) const {
  std::array<char, 256> line{};
  const int length =
      std::snprintf(line.data(), line.size(), "%s %ld %12ld\n", host_.c_str(), long{getpid()}, count);
  // A full disk shows in the results, with their names.
  if (pwrite(descriptor_, line.data(), length, 0) == length && count > 0) fdatasync(descriptor_);
}

/// The thread starts with all signals blocked, so that the host's go where they went before.
void FolderLock::start_beating() {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  try {
    heart_ = std::thread([this] {
      std::unique_lock lock(mutex_);
      for (long count = 1; !ended_.wait_for(lock, pulse, [this] { return is_ending_; }); ++count) beat(count);
    });
  } catch (...) {
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
    throw;
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

}  // namespace findgf::io
