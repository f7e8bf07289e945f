#pragma once

#include "transport/checkpoint/record_file.hpp"

namespace findgf::transport {

/// The checkpoint files in an output folder: one for each group of each run, only ever appended to. For one
/// process.
class CheckpointFolder {
 public:
  /// Looks at what earlier runs have left. With `resume` it takes over their files for this device.
  /// `old` are the fingerprints that formats 1 and 2 have for the same job.
  CheckpointFolder(const std::filesystem::path& output, Fingerprints fingerprints, Fingerprints old,
                   bool resume);

  /// Refuses to resume if all files are of another device.
  void require_own() const;

  static bool has_old_files(const std::filesystem::path& output);
  static std::filesystem::path file_of(const std::filesystem::path& output, int run, int group);

  /// A number that no earlier run has.
  [[nodiscard]] int run() const { return run_; }
  /// The files of this run and those taken over. A point may be in them more than once.
  [[nodiscard]] std::vector<std::filesystem::path> files() const;
  /// Says so if the folder has another job's unfinished sweep, which stays as it is.
  [[nodiscard]] std::optional<std::string> note_on_others() const;
  /// Marks this job as finished, and removes the files that nobody can need: those of its earlier attempts,
  /// and of other jobs that have finished. The jobs that it goes `with` finish too, and stay.
  void finish(std::span<const CheckpointFolder> with) const;

 private:
  struct File {
    std::filesystem::path path;
    int run;
    Fingerprints of;  ///< as the present format would have them, if they are ours
    bool is_old;
  };
  [[nodiscard]] std::vector<File> list() const;
  [[nodiscard]] bool is_ours(const File& file) const;
  [[nodiscard]] bool is_unfinished_other(const File& file) const;
  [[nodiscard]] std::filesystem::path finished_mark(std::uint64_t job) const;

  std::filesystem::path folder_;
  Fingerprints fingerprints_;
  Fingerprints old_;
  bool resumes_;
  int run_ = 1;
};

}  // namespace findgf::transport
