// Format 1 is laid out in docs/stability.md.

#include "transport/checkpoint.hpp"

#include <fmt/core.h>
#include <zlib.h>

#include <algorithm>
#include <charconv>
#include <fstream>

#include "io/text_file.hpp"
#include "parallel/archive.hpp"

// Without Boost's class information the bytes do not depend on its version.
BOOST_CLASS_IMPLEMENTATION(findgf::transport::Record, boost::serialization::object_serializable)
BOOST_CLASS_TRACKING(findgf::transport::Record, boost::serialization::track_never)

namespace findgf::transport {

template <class Archive>
void serialize(Archive& archive, Record& r, unsigned /*version*/) {
  parallel::all_as_bytes(archive, r.index, r.open_channels, r.iterations, r.lost_digits, r.broadening, r.dos,
                         r.transmission, r.currents, r.ldos, r.spectral_density, r.bond_currents);
}

namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t format = 1;
constexpr std::array<char, 8> magic{'f', 'i', 'n', 'd', 'g', 'f', 'c', 'p'};
constexpr std::chrono::seconds sync_interval{5};

struct Header {
  std::array<char, 8> magic;
  std::uint64_t format;
  std::uint64_t fingerprint;
};

struct Frame {
  std::uint64_t length;
  std::uint64_t checksum;
};

template <class T>
std::string bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof(T)};
}

template <class T>
bool read_into(std::istream& stream, T& value) {
  return static_cast<bool>(stream.read(reinterpret_cast<char*>(&value), sizeof(T)));
}

std::uint64_t checksum_of(const std::string& bytes) {
  return crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
}

}  // namespace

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
    std::ifstream stream(entry.path(), std::ios::binary);
    if (!stream) throw io::system_error("read", entry.path());
    Header header{};
    // A file that was torn in its header belongs to nobody.
    if (!read_into(stream, header) || header.magic != magic) header = {magic, format, 0};
    if (header.format != format && first_run_ == 0) {
      throw io::input_error(
          entry.path(), 0, "the checkpoint is from a later release, or from a machine of another byte order");
    }
    files.push_back({entry.path(), run, header.fingerprint});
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
                          "cannot resume: the input has changed since these checkpoints were written");
  }
  int run = 1;
  for (const File& file : files) run = std::max(run, file.run + 1);
  first_run_ = resume ? 1 : run;
  return run;
}

void Checkpoints::replay(const std::function<void(const Record&)>& visit) const {
  for (const File& file : list()) {
    if (!is_ours(file)) continue;
    const std::uintmax_t size = fs::file_size(file.path);
    std::ifstream stream(file.path, std::ios::binary);
    stream.seekg(sizeof(Header));
    std::string payload;
    for (Frame frame{}; read_into(stream, frame) && frame.length > 0 && frame.length < size;) {
      payload.resize(frame.length);
      if (!stream.read(payload.data(), std::ssize(payload))) break;
      if (checksum_of(payload) != frame.checksum) continue;
      Record record;
      parallel::unpack(payload, record);
      visit(record);
    }
  }
}

void Checkpoints::prune() const {
  std::error_code ignored;
  for (const File& file : list()) {
    if (!is_ours(file)) fs::remove(file.path, ignored);
  }
}

CheckpointWriter::CheckpointWriter(const fs::path& path, std::uint64_t fingerprint) : file_(path) {
  file_.write(bytes_of(Header{magic, format, fingerprint}));
}

void CheckpointWriter::append(const Record& record) {
  const std::string payload = parallel::pack(record);
  file_.write(bytes_of(Frame{payload.size(), checksum_of(payload)}) + payload);
  if (std::chrono::steady_clock::now() - synced_ < sync_interval) return;
  file_.sync();
  synced_ = std::chrono::steady_clock::now();
}

}  // namespace findgf::transport
