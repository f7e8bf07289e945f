#pragma once

#include <condition_variable>
#include <filesystem>
#include <mutex>
#include <thread>

namespace findgf::io {

/// Keeps other runs out of a folder while it lives, and no longer: a killed run leaves nothing that stands in
/// the way.
///
/// The system's lock on a file does that wherever all nodes share locks. Some cluster file systems have none,
/// or one for each node, so the holder also rewrites the file every second. A run from another node that
/// finds it written watches it for a few seconds.
class FolderLock {
 public:
  /// Throws if another run is alive in the folder.
  explicit FolderLock(const std::filesystem::path& folder);
  FolderLock(const FolderLock&) = delete;
  FolderLock& operator=(const FolderLock&) = delete;
  ~FolderLock();

 private:
  /// Returns whether the file system has locks.
  bool open_locked();
  void require_no_pulse(bool has_locks) const;
  void beat(long count) const;
  void start_beating();
  [[noreturn]] void refuse() const;

  std::filesystem::path path_;
  std::string host_;
  int descriptor_ = -1;
  std::mutex mutex_;
  std::condition_variable ended_;
  bool is_ending_ = false;
  std::thread heart_;
};

}  // namespace findgf::io
