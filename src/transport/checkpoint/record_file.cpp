#include "transport/checkpoint/record_file.hpp"

#include <zlib.h>

#include <cstring>
#include <utility>

namespace findgf::transport {
namespace {

constexpr std::uint64_t present_format = 6;
constexpr std::array<char, 8> magic{'f', 'i', 'n', 'd', 'g', 'f', 'c', 'p'};
constexpr std::chrono::seconds sync_interval{5};
constexpr std::size_t chunk_bytes = std::size_t{1} << 20;
constexpr std::size_t word = sizeof(std::uint64_t);

/// Formats 2 and 3 have each added a word after this: the device's fingerprint, and the records' parts.
struct Header {
  std::array<char, 8> magic;
  std::uint64_t format;
  std::uint64_t job;
};

struct Frame {
  std::uint64_t length;
  std::uint64_t checksum;
};

/// A payload begins with this. Its arrays follow, each after its count.
struct Head {
  Point point;
  Scalars scalars;
};
static_assert(sizeof(Head) == 21 * word, "a change here needs a new format");
/// Formats 2 and 3 have only the beginnings of its two parts.
constexpr std::size_t point_of_format_2 = 3 * word;
constexpr std::size_t scalars_of_format_2 = 11 * word;
struct HeadOfFormat1 {
  std::int32_t index;
  std::int32_t open_channels;
  std::int32_t iterations;
  std::int32_t lost_digits;
  double shift;
  double dos;
};
constexpr std::array lead_arrays = Record::lead_arrays;
constexpr std::array site_arrays = Record::site_arrays;
/// How many of each, by format.
constexpr std::array<std::size_t, present_format + 1> lead_array_count{0, 2, 3, 3, 4, 4, lead_arrays.size()};
constexpr std::array<std::size_t, present_format + 1> site_array_count{0, 3, 6, 6, 7, 11, site_arrays.size()};
constexpr std::size_t shortest_payload =
    sizeof(HeadOfFormat1) + word * (lead_array_count[1] + site_array_count[1]);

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

RecordReader::RecordReader(std::filesystem::path path, std::span<const double> energies)
    : path_(std::move(path)), energies_(energies), stream_(path_, std::ios::binary) {
  if (!stream_) throw io::system_error("read", path_);
  size_ = std::filesystem::file_size(path_);
  Header header{};
  std::uint64_t device = 0;
  if (!read_at(0, room_of(header)) || header.magic != magic ||
      (header.format >= 2 && !read_at(sizeof header, room_of(device))) ||
      (header.format >= 3 && !read_at(sizeof header + word, room_of(parts_))))
    return;
  format_ = header.format;
  fingerprints_ = {device, header.job};
}

bool RecordReader::is_of_known_format() const {
  return format_ >= 1 && format_ <= present_format;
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

std::size_t RecordReader::head_bytes() const {
  return format_ == 1  ? sizeof(HeadOfFormat1)
         : format_ < 4 ? point_of_format_2 + scalars_of_format_2
                       : sizeof(Head);
}

bool RecordReader::read_head(std::uint64_t offset, Record& record) {
  if (format_ != 1) {
    const std::size_t point = format_ < 4 ? point_of_format_2 : sizeof(Point);
    return read_at(offset, room_of(record.point).first(point)) &&
           read_at(offset + point, room_of(record.scalars).first(head_bytes() - point));
  }
  HeadOfFormat1 head{};
  if (!read_at(offset, room_of(head)) || head.index < 0 || head.index >= std::ssize(energies_)) return false;
  record = {{energies_[head.index]},
            {1.0 * head.open_channels, 1.0 * head.iterations, 1.0 * head.lost_digits, head.shift, head.dos}};
  return true;
}

std::optional<RecordReader::Outline> RecordReader::outline_at(std::uint64_t offset) {
  if (!is_of_known_format()) return std::nullopt;
  Frame frame{};
  Outline outline;
  std::uint64_t at = offset + sizeof(Frame);
  if (!read_at(offset, room_of(frame)) || !is_likely_length(frame.length, offset) ||
      !read_head(at, outline.record))
    return std::nullopt;
  const std::uint64_t end = outline.end = at + frame.length;
  outline.checksum = frame.checksum;
  outline.arrays.resize(lead_array_count.at(format_) + site_array_count.at(format_));
  at += head_bytes();
  for (Array& array : outline.arrays) {
    array.offset = at + word;
    if (array.offset > end || !read_at(at, room_of(array.count)) || array.count > (end - array.offset) / word)
      return std::nullopt;
    at = array.offset + word * array.count;
  }
  return at == end ? std::optional(std::move(outline)) : std::nullopt;
}

std::uint64_t RecordReader::checksum_of(std::uint64_t first, std::uint64_t end) {
  Checksum checksum;
  std::string chunk;
  for (; first < end; first += chunk.size()) {
    chunk.resize(std::min<std::uint64_t>(chunk_bytes, end - first));
    if (read_at(first, std::as_writable_bytes(std::span(chunk)))) checksum.add(chunk);
  }
  return checksum.crc;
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

int RecordReader::each_record(const std::function<void(const Point&, std::uint64_t)>& visit) {
  int damaged = 0;
  bool is_lost = false;
  for (std::uint64_t offset = sizeof(Header) + std::min<std::uint64_t>(format_ - 1, 2) * word;
       offset < size_;) {
    const std::optional<Outline> outline = outline_at(offset);
    if (!outline || checksum_of(offset + sizeof(Frame), outline->end) != outline->checksum) {
      is_lost = true;
      offset = next_likely_record(offset + 1);
      continue;
    }
    damaged += std::exchange(is_lost, false) ? 1 : 0;
    visit(outline->record.point, std::exchange(offset, outline->end));
  }
  return damaged;
}

Record RecordReader::read(std::uint64_t offset, const Share& share) {
  const auto changed = [&] {
    return Error(Failure::system,
                 "cannot read " + path_.string() + ": it has changed, or a rank sees only a part of it");
  };
  std::optional<Outline> outline = outline_at(offset);
  if (!outline) throw changed();
  const std::size_t whole = lead_array_count.at(format_);
  for (std::size_t k = 0; k < outline->arrays.size(); ++k) {
    const auto [start, count] = outline->arrays[k];
    const auto member = k < whole ? lead_arrays[k] : site_arrays[k - whole];
    Stretch part = k < whole ? Stretch() : share.*Record::site_items[k - whole];
    if (k >= whole && Record::has_parts(Record::site_items[k - whole]) &&
        outline->record.point.kind != Point::contour) {
      part = part.times(std::min(parts_, count));
    }
    if (k < whole || count == 0) part = {0, static_cast<std::int64_t>(count)};
    std::vector<double>& values = outline->record.*member;
    values.resize(part.size());
    if (static_cast<std::uint64_t>(part.end) > count ||
        !read_at(start + word * part.first, std::as_writable_bytes(std::span(values))))
      throw changed();
  }
  return std::move(outline->record);
}

RecordWriter::RecordWriter(const Communicator& group, const std::filesystem::path& path,
                           Fingerprints fingerprints, std::uint64_t parts)
    : group_(group) {
  if (group.is_root())
    file_.emplace(path).write(std::string(text_of(Header{magic, present_format, fingerprints.job}))
                                  .append(text_of(fingerprints.device))
                                  .append(text_of(parts)));
}

void RecordWriter::append(const Record& record) {
  std::string head(text_of(Head{record.point, record.scalars}));
  for (const auto array : lead_arrays)
    head.append(text_of<std::uint64_t>((record.*array).size())).append(text_of(std::span(record.*array)));
  std::array<Checksum, site_arrays.size()> mine;
  for (std::size_t k = 0; k < mine.size(); ++k) mine[k].add(text_of(std::span(record.*site_arrays[k])));
  std::array<Checksum, site_arrays.size()> whole;
  for (const auto& parts : group_.all_gather(mine)) {
    for (std::size_t k = 0; k < whole.size(); ++k) whole[k].add(parts[k]);
  }
  Checksum checksum;
  checksum.add(head);
  for (const Checksum& array : whole) {
    checksum.add(text_of(array.length / word));
    checksum.add(array);
  }
  // Small records go to the file in one piece.
  std::string pending(text_of(Frame{checksum.length, checksum.crc}));
  pending += head;
  for (std::size_t k = 0; k < whole.size(); ++k) {
    pending += text_of(whole[k].length / word);
    if (whole[k].length == 0) continue;
    group_.in_turn<double>(record.*site_arrays[k], [&](std::span<const double> values) {
      pending += text_of(values);
      if (file_ && pending.size() >= chunk_bytes) {
        file_->write(pending);
        pending.clear();
      }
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
