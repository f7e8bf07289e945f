#include "io/matrix_market.hpp"

#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>

#include "io/fields.hpp"
#include "io/matrix_header.hpp"
#include "threads/loops.hpp"

namespace findgf::io {
namespace {

using parallel::Communicator;

constexpr std::size_t round_bytes = std::size_t{4} << 20;
constexpr std::size_t largest_share_bytes = std::size_t{1} << 20;
constexpr double agreement = 1e-12;

class Reader {
 public:
  Reader(const Communicator& comm, const std::filesystem::path& path, Expect expect)
      : comm_(comm), path_(path) {
    comm.together([&] {
      if (!comm.is_root()) return;
      header_ = read_header(file_.emplace(path), expect);
      constexpr double bytes_in_a_long_line = 400;
      file_->expect_at_most(bytes_in_a_long_line * static_cast<double>(header_.entries),
                            "its size line accounts for");
    });
    comm.broadcast_bytes(std::as_writable_bytes(std::span(&header_, 1)), 0);
    share_ = {header_.rows, header_.cols, header_.field == MatrixHeader::pattern};
    const auto likely =
        static_cast<std::size_t>(header_.likely_entries / comm.size()) * (is_general() ? 1 : 2);
    comm.together([&] {
      share_.rows.reserve(likely);
      share_.cols.reserve(likely);
      share_.values.reserve(likely);
    });
  }

  MatrixShare read() && {
    std::int64_t total = 0;
    while (scatter_lines()) {
      const std::size_t before = share_.values.size();
      comm_.together([&] { parse_in_parts(); });
      const std::vector<std::int64_t> counts = comm_.all_gather<std::int64_t>(share_.values.size() - before);
      const std::int64_t first = std::accumulate(counts.begin(), counts.begin() + comm_.rank(), total);
      total = std::accumulate(counts.begin(), counts.end(), total);
      // Parsing again finds the first line too many.
      if (total > header_.entries)
        comm_.together([&] { parse({text_, line_before_}, header_.entries - first, share_, lines_); });
      if (header_.is_array) place_in_array(before, first);
    }
    comm_.together([&] {
      if (!comm_.is_root() || total == header_.entries) return;
      throw file_->error("the file is cut short: it has " + std::to_string(total) + " of the " +
                         std::to_string(header_.entries) + " entries that its size line promises");
    });
    if (!is_general()) complete_triangles();
    return std::move(share_);
  }

 private:
  [[nodiscard]] bool is_general() const { return header_.kind == MatrixHeader::general; }

  bool scatter_lines() {
    std::vector<std::string> parts(comm_.size());
    std::vector<std::int64_t> lines_before(comm_.size());
    comm_.together([&] {
      for (int rank = 0; rank < comm_.size() && comm_.is_root(); ++rank) {
        lines_before[rank] = file_->lines_read();
        parts[rank] = file_->read_lines(std::min(largest_share_bytes, round_bytes / comm_.size()) *
                                        std::min(threads::width(), 16));
      }
    });
    comm_.broadcast(lines_before);
    line_before_ = lines_before[comm_.rank()];
    if (!comm_.any(!parts[0].empty())) return false;
    text_ = std::exchange(parts[0], {});
    const std::vector<char> dealt = comm_.all_to_all<char>(parts);
    text_.append(dealt.data(), dealt.size());
    return true;
  }

  /// Whole lines.
  struct Text {
    std::string_view lines;
    std::int64_t line_before;
  };

