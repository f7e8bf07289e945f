#pragma once

// One checkpoint file: see docs/checkpoints.md.

#include <chrono>
#include <fstream>
#include <functional>

#include "io/output.hpp"
#include "transport/checkpoint/fingerprint.hpp"
#include "transport/observables/record.hpp"

namespace findgf::transport {

/// Reads every format.
class RecordReader {
 public:
  /// Format 1 names a point by its place in the job's sorted `energies`.
  explicit RecordReader(std::filesystem::path path, std::span<const double> energies = {});

  /// Both are 0 if the file was torn in its header, and so belongs to nobody. Format 1 has no `device`.
  [[nodiscard]] Fingerprints fingerprints() const { return fingerprints_; }
  [[nodiscard]] std::uint64_t format() const { return format_; }
  [[nodiscard]] bool is_of_known_format() const;
  /// So that its fingerprints are old_fingerprints().
  [[nodiscard]] bool is_old() const { return format_ < 3; }

  /// Visits the whole records' points and offsets. Returns how many damaged stretches it has passed over; a
  /// torn end is none.
  int each_record(const std::function<void(const Point&, std::uint64_t)>& visit);
  Record read(std::uint64_t offset, const Share& share);

 private:
  struct Array {
    std::uint64_t offset = 0;
    std::uint64_t count = 0;
  };
  /// A record without its arrays, and where those lie.
  struct Outline {
    Record record;
    std::vector<Array> arrays;
    std::uint64_t checksum = 0;
    std::uint64_t end = 0;
  };
  std::optional<Outline> outline_at(std::uint64_t offset);
  [[nodiscard]] std::size_t head_bytes() const;
  bool read_head(std::uint64_t offset, Record& record);
  std::uint64_t checksum_of(std::uint64_t first, std::uint64_t end);
  std::uint64_t next_likely_record(std::uint64_t offset);
  [[nodiscard]] bool is_likely_length(std::uint64_t length, std::uint64_t offset) const;
  bool read_at(std::uint64_t offset, std::span<std::byte> bytes);

  std::filesystem::path path_;
  std::span<const double> energies_;
  std::ifstream stream_;
  std::uint64_t size_ = 0;
  std::uint64_t format_ = 1;
  std::uint64_t parts_ = 1;
  Fingerprints fingerprints_;
};

/// A group's file, which its first rank writes. Every call is collective.
class RecordWriter {
 public:
  RecordWriter(const Communicator& group, const std::filesystem::path& path, Fingerprints fingerprints,
               std::uint64_t parts);
  void append(const Record& record);
  void sync();

 private:
  const Communicator& group_;
  std::optional<io::OutputFile> file_;
  std::chrono::steady_clock::time_point synced_ = std::chrono::steady_clock::now();
};

}  // namespace findgf::transport
