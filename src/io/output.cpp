#include "io/output.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

namespace findgf::io {

namespace fs = std::filesystem;

Error system_error(const std::string& action, const fs::path& path) {
  return {Failure::system,
          "cannot " + action + " " + path.string() + ": " + std::generic_category().message(errno)};
}

OutputFile::OutputFile(fs::path path, Mode mode)
    : path_(std::move(path)),
      descriptor_(open(path_.c_str(),
                       O_WRONLY | O_CREAT | O_CLOEXEC | (mode == Mode::append ? O_APPEND : O_TRUNC), 0666)) {
  if (descriptor_ < 0) throw system_error("write", path_);
}

OutputFile::~OutputFile() {
  close(descriptor_);
}

void OutputFile::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor_, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) throw system_error("write", path_);
    bytes.remove_prefix(std::max<ssize_t>(written, 0));
  }
#ifdef SYNC_FILE_RANGE_WRITE
  sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE);  // lets the disk work while we do
#endif
}

void OutputFile::sync() {
  if (fsync(descriptor_) != 0 && errno != EINVAL) throw system_error("write", path_);
}

OutputFolder::OutputFolder(fs::path path) : path_(std::move(path)) {
  if (path_.empty()) throw Error(Failure::input, "the name of the output folder is empty");
  std::error_code failure;
  fs::create_directories(path_, failure);
  if (failure)
    throw Error(Failure::system, "cannot make the folder " + path_.string() + ": " + failure.message());
  lock_.emplace(path_);
  // What a killed run was writing.
  for (const fs::directory_entry& entry : fs::directory_iterator(path_, failure)) {
    const std::string name = entry.path().filename().string();
    if (name.starts_with('.') && name.ends_with(".partial")) fs::remove(entry.path(), failure);
  }
  const fs::path probe = temporary("probe");
  try {
    OutputFile(probe).write("\n");
  } catch (const Error& error) {
    fs::remove(probe, failure);
    const std::string what = error.what();
    throw Error(Failure::system,
                "cannot write in the folder " + path_.string() + what.substr(what.rfind(':')));
  }
  fs::remove(probe, failure);
}

OutputFolder::~OutputFolder() {
  std::error_code ignored;
  for (const fs::path& file : staged_) fs::remove(file, ignored);
}

fs::path OutputFolder::temporary(const std::string& name) const {
  return path_ / ("." + name + "." + std::to_string(getpid()) + ".partial");
}

fs::path OutputFolder::stage(const std::string& name) {
  names_.push_back(name);
  return staged_.emplace_back(temporary(name));
}

void OutputFolder::stage_text(const std::string& name, std::string_view text) {
  OutputFile(stage(name)).write(text);
}

void OutputFolder::sync() {
  for (const fs::path& file : staged_) OutputFile(file, OutputFile::Mode::append).sync();
}

void OutputFolder::commit(const std::vector<std::string>& outdated) {
  sync();
  std::error_code ignored;
  for (const std::string& name : names_) {
    if (fs::is_directory(path_ / name, ignored)) {
      throw Error(Failure::system, "cannot write " + (path_ / name).string() + ": it is a folder");
    }
  }
  for (const std::string& name : outdated) {
    if (std::ranges::find(names_, name) == names_.end()) fs::remove(path_ / name, ignored);
  }
  for (const std::string& name : names_) {
    if (std::rename(temporary(name).c_str(), (path_ / name).c_str()) != 0)
      throw system_error("write", path_ / name);
  }
  staged_.clear();
  names_.clear();
}

}  // namespace findgf::io
