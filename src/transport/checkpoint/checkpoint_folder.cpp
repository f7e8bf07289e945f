#include "transport/checkpoint/checkpoint_folder.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

#include "io/text_file.hpp"

namespace findgf::transport {

namespace fs = std::filesystem;

CheckpointFolder::CheckpointFolder(const fs::path& output, Fingerprints fingerprints, Fingerprints old,
                                   bool resume)
    : folder_(output / "checkpoint"), fingerprints_(fingerprints), old_(old), resumes_(resume) {
  std::error_code failure;
  fs::create_directories(folder_, failure);
  if (failure)
    throw Error(Failure::system, "cannot make the folder " + folder_.string() + ": " + failure.message());
  for (const File& file : list()) run_ = std::max(run_, file.run + 1);
  fs::remove(finished_mark(fingerprints_.job), failure);
}

void CheckpointFolder::require_own() const {
  const std::vector<File> files = list();
  if (resumes_ && std::ranges::any_of(files, [](const File& file) { return file.of.job != 0; }) &&
      std::ranges::none_of(files, [&](const File& file) { return is_ours(file); })) {
    throw io::input_error(folder_, 0,
                          "cannot resume: the input has changed since these checkpoints were written; "
                          "restore it, or leave out --resume");
  }
}

fs::path CheckpointFolder::file_of(const fs::path& output, int run, int group) {
  return output / "checkpoint" / fmt::format("{}-{}.energies", run, group);
}

bool CheckpointFolder::has_old_files(const fs::path& output) {
  std::error_code missing;
  return std::ranges::any_of(
      fs::directory_iterator(output / "checkpoint", missing), [](const fs::directory_entry& entry) {
        return entry.path().extension() == ".energies" && RecordReader(entry.path()).is_old();
      });
}

std::vector<CheckpointFolder::File> CheckpointFolder::list() const {
  std::vector<File> files;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    const std::string name = entry.path().filename().string();
    int run = 0;
    if (!name.ends_with(".energies") ||
        std::from_chars(name.data(), name.data() + name.size(), run).ec != std::errc())
      continue;
    const RecordReader reader(entry.path());
    if (!reader.is_of_known_format() && resumes_) {
      throw io::input_error(
          entry.path(), 0, "the checkpoint is from a later release, or from a machine of another byte order");
    }
    Fingerprints of = reader.fingerprints();
    if (reader.is_old() && of.job == old_.job) of = fingerprints_;
    if (reader.is_old() && of.device == old_.device) of.device = fingerprints_.device;
    files.push_back({entry.path(), run, of, reader.is_old()});
  }
  std::ranges::sort(files, {}, &File::path);
  return files;
}

bool CheckpointFolder::is_ours(const File& file) const {
  return (file.of.job == fingerprints_.job || file.of.device == fingerprints_.device) &&
         (resumes_ || file.run == run_);
}

std::vector<fs::path> CheckpointFolder::files() const {
  std::vector<fs::path> paths;
  for (const File& file : list()) {
    if (is_ours(file)) paths.push_back(file.path);
  }
  return paths;
}

fs::path CheckpointFolder::finished_mark(std::uint64_t job) const {
  return folder_ / fmt::format("{:016x}.finished", job);
}

bool CheckpointFolder::is_unfinished_other(const File& file) const {
  return file.of.job != 0 && file.of.job != fingerprints_.job && !fs::exists(finished_mark(file.of.job));
}

std::optional<std::string> CheckpointFolder::note_on_others() const {
  if (std::ranges::none_of(list(),
                           [&](const File& file) { return is_unfinished_other(file) && !is_ours(file); }))
    return std::nullopt;
  return folder_.string() + " also has an unfinished sweep of another input, which is kept for --resume";
}

void CheckpointFolder::finish(std::span<const CheckpointFolder> with) const {
  for (const CheckpointFolder& other : with) io::OutputFile(finished_mark(other.fingerprints_.job)).sync();
  io::OutputFile(finished_mark(fingerprints_.job)).sync();
  std::vector<File> files = list();
  if (std::ranges::any_of(files, [&](const File& file) {
        return file.is_old && is_ours(file) && file.of.job == fingerprints_.job;
      }))
    io::OutputFile(finished_mark(old_.job)).sync();
  std::erase_if(files, [&](const File& file) {
    return is_ours(file) || is_unfinished_other(file) ||
           std::ranges::any_of(with, [&](const CheckpointFolder& other) { return other.is_ours(file); });
  });
  std::error_code ignored;
  for (const File& file : files) {
    fs::remove(file.path, ignored);
    if (file.of.job != fingerprints_.job) fs::remove(finished_mark(file.of.job), ignored);
  }
}

}  // namespace findgf::transport