  void parse_in_parts() {
    constexpr double least_bytes = 1 << 15;
    const int count = threads::pieces_for(static_cast<double>(text_.size()) / least_bytes);
    if (count == 1) return parse({text_, line_before_}, header_.entries, share_, lines_);
    const auto start = [&](int k) { return k == 0 ? 0 : text_.find('\n', text_.size() * k / count - 1) + 1; };
    const auto lines = [&](int k) {
      return std::string_view(text_).substr(start(k), start(k + 1) - start(k));
    };
    std::vector<std::int64_t> before(count + 1, line_before_);
    threads::each(count, [&](int k) { before[k + 1] = std::ranges::count(lines(k), '\n'); });
    std::partial_sum(before.begin(), before.end(), before.begin());
    parts_.resize(count);
    threads::each(count, [&](int k) {
      parse({lines(k), before[k]}, header_.entries, parts_[k].share, parts_[k].lines);
    });
    const auto move = [](auto& from, auto& to) {
      to.insert(to.end(), from.begin(), from.end());
      from.clear();
    };
    threads::each(2, [&](int list) {
      for (Part& part : parts_) {
        if (list == 0) {
          move(part.share.values, share_.values);
          continue;
        }
        move(part.share.rows, share_.rows);
        move(part.share.cols, share_.cols);
        move(part.lines, lines_);
      }
    });
  }

  void parse(Text text, std::int64_t room, MatrixShare& share, std::vector<std::int64_t>& lines) const {
    std::int64_t line = text.line_before;
    try {
      for (std::size_t at = 0; at < text.lines.size();) {
        const std::size_t end = text.lines.find('\n', at);
        Fields fields(text.lines.substr(at, end - at));
        at = end + 1;
        ++line;
        while (!fields.done()) {
          if (room-- <= 0) {
            throw BadLine("there are more than the " + std::to_string(header_.entries) +
                          " entries that the size line promises");
          }
          parse_entry(fields, share);
          if (!is_general()) lines.push_back(line);
          if (!header_.is_array && !fields.done()) {
            throw BadLine("the line has more numbers than the banner's kind of entry takes: " +
                          quoted(fields.word()));
          }
        }
      }
    } catch (const BadLine& bad) {
      throw input_error(path_, line, bad.what());
    }
  }

  static Index index(Fields& fields, const char* what, Index count) {
    const std::int64_t value = fields.integer(what);
    if (value >= 1 && value <= count) return static_cast<Index>(value - 1);
    throw BadLine(std::string(what) + " " + std::to_string(value) + " is out of the range 1 to " +
                  std::to_string(count));
  }

  void parse_entry(Fields& fields, MatrixShare& share) const {
    if (!header_.is_array) {
      share.rows.push_back(index(fields, "the row index", header_.rows));
      share.cols.push_back(index(fields, "the column index", header_.cols));
    }
    const double re = share_.is_pattern ? 1 : fields.real("the value");
    share.values.emplace_back(re,
                              header_.field == MatrixHeader::complex ? fields.real("the imaginary part") : 0);
  }

  /// Gives the values from `begin` on their places, and drops the zeros.
  void place_in_array(std::size_t begin, std::int64_t ordinal) {
    const auto top = [&](Index col) {
      return is_general() ? 0 : col + (header_.kind == MatrixHeader::skew ? 1 : 0);
    };
    std::size_t kept = begin;
    for (std::size_t k = begin; k < share_.values.size(); ++k, ++ordinal) {
      while (ordinal >= column_start_ + header_.rows - top(column_))
        column_start_ += header_.rows - top(column_++);
      if (share_.values[k] == 0.0) continue;
      share_.rows.push_back(top(column_) + static_cast<Index>(ordinal - column_start_));
      share_.cols.push_back(column_);
      if (!is_general()) lines_[kept] = lines_[k];
      share_.values[kept++] = share_.values[k];
    }
    share_.values.resize(kept);
    if (!is_general()) lines_.resize(kept);
  }

