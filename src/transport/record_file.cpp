#include "transport/record_file.hpp"

#include <zlib.h>

#include <cstring>
#include <utility>

namespace findgf::transport {
namespace {

constexpr std::uint64_t format = 1;
constexpr std::array<char, 8> magic{'f', 'i', 'n', 'd', 'g', 'f', 'c', 'p'};
constexpr std::chrono::seconds sync_interval{5};
constexpr std::size_t chunk_bytes = std::size_t{1} << 20;
constexpr std::size_t word = sizeof(std::uint64_t);

struct Header {
  std::array<char, 8> magic;
  std::uint64_t format;
  std::uint64_t fingerprint;
};

struct Frame {
  std::uint64_t length;
  std::uint64_t checksum;
};

/// A payload begins with this. Five arrays follow, each after its count.
struct Scalars {
  std::int32_t index;
  std::int32_t open_channels;
  std::int32_t iterations;
  std::int32_t lost_digits;
  double broadening;
  double dos;
};
constexpr std::array spectra{&Record::transmission, &Record::currents};
constexpr std::array site_arrays{&Record::ldos, &Record::spectral_density, &Record::bond_currents};
constexpr std::size_t shortest_payload = sizeof(Scalars) + word * (spectra.size() + site_arrays.size());

template <class T>
std::span<std::byte> room_of(T& value) {
  return std::as_writable_bytes(std::span(&value, 1));
}

template <class T>
std::string_view text_of(std::span<const T> values) {
  return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}
template <class T>
std::string_view text_of(const T& value) {
  return text_of(std::span<const T>(&value, 1));
}

/// The CRC-32 of some bytes, which can be put together from those of their parts.
struct Checksum {
  std::uint64_t crc = 0;
  std::uint64_t length = 0;

