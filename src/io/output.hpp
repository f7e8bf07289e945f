#pragma once

#include <filesystem>
#include <findgf/error.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/folder_lock.hpp"

namespace findgf::io {

/// An Error for the failed system call, as "cannot write file: cause".
Error system_error(const std::string& action, const std::filesystem::path& path);

/// A file that reports every failure, a full disk above all.
class OutputFile {
 public:
  enum class Mode { replace, append };
  explicit OutputFile(std::filesystem::path path, Mode mode = Mode::replace);
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;
  ~OutputFile();

  void write(std::string_view bytes);
  /// Returns once all is on the disk.
  void sync();

 private:
  std::filesystem::path path_;
  int descriptor_;
};

/// A folder whose results appear together or not at all. For one process.
class OutputFolder {
 public:
  /// Makes the folder, and fails now if it cannot be written to or another run is using it.
  explicit OutputFolder(std::filesystem::path path);
  OutputFolder(const OutputFolder&) = delete;
  OutputFolder& operator=(const OutputFolder&) = delete;
  ~OutputFolder();

  /// Where to write the file that commit() will give this name.
  std::filesystem::path stage(const std::string& name);
  void stage_text(const std::string& name, std::string_view text);
  void sync();
  /// Also removes `outdated`: files of an earlier run that this one has not replaced.
  void commit(const std::vector<std::string>& outdated = {});

 private:
  [[nodiscard]] std::filesystem::path temporary(const std::string& name) const;

  std::filesystem::path path_;
  std::optional<FolderLock> lock_;
  std::vector<std::filesystem::path> staged_;  // under their temporary names
  std::vector<std::string> names_;
};

}  // namespace findgf::io
