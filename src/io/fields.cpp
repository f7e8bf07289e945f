#include "io/fields.hpp"

#include <algorithm>

namespace findgf::io {

std::string quoted(std::string_view text) {
  constexpr std::size_t longest = 40;
  std::string shown(text.substr(0, longest));
  std::replace_if(
      shown.begin(), shown.end(), [](unsigned char c) { return c < ' ' || c == 0x7F; }, '?');
  return "'" + shown + (text.size() > longest ? "...'" : "'");
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

double parse_real(std::string_view word) {
  constexpr std::string_view typeset_minus = "\xE2\x88\x92";
  std::string text = lower_case(word);
  for (std::size_t at = 0; (at = text.find(typeset_minus)) != std::string::npos;) {
    text.replace(at, typeset_minus.size(), "-");
  }
  if (text.starts_with('+') && !text.starts_with("+-")) text.erase(0, 1);
  std::replace(text.begin(), text.end(), 'd', 'e');
  // Fortran drops the letter before an exponent of three digits.
  if (const std::size_t sign = text.find_last_of("+-"); sign != std::string::npos && sign > 0 &&
                                                        sign + 4 == text.size() && text.find('.') < sign &&
                                                        text[sign - 1] != 'e') {
    text.insert(sign, "e");
  }
  double value = 0;
  const auto [next, status] = fast_float::from_chars(text.data(), text.data() + text.size(), value);
  if (status == std::errc::invalid_argument || next != text.data() + text.size()) {
    const bool has_comma = text.find(',') != std::string::npos;
    throw BadLine(quoted(word) + " is not a number" + (has_comma ? " (the decimal mark is a point)" : ""));
  }
  if (!std::isfinite(value)) throw BadLine(quoted(word) + " is not a finite number");
  return value;
}

std::string_view Fields::word() {
  const char* first = at_;
  while (at_ != end_ && blank_length() == 0) ++at_;
  const std::string_view found(first, at_ - first);
  skip_blanks();
  return found;
}

std::string_view Fields::required(const char* what) {
  if (done()) throw BadLine(std::string("the line ends before ") + what);
  return word();
}

std::int64_t Fields::unusual_integer(const char* what) {
  const std::string_view text = required(what);
  const double value = parse_real(text);
  if (value != std::floor(value))
    throw BadLine(std::string(what) + " is " + quoted(text) + ", not a whole number");
  constexpr double beyond_any_limit = 4e18;
  return static_cast<std::int64_t>(std::clamp(value, -beyond_any_limit, beyond_any_limit));
}

}  // namespace findgf::io
