#pragma once

#include "transport/record_file.hpp"

namespace findgf::transport {

/// The finished energies of a sweep: one file for each group of each run, only ever appended to.
class Checkpoints {
 public:
  Checkpoints(const std::filesystem::path& output, std::uint64_t fingerprint);

  [[nodiscard]] std::filesystem::path file_of(int run, int group) const;

  // The rest is for one process.

  /// Looks at what earlier runs have left, and returns a number for this one. With `resume` it takes over
  /// their files, and refuses if those are all of another input.
  int begin(bool resume);
  /// The files of this run and of those taken over. An energy may be in them more than once.
  [[nodiscard]] std::vector<std::filesystem::path> files() const;
  /// Says so if the folder has another input's unfinished sweep, which stays as it is.
  [[nodiscard]] std::optional<std::string> note_on_others() const;
  /// Marks this input as finished, and removes the files that nobody can need: those of its earlier attempts,
  /// and of other inputs that have finished.
  void finish() const;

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
  [[nodiscard]] bool is_unfinished_other(const File& file) const;
  [[nodiscard]] std::filesystem::path finished_mark(std::uint64_t fingerprint) const;

  std::filesystem::path folder_;
  std::uint64_t fingerprint_;
  int first_run_ = 0;
};

}  // namespace findgf::transport
