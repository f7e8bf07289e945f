#include "transport/checkpoint.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

#include "io/text_file.hpp"

namespace findgf::transport {

namespace fs = std::filesystem;

Checkpoints::Checkpoints(const fs::path& output, std::uint64_t fingerprint)
    : folder_(output / "checkpoint"), fingerprint_(fingerprint) {}

fs::path Checkpoints::file_of(int run, int group) const {
  return folder_ / fmt::format("{}-{}.energies", run, group);
}

std::vector<Checkpoints::File> Checkpoints::list() const {
  std::vector<File> files;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    const std::string name = entry.path().filename().string();
    int run = 0;
    if (!name.ends_with(".energies") ||
        std::from_chars(name.data(), name.data() + name.size(), run).ec != std::errc())
      continue;
    const RecordReader reader(entry.path());
    if (!reader.is_of_known_format() && first_run_ == 0) {
      throw io::input_error(
          entry.path(), 0, "the checkpoint is from a later release, or from a machine of another byte order");
    }
    files.push_back({entry.path(), run, reader.fingerprint()});
  }
  std::sort(files.begin(), files.end(), [](const File& a, const File& b) { return a.path < b.path; });
  return files;
}

int Checkpoints::begin(bool resume) {
  std::error_code failure;
  fs::create_directories(folder_, failure);
  if (failure)
    throw Error(Failure::system, "cannot make the folder " + folder_.string() + ": " + failure.message());
  first_run_ = resume ? 0 : 1;
  const std::vector<File> files = list();
  const auto any = [&](auto holds) { return std::any_of(files.begin(), files.end(), holds); };
  if (resume && any([](const File& file) { return file.fingerprint != 0; }) &&
      !any([&](const File& file) { return is_ours(file); })) {
    throw io::input_error(folder_, 0,
                          "cannot resume: the input has changed since these checkpoints were written; "
                          "restore it, or leave out --resume");
  }
  int run = 1;
  for (const File& file : files) run = std::max(run, file.run + 1);
  first_run_ = resume ? 1 : run;
  fs::remove(finished_mark(fingerprint_), failure);
  return run;
}

std::vector<fs::path> Checkpoints::files() const {
  std::vector<fs::path> paths;
  for (const File& file : list()) {
    if (is_ours(file)) paths.push_back(file.path);
  }
  return paths;
}

fs::path Checkpoints::finished_mark(std::uint64_t fingerprint) const {
  return folder_ / fmt::format("{:016x}.finished", fingerprint);
}

bool Checkpoints::is_unfinished_other(const File& file) const {
  return file.fingerprint != 0 && file.fingerprint != fingerprint_ &&
         !fs::exists(finished_mark(file.fingerprint));
}

std::optional<std::string> Checkpoints::note_on_others() const {
  if (std::ranges::none_of(list(), [&](const File& file) { return is_unfinished_other(file); }))
    return std::nullopt;
  return folder_.string() + " also has an unfinished sweep of another input, which is kept for --resume";
}

void Checkpoints::finish() const {
  io::OutputFile(finished_mark(fingerprint_)).sync();
  std::vector<File> files = list();
  std::erase_if(files, [&](const File& file) { return is_ours(file) || is_unfinished_other(file); });
  std::error_code ignored;
  for (const File& file : files) {
    fs::remove(file.path, ignored);
    if (file.fingerprint != fingerprint_) fs::remove(finished_mark(file.fingerprint), ignored);
  }
}

}  // namespace findgf::transport
