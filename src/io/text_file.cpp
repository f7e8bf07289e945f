#include "io/text_file.hpp"

#include <zlib.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <system_error>
#include <utility>

namespace findgf::io {
namespace {

using namespace std::string_view_literals;

constexpr std::size_t usual_read = std::size_t{1} << 16;
constexpr std::size_t longest_line = std::size_t{1} << 28;

void append_utf8(std::string& text, std::uint32_t code) {
  if (code < 0x80) return text.push_back(static_cast<char>(code));
  const unsigned tail = code < 0x800 ? 1 : (code < 0x10000 ? 2 : 3);
  text.push_back(static_cast<char>((0xFF80U >> tail) | (code >> (6 * tail))));
  for (unsigned k = tail; k-- > 0;) text.push_back(static_cast<char>(0x80U | ((code >> (6 * k)) & 0x3FU)));
}

void refuse_other_formats(const std::filesystem::path& path, std::string_view start) {
  struct Format {
    std::string_view magic;
    const char* name;
  };
  constexpr const char* as_text = "; write it as text, a matrix with scipy.io.mmwrite";
  for (const Format& format :
       {Format{"\x93NUMPY", "NumPy's .npy, which serves only for tables"},
        Format{"PK\3\4", "a zip archive, such as .npz or .xlsx"}, Format{"\x89HDF", "HDF5 or NetCDF"},
        Format{"CDF\1", "NetCDF"}, Format{"CDF\2", "NetCDF"}, Format{"MATLAB 5", "a MATLAB file"},
        Format{"MATLAB 7", "a MATLAB file"}, Format{"\xD0\xCF\x11\xE0", "an Office file, such as .xls"}}) {
    if (start.starts_with(format.magic))
      throw input_error(path, 0, std::string("this is ") + format.name + as_text);
  }
  for (const Format& format : {Format{"BZh91AY", "bzip2"},
                               Format{"\xFD"
                                      "7zXZ",
                                      "xz"},
                               Format{"\x28\xB5\x2F\xFD", "zstd"}}) {
    if (start.starts_with(format.magic))
      throw input_error(path, 0,
                        std::string("this is packed with ") + format.name + "; unpack it, or use gzip");
  }
  if (path.extension() == ".TSHS" || path.extension() == ".HSX")
    throw input_error(path, 0,
                      std::string("this is one of SIESTA's binary files, which sisl reads") + as_text);
}

std::int64_t count_lines(std::string_view text) {
  // Narrow sums let the compiler compare a whole vector of bytes at a time.
  constexpr std::size_t stretch = 240;
  std::int64_t lines = 0;
  for (std::size_t at = 0; at < text.size(); at += stretch) {
    std::uint8_t some = 0;
    for (const char c : text.substr(at, stretch)) some += c == '\n' ? 1 : 0;
    lines += some;
  }
  return lines;
}

}  // namespace

Error input_error(const std::filesystem::path& file, std::int64_t line, const std::string& cause) {
  return {Failure::input, file.string() + (line > 0 ? ":" + std::to_string(line) : "") + ": " + cause};
}

TextFile::TextFile(std::filesystem::path path) : path_(std::move(path)), file_(nullptr, gzclose) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path_, ignored)) throw error("this is a folder, not a file");
  file_.reset(gzopen(path_.c_str(), "rb"));
  if (!file_) throw error("cannot be opened: " + std::generic_category().message(errno));
}

void TextFile::detect_encoding(std::string& raw) {
  struct Mark {
    std::string_view bytes;
    std::size_t unit;
    bool big_endian;
  };
  unit_ = 1;
  for (const Mark& mark :
       {Mark{"\xFF\xFE\0\0"sv, 4, false}, Mark{"\0\0\xFE\xFF"sv, 4, true}, Mark{"\xFF\xFE", 2, false},
        Mark{"\xFE\xFF", 2, true}, Mark{"\xEF\xBB\xBF", 1, false}}) {
    if (!raw.starts_with(mark.bytes)) continue;
    while (raw.starts_with(mark.bytes)) raw.erase(0, mark.bytes.size());
    unit_ = mark.unit;
    big_endian_ = mark.big_endian;
    return;
  }
  // Every file that we read starts with an ASCII character.
  if (raw.size() >= 2 && (raw[0] == 0) != (raw[1] == 0)) {
    unit_ = 2;
    big_endian_ = raw[0] == 0;
  }
}