  void complete_triangles() {
    bool below = false;
    bool above = false;
    double largest = 0;
    for (std::size_t k = 0; k < share_.values.size(); ++k) {
      below = below || share_.rows[k] > share_.cols[k];
      above = above || share_.rows[k] < share_.cols[k];
      largest = std::max({largest, std::abs(share_.values[k].real()), std::abs(share_.values[k].imag())});
    }
    tolerance_ = agreement * comm_.reduced(largest, MPI_MAX);
    comm_.together([&] {
      for (std::size_t k = 0; k < share_.values.size() && !share_.is_pattern; ++k) {
        if (share_.rows[k] != share_.cols[k]) continue;
        Complex& value = share_.values[k];
        if (std::abs(value - header_.reflected(value)) > tolerance_) {
          throw input_error(path_, lines_[k],
                            header_.kind == MatrixHeader::skew
                                ? "the diagonal of a skew-symmetric matrix must be zero"
                                : "the diagonal of a Hermitian matrix must be real");
        }
        value = 0.5 * value + 0.5 * header_.reflected(value);
      }
    });
    if (comm_.any(below) && comm_.any(above)) merge_triangles();
    comm_.together([&] {
      for (std::size_t k = 0, count = share_.values.size(); k < count; ++k) {
        if (share_.rows[k] == share_.cols[k]) continue;
        share_.rows.push_back(share_.cols[k]);
        share_.cols.push_back(share_.rows[k]);
        share_.values.push_back(header_.reflected(share_.values[k]));
      }
    });
  }

  /// Brings each entry and its mirror image to one rank, which checks them and keeps one.
  void merge_triangles() {
    struct Folded {
      Index row;
      Index col;
      std::int64_t line;  // negative for an entry from above the diagonal
      Complex value;
    };
    std::vector<std::vector<Folded>> out(comm_.size());
    comm_.together([&] {
      for (std::size_t k = 0; k < share_.values.size(); ++k) {
        const auto [col, row] = std::minmax(share_.rows[k], share_.cols[k]);
        const bool above = row != share_.rows[k];
        out[row % comm_.size()].push_back({row, col, above ? -lines_[k] : lines_[k],
                                           above ? header_.reflected(share_.values[k]) : share_.values[k]});
      }
    });
    share_ = {share_.row_count, share_.col_count, share_.is_pattern};
    std::vector<Folded> all = comm_.all_to_all<Folded>(out);
    std::sort(all.begin(), all.end(), [](const Folded& a, const Folded& b) {
      return std::tie(a.row, a.col, a.line) < std::tie(b.row, b.col, b.line);
    });
    comm_.together([&] {
      for (auto first = all.begin(), next = first; first != all.end(); first = next) {
        Complex below = 0;
        Complex above = 0;
        for (; next != all.end() && next->row == first->row && next->col == first->col; ++next) {
          (next->line < 0 ? above : below) += next->value;
        }
        const std::int64_t last_line = (next - 1)->line;
        if (first->line < 0 && last_line > 0 && !share_.is_pattern && std::abs(above - below) > tolerance_) {
          throw input_error(path_, std::max(-first->line, last_line),
                            "this entry disagrees with its mirror image on line " +
                                std::to_string(std::min(-first->line, last_line)) +
                                ", against the banner's symmetry");
        }
        share_.rows.push_back(first->row);
        share_.cols.push_back(first->col);
        share_.values.push_back(last_line > 0 ? below : above);
      }
    });
  }

  const Communicator& comm_;
  const std::filesystem::path& path_;
  std::optional<TextFile> file_;
  MatrixHeader header_;
  MatrixShare share_;
  std::vector<std::int64_t> lines_;  // of each entry, unless the matrix is general
  struct alignas(64) Part {
    MatrixShare share;
    std::vector<std::int64_t> lines;
  };
  std::vector<Part> parts_;  // of `text_`, for threads
  std::string text_;
  std::int64_t line_before_ = 0;
  Index column_ = 0;  // of an array
  std::int64_t column_start_ = 0;
  double tolerance_ = 0;
};

}  // namespace

MatrixShare read_matrix_market(const Communicator& comm, const std::filesystem::path& path, Expect expect) {
  return Reader(comm, path, expect).read();
}

}  // namespace findgf::io