  void add(std::string_view bytes) {
    if (!bytes.empty()) crc = crc32_z(crc, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size());
    length += bytes.size();
  }
  void add(const Checksum& next) {
    crc = crc32_combine(crc, next.crc, static_cast<z_off_t>(next.length));
    length += next.length;
  }
};

}  // namespace

RecordReader::RecordReader(std::filesystem::path path)
    : path_(std::move(path)), stream_(path_, std::ios::binary) {
  if (!stream_) throw io::system_error("read", path_);
  size_ = std::filesystem::file_size(path_);
  Header header{};
  if (!read_at(0, room_of(header)) || header.magic != magic) return;
  is_of_known_format_ = header.format == format;
  fingerprint_ = header.fingerprint;
}

bool RecordReader::read_at(std::uint64_t offset, std::span<std::byte> bytes) {
  stream_.clear();
  stream_.seekg(static_cast<std::streamoff>(offset));
  return static_cast<bool>(stream_.read(reinterpret_cast<char*>(bytes.data()), std::ssize(bytes)));
}

bool RecordReader::is_likely_length(std::uint64_t length, std::uint64_t offset) const {
  return length >= shortest_payload && length % word == 0 && length < size_ &&
         offset + sizeof(Frame) + length <= size_;
}

std::uint64_t RecordReader::try_record(std::uint64_t offset, Record& record, StoredArrays& stored) {
  Frame frame{};
  Scalars scalars{};
  const std::uint64_t start = offset + sizeof(Frame);
  if (!read_at(offset, room_of(frame)) || !is_likely_length(frame.length, offset) ||
      !read_at(start, room_of(scalars)))
    return 0;
  const std::uint64_t end = start + frame.length;
  std::array<StoredArrays::Array, spectra.size() + site_arrays.size()> arrays;
  std::uint64_t at = start + sizeof(Scalars);
  for (StoredArrays::Array& array : arrays) {
    array.offset = at + word;
    if (array.offset > end || !read_at(at, room_of(array.count)) || array.count > (end - array.offset) / word)
      return 0;
    at = array.offset + word * array.count;
  }
  if (at != end) return 0;
  Checksum checksum;
  std::string chunk;
  for (at = start; at < end; at += chunk.size()) {
    chunk.resize(std::min<std::uint64_t>(chunk_bytes, end - at));
    if (!read_at(at, std::as_writable_bytes(std::span(chunk)))) return 0;
    checksum.add(chunk);
  }
  if (checksum.crc != frame.checksum) return 0;
  record = {scalars.index, scalars.open_channels, scalars.iterations, scalars.broadening, scalars.dos};
  record.lost_digits = scalars.lost_digits;
  for (std::size_t k = 0; k < spectra.size(); ++k)
    record.*spectra[k] = read(arrays[k], {0, static_cast<std::int64_t>(arrays[k].count)});
  std::copy(arrays.begin() + spectra.size(), arrays.end(), stored.arrays.begin());
  return end;
}

/// Damage may have added or taken any number of bytes, so every offset is tried.
std::uint64_t RecordReader::next_likely_record(std::uint64_t offset) {
  constexpr std::size_t window = 4096;
  std::array<std::byte, window + word> bytes{};
  for (; offset + sizeof(Frame) + shortest_payload <= size_; offset += window) {
    const std::size_t count = std::min<std::uint64_t>(bytes.size(), size_ - offset);
    if (!read_at(offset, std::span(bytes).first(count))) break;
    for (std::size_t k = 0; k + word <= count; ++k) {
      std::uint64_t length = 0;
      std::memcpy(&length, &bytes[k], word);
      if (is_likely_length(length, offset + k)) return offset + k;
    }
  }
  return size_;
}

int RecordReader::each_record(const std::function<void(const Record&, const StoredArrays&)>& visit) {
  int damaged = 0;
  bool is_lost = false;
  Record record;
  StoredArrays stored;
  for (std::uint64_t offset = sizeof(Header); offset < size_;) {
    const std::uint64_t end = try_record(offset, record, stored);
    if (end > 0) {
      damaged += is_lost ? 1 : 0;
      visit(record, stored);
    }
    is_lost = end == 0;
    offset = is_lost ? next_likely_record(offset + 1) : end;
  }
  return damaged;
}

std::vector<double> RecordReader::read(const StoredArrays::Array& array, Stretch part) {
  std::vector<double> values(array.count == 0 ? 0 : part.size());
  if (values.empty()) return values;
  if (static_cast<std::uint64_t>(part.end) > array.count ||
      !read_at(array.offset + word * part.first, std::as_writable_bytes(std::span(values)))) {
    throw Error(Failure::system,
                "cannot read " + path_.string() + ": it has changed, or a rank sees only a part of it");
  }
  return values;
}

RecordWriter::RecordWriter(const Communicator& group, const std::filesystem::path& path,
                           std::uint64_t fingerprint)
    : group_(group) {
  if (group.is_root()) file_.emplace(path).write(text_of(Header{magic, format, fingerprint}));
}

void RecordWriter::append(const Record& record) {
  std::string head(text_of(Scalars{record.index, record.open_channels, record.iterations, record.lost_digits,
                                   record.broadening, record.dos}));
  for (const auto array : spectra)
    head.append(text_of<std::uint64_t>((record.*array).size())).append(text_of(std::span(record.*array)));
  std::array<Checksum, site_arrays.size()> mine;
  for (std::size_t k = 0; k < mine.size(); ++k) mine[k].add(text_of(std::span(record.*site_arrays[k])));
  std::array<Checksum, site_arrays.size()> whole;
  for (const auto& parts : group_.collect(mine)) {
    for (std::size_t k = 0; k < whole.size(); ++k) whole[k].add(parts[k]);
  }
  Checksum checksum;
  checksum.add(head);
  for (const Checksum& array : whole) {
    checksum.add(text_of(array.length / word));
    checksum.add(array);
  }
  // Small records go to the file in one piece.
  std::string pending = std::string(text_of(Frame{checksum.length, checksum.crc})) + head;
  for (std::size_t k = 0; k < whole.size(); ++k) {
    pending += text_of(whole[k].length / word);
    if (whole[k].length == 0) continue;
    group_.in_turn<double>(record.*site_arrays[k], [&](std::span<const double> values) {
      pending += text_of(values);
      if (file_ && pending.size() >= chunk_bytes) file_->write(std::exchange(pending, {}));
    });
  }
  if (!file_) return;
  file_->write(pending);
  if (std::chrono::steady_clock::now() - synced_ >= sync_interval) sync();
}

void RecordWriter::sync() {
  if (file_) file_->sync();
  synced_ = std::chrono::steady_clock::now();
}

}  // namespace findgf::transport
