#pragma once

#include <fast_float/fast_float.h>

#include <cmath>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>

namespace findgf::io {

/// What is wrong with a line. The reader adds the file and the line's number.
struct BadLine : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A user's text for a message: in quotes, short, and with no control characters.
std::string quoted(std::string_view text);

std::string lower_case(std::string_view text);

/// A finite number as C or Fortran write it. Throws BadLine.
double parse_real(std::string_view word);

/// Takes a line apart at blanks. Throws BadLine.
class Fields {
 public:
  explicit Fields(std::string_view line) : at_(line.data()), end_(at_ + line.size()) { skip_blanks(); }

  [[nodiscard]] bool empty() const { return at_ == end_; }
  /// Whether nothing is left but a comment.
  [[nodiscard]] bool done() const { return empty() || *at_ == '%' || *at_ == '#'; }

  std::string_view word();

  double real(const char* what) {
    double value = 0;
    const auto [next, status] = fast_float::from_chars(at_, end_, value);
    if (status != std::errc() || !std::isfinite(value) || !ends_field(next))
      return parse_real(required(what));
    at_ = next;
    skip_blanks();
    return value;
  }

  /// Also takes 3.0 and 3e0, as numpy.savetxt writes indices.
  std::int64_t integer(const char* what) {
    constexpr int most_digits = 18;
    std::int64_t value = 0;
    const char* next = at_;
    for (; next != end_ && next - at_ < most_digits && *next >= '0' && *next <= '9'; ++next) {
      value = 10 * value + (*next - '0');
    }
    if (next == at_ || !ends_field(next)) return unusual_integer(what);
    at_ = next;
    skip_blanks();
    return value;
  }

 private:
  static bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\f' || c == '\v'; }
  [[nodiscard]] bool ends_field(const char* next) const { return next == end_ || is_blank(*next); }
  /// The bytes of a blank here, which may be a no-break space in UTF-8 or Latin-1.
  [[nodiscard]] int blank_length() const {
    if (is_blank(*at_) || *at_ == '\xA0') return 1;
    return *at_ == '\xC2' && at_ + 1 != end_ && at_[1] == '\xA0' ? 2 : 0;
  }
  void skip_blanks() {
    while (at_ != end_ && blank_length() > 0) at_ += blank_length();
  }
  std::string_view required(const char* what);
  std::int64_t unusual_integer(const char* what);

  const char* at_;
  const char* end_;
};

}  // namespace findgf::io
