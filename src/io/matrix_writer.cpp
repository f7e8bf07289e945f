#include "io/matrix_writer.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>

#include "io/output.hpp"

namespace findgf::io {
namespace {

constexpr std::size_t entries_per_piece = 1 << 15;
constexpr std::size_t longest_line = 80;

constexpr auto digit_pairs = [] {
  std::array<std::array<char, 2>, 100> pairs{};
  for (int k = 0; k < 100; ++k) pairs[k] = {static_cast<char>('0' + k / 10), static_cast<char>('0' + k % 10)};
  return pairs;
}();

void put_eight_digits(char* at, std::uint32_t number) {
  for (const std::uint32_t pair :
       {number / 1000000, number / 10000 % 100, number / 100 % 100, number % 100}) {
    std::memcpy(at, digit_pairs[pair].data(), 2);
    at += 2;
  }
}

/// The shortest digits that read back exactly, padded to 17. Finding the digits is most of a file's time, and
/// fmt's way is the fastest at hand by far, but has no public form that keeps the exponent.
char* append(char* at, double value) {
  constexpr std::uint64_t e8 = 100'000'000;
  if (!std::isfinite(value)) return fmt::format_to(at, "{}", value);
  *at = '-';
  at += std::signbit(value) ? 1 : 0;
  const auto decimal = fmt::detail::dragonbox::to_decimal(std::abs(value));
  std::uint64_t digits = decimal.significand;
  int exponent = decimal.exponent;
  for (; digits != 0 && digits < e8 * e8; digits *= 10) --exponent;
  exponent = digits == 0 ? 0 : exponent + 16;
  at[0] = static_cast<char>('0' + digits / (e8 * e8));
  at[1] = '.';
  put_eight_digits(at + 2, digits / e8 % e8);
  put_eight_digits(at + 10, digits % e8);
  at[18] = 'e';
  at[19] = exponent < 0 ? '-' : '+';
  at += 20;
  exponent = std::abs(exponent);
  if (exponent >= 100) *at++ = static_cast<char>('0' + exponent / 100);
  std::memcpy(at, digit_pairs[exponent % 100].data(), 2);
  return at + 2;
}

void format(const Coordinates& at, std::span<const Complex> values, std::size_t first, std::string& text) {
  const std::size_t last = std::min(values.size(), first + entries_per_piece);
  text.resize(longest_line * (last - first));
  char* next = text.data();
  for (std::size_t k = first; k < last; ++k) {
    for (const Index index : {at.rows[k], at.cols[k]}) {
      next = std::to_chars(next, next + 10, index).ptr;
      *next++ = ' ';
    }
    next = append(next, values[k].real());
    *next++ = ' ';
    next = append(next, values[k].imag());
    *next++ = '\n';
  }
  text.resize(next - text.data());
}

}  // namespace

void write_matrix_market(const parallel::Communicator& comm, const std::filesystem::path& path, Index size,
                         const Coordinates& at, std::span<const Complex> values) {
  const std::int64_t total = comm.reduced<std::int64_t>(std::ssize(values), MPI_SUM);
  std::optional<OutputFile> file;
  std::vector<std::string> pieces;
  std::string text;
  comm.together([&] {
    if (comm.is_root()) {
      file.emplace(path).write("%%MatrixMarket matrix coordinate complex general\n" + std::to_string(size) +
                               " " + std::to_string(size) + " " + std::to_string(total) + "\n");
    }
    for (std::size_t first = 0; first < values.size(); first += entries_per_piece) {
      format(at, values, first, text);
      comm.is_root() ? file->write(text) : pieces.push_back(text);
    }
    text.resize(longest_line * entries_per_piece);
  });
  const std::vector<std::size_t> counts = comm.collect(pieces.size());
  for (const std::string& piece : pieces) {
    MPI_Ssend(piece.data(), static_cast<int>(piece.size()), MPI_CHAR, 0, 0, comm.get());
  }
  std::optional<Error> error;
  for (int rank = 1; rank < comm.size() && comm.is_root(); ++rank) {
    for (std::size_t k = 0; k < counts[rank]; ++k) {
      MPI_Status status;
      MPI_Recv(text.data(), static_cast<int>(text.size()), MPI_CHAR, rank, 0, comm.get(), &status);
      int length = 0;
      MPI_Get_count(&status, MPI_CHAR, &length);
      try {
        if (!error) file->write(std::string_view(text).substr(0, length));
      } catch (const Error& failure) {
        error = failure;
      }
    }
  }
  comm.agree(error);
}

}  // namespace findgf::io
