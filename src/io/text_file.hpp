#pragma once

#include <cstdint>
#include <filesystem>
#include <findgf/error.hpp>
#include <memory>
#include <string>
#include <string_view>

struct gzFile_s;

namespace findgf::io {

/// An Error about bad input, as "file:line: cause". A line of 0 is left out.
Error input_error(const std::filesystem::path& file, std::int64_t line, const std::string& cause);

/// Reads text however it was saved: gzipped or not, UTF-16 or UTF-32 or any superset of ASCII, with any line
/// ending. What comes out has '\n' after every line, and no byte-order mark.
class TextFile {
 public:
  explicit TextFile(std::filesystem::path path);

  /// From now on the file is refused once it has given 16 MB more than `bytes`, which is what `source` ("its
  /// header accounts for"). A small gzip can hold gigabytes.
  void expect_at_most(double bytes, const char* source);

  /// All that is left.
  std::string read_rest();
  /// Whole lines, about `bytes` of them; nothing at the end of the file.
  std::string read_lines(std::size_t bytes);
  /// The next line without its end, valid until the next call. False at the end of the file.
  bool read_line(std::string_view& line);

  [[nodiscard]] std::int64_t lines_read() const { return lines_read_; }
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  /// About the line last read.
  [[nodiscard]] Error error(const std::string& cause) const { return input_error(path_, lines_read_, cause); }

 private:
  bool fill(std::size_t bytes);
  void detect_encoding(std::string& raw);
  void transcode(std::string& raw);
  void unify_line_ends(std::string& text);

  std::filesystem::path path_;
  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
  std::string text_;
  std::size_t start_ = 0;  // of what is unread in `text_`
  std::string undecoded_;
  std::size_t unit_ = 0;  // bytes in a code unit, once known
  bool big_endian_ = false;
  bool after_return_ = false;
  bool ended_ = false;
  std::int64_t lines_read_ = 0;
  double bytes_read_ = 0;
  double most_bytes_ = 0;
  const char* limit_source_ = nullptr;
};

}  // namespace findgf::io