void TextFile::transcode(std::string& raw) {
  undecoded_ += raw;
  raw.clear();
  const auto unit_at = [&](std::size_t at) {
    std::uint32_t code = 0;
    for (std::size_t k = 0; k < unit_; ++k) {
      code = code << 8U | static_cast<unsigned char>(undecoded_[at + (big_endian_ ? k : unit_ - 1 - k)]);
    }
    return code;
  };
  std::size_t at = 0;
  for (; at + unit_ <= undecoded_.size(); at += unit_) {
    std::uint32_t code = unit_at(at);
    if (unit_ == 2 && code >= 0xD800 && code < 0xDC00) {
      if (at + 4 > undecoded_.size()) break;
      code = 0x10000 + ((code & 0x3FFU) << 10U) + (unit_at(at += 2) & 0x3FFU);
    }
    append_utf8(raw, code);
  }
  undecoded_.erase(0, at);
}

void TextFile::unify_line_ends(std::string& text) {
  if (!after_return_ && text.find('\r') == std::string::npos) return;
  std::size_t end = 0;
  for (const char c : text) {
    if (c != '\n' || !after_return_) text[end++] = c == '\r' ? '\n' : c;
    after_return_ = c == '\r';
  }
  text.resize(end);
}

bool TextFile::fill(std::size_t bytes) {
  if (ended_) return false;
  text_.erase(0, std::exchange(start_, 0));
  if (text_.size() > longest_line) throw input_error(path_, lines_read_ + 1, "the line is over 256 MB long");
  std::string raw(bytes, '\0');
  const int count = gzread(file_.get(), raw.data(), static_cast<unsigned>(bytes));
  int status = Z_OK;
  gzerror(file_.get(), &status);
  if (status == Z_ERRNO)
    throw Error(Failure::system, path_.string() + ": " + std::generic_category().message(errno));
  if (status != Z_OK) throw input_error(path_, 0, "the gzip data is cut short or damaged");
  raw.resize(count);
  ended_ = raw.size() < bytes;
  bytes_read_ += count;
  if (limit_source_ != nullptr && bytes_read_ > most_bytes_) {
    throw input_error(path_, 0,
                      "the file has over " + std::to_string(std::llround(most_bytes_ / 1e6)) +
                          " MB of text, which is more than " + limit_source_);
  }
  if (unit_ == 0) refuse_other_formats(path_, raw);
  if (unit_ == 0) detect_encoding(raw);
  if (unit_ > 1) transcode(raw);
  unify_line_ends(raw);
  if (text_.empty()) {
    text_ = std::move(raw);
  } else {
    text_ += raw;
  }
  if (!ended_) return true;
  while (!text_.empty() && (text_.back() == '\x1A' || text_.back() == '\0'))
    text_.pop_back();  // DOS's end, or padding
  if (!text_.empty() && text_.back() != '\n') text_.push_back('\n');
  return true;
}

std::string TextFile::read_lines(std::size_t bytes) {
  fill(std::max(bytes, usual_read));
  while (text_.find('\n', start_) == std::string::npos && fill(std::max(usual_read, text_.size()))) continue;
  const std::size_t end = text_.rfind('\n') + 1;
  std::string rest = text_.substr(std::max(end, start_));
  text_.resize(end);
  text_.erase(0, std::exchange(start_, 0));
  lines_read_ += count_lines(text_);
  return std::exchange(text_, std::move(rest));
}

bool TextFile::read_line(std::string_view& line) {
  std::size_t end = 0;
  while ((end = text_.find('\n', start_)) == std::string::npos) {
    if (!fill(std::max(usual_read, text_.size() - start_))) return false;
  }
  line = std::string_view(text_).substr(start_, end - start_);
  start_ = end + 1;
  ++lines_read_;
  return true;
}

std::string TextFile::read_rest() {
  std::string text;
  for (std::string lines; !(lines = read_lines(usual_read)).empty();) text += lines;
  return text;
}

void TextFile::expect_at_most(double bytes, const char* source) {
  constexpr double for_comments = 16e6;
  most_bytes_ = bytes + for_comments;
  limit_source_ = source;
}

}  // namespace findgf::io
