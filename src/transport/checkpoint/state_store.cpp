#include "transport/checkpoint/state_store.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <fstream>

#include "io/output.hpp"
#include "io/text_file.hpp"
#include "transport/checkpoint/old_fingerprints.hpp"

namespace findgf::transport {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t state_format = 2;
constexpr std::array<char, 8> state_magic{'f', 'i', 'n', 'd', 'g', 'f', 's', 't'};

struct StateHeader {
  std::array<char, 8> magic;
  std::uint64_t format;
  std::uint64_t facts_length;
  std::uint64_t ranks;
};
using Extent = std::array<Stretch, 2>;

template <class T>
bool read(std::istream& stream, std::span<T> values) {
  return static_cast<bool>(
      stream.read(reinterpret_cast<char*>(values.data()), static_cast<std::streamsize>(values.size_bytes())));
}

/// Whether the file ends with the CRC-32 of the rest.
bool is_sound(const fs::path& path) {
  std::ifstream stream(path, std::ios::binary);
  std::uint64_t left = fs::file_size(path);
  if (left < sizeof(StateHeader) + sizeof left) return false;
  left -= sizeof left;
  std::uint64_t crc = 0;
  for (std::vector<Bytef> chunk; left > 0; left -= chunk.size()) {
    chunk.resize(std::min<std::uint64_t>(left, 1 << 20));
    if (!read(stream, std::span(chunk))) return false;
    crc = crc32_z(crc, chunk.data(), chunk.size());
  }
  std::uint64_t stored = 0;
  return read(stream, std::span(&stored, 1)) && stored == crc;
}

StateHeader header_of(std::istream& stream, const fs::path& path) {
  StateHeader header{};
  if (!read(stream, std::span(&header, 1))) throw io::system_error("read", path);
  if (header.magic != state_magic || header.format < 1 || header.format > state_format)
    throw io::input_error(path, 0,
                          "the checkpoint is from a later release, or from a machine of another byte order");
  return header;
}

/// As CBOR; empty if the file is damaged.
std::vector<std::uint8_t> packed_facts(const fs::path& path) {
  if (!is_sound(path)) return {};
  std::ifstream stream(path, std::ios::binary);
  std::vector<std::uint8_t> packed(header_of(stream, path).facts_length);
  read(stream, std::span(packed));
  return packed;
}

}  // namespace

std::optional<io::Json> StateStore::facts_of(const fs::path& path) {
  const std::vector<std::uint8_t> packed = packed_facts(path);
  return packed.empty() ? std::nullopt : std::optional(io::Json::from_cbor(packed));
}

StateStore::StateStore(const Communicator& all, const RunOptions& options, Fingerprints fingerprints,
                       Fingerprints old)
    : all_(all),
      folder_(options.output / "checkpoint"),
      prefixes_{fmt::format("{:016x}", fingerprints.device), fmt::format("{:016x}", old.device)},
      jobs_{fingerprints.job, old.job},
      resumes_(options.resume) {
  if (!all.is_root()) return;
  std::error_code failure;
  fs::create_directories(folder_, failure);
  if (failure)
    throw Error(Failure::system, "cannot make the folder " + folder_.string() + ": " + failure.message());
}

void StateStore::require_own() const {
  if (!resumes_ || !all_.is_root()) return;
  bool has_others = false;
  for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
    const std::string name = entry.path().filename().string();
    if (name.starts_with(prefixes_[0]) || name.starts_with(prefixes_[1])) return;
    has_others = has_others || entry.path().extension() == ".state";
  }
  if (has_others) {
    throw io::input_error(folder_, 0,
                          "cannot resume: the input has changed since these checkpoints were written; "
                          "restore it, or leave out --resume");
  }
}

StateStore StateStore::at(const Bias& bias) const {
  Hash hash;
  hash.add<double>(bias.voltages);
  hash.add<double>(bias.mu);
  StateStore store = *this;
  for (std::string& prefix : store.prefixes_) prefix += fmt::format("-{:016x}", hash.value());
  return store;
}

fs::path StateStore::path_of(const std::string& name, bool is_old) const {
  return folder_ / (prefixes_[is_old ? 1 : 0] + "-" + name + ".state");
}

void StateStore::save(const std::string& name, const io::Json& facts,
                      std::span<const Block<const double>> tables) const {
  if (folder_.empty()) return;
  const fs::path partial = path_of(name).replace_extension(".partial");
  std::optional<io::OutputFile> file;
  std::uint64_t crc = 0;
  const auto write = [&](auto values) {
    if (!file || values.empty()) return;
    file->write({reinterpret_cast<const char*>(values.data()), values.size_bytes()});
    crc = crc32_z(crc, reinterpret_cast<const Bytef*>(values.data()), values.size_bytes());
  };
  if (all_.is_root()) file.emplace(partial);
  const std::vector<std::uint8_t> packed = io::Json::to_cbor(facts);
  const StateHeader header{state_magic, state_format, packed.size(), static_cast<std::uint64_t>(all_.size())};
  write(std::span(&header, 1));
  write(std::span(packed));
  for (const auto& [rows, columns, values] : tables) {
    const std::vector<Extent> extents = all_.all_gather(Extent{rows, columns});
    write(std::span(extents));
    all_.in_turn(values, write);
  }
  if (!file) return;
  const std::uint64_t sum = crc;
  write(std::span(&sum, 1));
  file->sync();
  if (std::rename(partial.c_str(), path_of(name).c_str()) != 0)
    throw io::system_error("write", path_of(name));
}

std::optional<StateStore::Found> StateStore::find(const std::string& name,
                                                  std::vector<std::string>& notes) const {
  if (!resumes_) return std::nullopt;
  const bool is_old = all_.any(all_.is_root() && !fs::exists(path_of(name)));
  const fs::path path = path_of(name, is_old);
  std::vector<std::uint8_t> packed;
  const bool is_there = all_.is_root() && fs::exists(path);
  if (is_there) packed = packed_facts(path);
  all_.broadcast(packed);
  if (!packed.empty() && is_old) notes.emplace_back(old_checkpoints_note);
  if (!packed.empty()) return Found{io::Json::from_cbor(packed), path, is_old};
  if (all_.any(is_there)) notes.push_back(path.string() + " is damaged, so its work is done again");
  return std::nullopt;
}

void StateStore::load(const Found& state, std::span<const Block<double>> tables) const {
  const fs::path& path = state.path;
  std::ifstream stream(path, std::ios::binary);
  const StateHeader header = header_of(stream, path);
  std::uint64_t offset = sizeof header + header.facts_length;
  const auto read_at = [&](std::uint64_t at, auto values) {
    if (!read(stream.seekg(static_cast<std::streamoff>(at)), values))
      throw Error(Failure::system, "cannot read " + path.string() + ": a rank sees only a part of it");
  };
  for (const auto& [rows, columns, values] : tables) {
    std::vector<Extent> extents(header.ranks);
    read_at(offset, std::span(extents));
    offset += extents.size() * sizeof(Extent);
    for (const auto& [stored_rows, stored_columns] : extents) {
      const Stretch some_rows = rows.within(stored_rows);
      const Stretch some = columns.within(stored_columns);
      for (std::int64_t row = some_rows.first; row < some_rows.end && some.size() > 0; ++row) {
        read_at(
            offset + sizeof(double) * ((row - stored_rows.first) * stored_columns.size() + some.first -
                                       stored_columns.first),
            values.subspan((row - rows.first) * columns.size() + some.first - columns.first, some.size()));
      }
      offset += sizeof(double) * stored_rows.size() * stored_columns.size();
    }
  }
  all_.agree();
}

}  // namespace findgf::transport
