#pragma once

// One checkpoint file, of format 1: see docs/transport.md.

#include <array>
#include <chrono>
#include <fstream>
#include <functional>

#include "io/output.hpp"
#include "transport/record.hpp"
#include "transport/stretch.hpp"

namespace findgf::transport {

/// Where a record's arrays over sites and bonds lie in its file.
struct StoredArrays {
  enum Which { ldos, spectral_density, bond_currents };
  struct Array {
    std::uint64_t offset = 0;
    std::uint64_t count = 0;
  };
  std::array<Array, 3> arrays{};
};

class RecordReader {
 public:
  explicit RecordReader(std::filesystem::path path);

  /// Of the input; 0 if the file was torn in its header, and so belongs to nobody.
  [[nodiscard]] std::uint64_t fingerprint() const { return fingerprint_; }
  [[nodiscard]] bool is_of_known_format() const { return is_of_known_format_; }

  /// Visits the whole records, without their arrays over sites and bonds. Returns how many damaged stretches
  /// it has passed over; a torn end is none.
  int each_record(const std::function<void(const Record&, const StoredArrays&)>& visit);
  /// Nothing if the array is empty.
  std::vector<double> read(const StoredArrays::Array& array, Stretch part);

 private:
  /// The end of the record that begins at `offset`, or 0 if none does.
  std::uint64_t try_record(std::uint64_t offset, Record& record, StoredArrays& stored);
  std::uint64_t next_likely_record(std::uint64_t offset);
  [[nodiscard]] bool is_likely_length(std::uint64_t length, std::uint64_t offset) const;
  bool read_at(std::uint64_t offset, std::span<std::byte> bytes);

  std::filesystem::path path_;
  std::ifstream stream_;
  std::uint64_t size_ = 0;
  std::uint64_t fingerprint_ = 0;
  bool is_of_known_format_ = true;
};

/// A group's file, which its first rank writes. Every call is collective.
class RecordWriter {
 public:
  RecordWriter(const Communicator& group, const std::filesystem::path& path, std::uint64_t fingerprint);
  void append(const Record& record);
  void sync();

 private:
  const Communicator& group_;
  std::optional<io::OutputFile> file_;
  std::chrono::steady_clock::time_point synced_ = std::chrono::steady_clock::now();
};

}  // namespace findgf::transport
