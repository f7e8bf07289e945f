#pragma once

#include <chrono>
#include <functional>

#include "io/output.hpp"
#include "transport/record.hpp"

namespace findgf::transport {

/// The finished energies of a sweep: one file for each group of each run, only ever appended to.
class Checkpoints {
 public:
  Checkpoints(const std::filesystem::path& output, std::uint64_t fingerprint);

  /// Looks at what earlier runs have left, and returns a number for this one. With `resume` it takes over
  /// their files, and refuses if those are all of another input. For one process.
  int begin(bool resume);
  [[nodiscard]] std::filesystem::path file_of(int run, int group) const;

  /// Visits the whole records of this run and of those taken over. An energy may come more than once.
  void replay(const std::function<void(const Record&)>& visit) const;
  /// Removes the other files.
  void prune() const;

 private:
  struct File {
    std::filesystem::path path;
    int run;
    std::uint64_t fingerprint;
  };
  [[nodiscard]] std::vector<File> list() const;
  [[nodiscard]] bool is_ours(const File& file) const {
    return file.fingerprint == fingerprint_ && file.run >= first_run_;
  }

  std::filesystem::path folder_;
  std::uint64_t fingerprint_;
  int first_run_ = 0;
};

class CheckpointWriter {
 public:
  CheckpointWriter(const std::filesystem::path& path, std::uint64_t fingerprint);
  void append(const Record& record);
  void sync() { file_.sync(); }

 private:
  io::OutputFile file_;
  std::chrono::steady_clock::time_point synced_ = std::chrono::steady_clock::now();
};

}  // namespace findgf::transport
