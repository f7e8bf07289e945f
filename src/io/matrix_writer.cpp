#include "io/matrix_writer.hpp"

#include <algorithm>
#include <charconv>

#include "io/output.hpp"
#include "threads/loops.hpp"

namespace findgf::io {
namespace {

constexpr std::size_t entries_per_piece = 1 << 15;
constexpr std::size_t longest_entry = 80;

/// The shortest digits that read back exactly.
char* append(char* at, double value) {
  constexpr int longest_number = 24;
  return std::to_chars(at, at + longest_number, value, std::chars_format::scientific).ptr;
}

void format(const Coordinates& at, std::span<const Complex> values, std::size_t first, std::string& text) {
  const std::size_t last = std::min(values.size(), first + entries_per_piece);
  text.resize(longest_entry * (last - first));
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
    // While the threads format one round of pieces, one of them writes the last.
    const int width = threads::width();
    std::vector<std::string> made(width);
    std::vector<std::string> waiting(width);
    const std::size_t round = width * entries_per_piece;
    for (std::size_t first = 0; first < values.size() + round; first += round, made.swap(waiting)) {
      threads::each_seated(width + 1, width, [&](int k, int /*seat*/) {
        if (k > 0)
          return format(at, values, std::min(values.size(), first + (k - 1) * entries_per_piece),
                        made[k - 1]);
        for (const std::string& piece : waiting) {
          if (!piece.empty()) comm.is_root() ? file->write(piece) : pieces.push_back(piece);
        }
      });
    }
    text.resize(longest_entry * entries_per_piece);
  });
  const std::vector<std::size_t> counts = comm.all_gather(pieces.size());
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
      } catch (...) {
        error = parallel::current_error();
      }
    }
  }
  comm.agree(error);
}

}  // namespace findgf::io
