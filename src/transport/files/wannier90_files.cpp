#include "transport/files/wannier90_files.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <deque>

#include "io/fields.hpp"
#include "io/text_file.hpp"

namespace findgf::transport::wannier90 {
namespace {

using io::BadLine;
using io::Fields;
using Complex = std::complex<double>;

constexpr std::int64_t farthest_cell = 100000;
constexpr int most_orbitals = 99999;
constexpr double bytes_in_a_long_line = 400;

std::vector<std::string_view> words_of(std::string_view line) {
  std::vector<std::string_view> words;
  for (Fields fields(line); !fields.done();) words.push_back(fields.word());
  return words;
}

/// Takes a file's lines in turn, without the blank ones and without Fortran's comments.
class Records {
 public:
  explicit Records(const std::filesystem::path& path) : file_(path) { expect_lines(0); }

  /// The file's first line.
  std::string heading() {
    std::string_view line;
    if (!file_.read_line(line)) throw BadLine("the file is empty");
    return io::lower_case(line);
  }
  void expect_lines(double count) {
    file_.expect_at_most(bytes_in_a_long_line * count, "its header accounts for");
  }

  /// The words of the line that next() will give after `skipped` others; none at the end.
  std::vector<std::string_view> ahead(std::size_t skipped = 0) {
    for (std::string_view line; upcoming_.size() <= skipped && file_.read_line(line);) {
      line = line.substr(0, line.find('!'));
      if (!Fields(line).done()) upcoming_.emplace_back(file_.lines_read(), line);
    }
    return skipped < upcoming_.size() ? words_of(upcoming_[skipped].second) : std::vector<std::string_view>();
  }

  Fields next(const char* what) {
    if (upcoming_.empty() && ahead().empty()) {
      line_number_ = file_.lines_read();
      throw BadLine(std::string("the file is cut short, before ") + what);
    }
    std::tie(line_number_, line_) = std::move(upcoming_.front());
    upcoming_.pop_front();
    return Fields(line_);
  }

  /// The same, with blanks put between fixed-width fields if any touch.
  Fields next(const char* what, std::size_t integers, std::size_t reals, std::size_t real_width = 12) {
    next(what);
    const std::size_t words = words_of(line_).size();
    if (words > integers + reals) throw BadLine("the line has too many numbers");
    if (words == integers + reals || line_.size() < 5 * integers + real_width * reals) return Fields(line_);
    std::string spaced;
    for (std::size_t k = 0, at = 0; k < integers + reals; at += k++ < integers ? 5 : real_width)
      spaced.append(line_, at, k < integers ? 5 : real_width).push_back(' ');
    line_ = std::move(spaced);
    return Fields(line_);
  }

  template <class Parse>
  auto guarded(Parse parse) {
    try {
      return parse();
    } catch (const BadLine& bad) {
      throw io::input_error(file_.path(), line_number_, bad.what());
    }
  }

 private:
  io::TextFile file_;
  std::deque<std::pair<std::int64_t, std::string>> upcoming_;
  std::int64_t line_number_ = 0;
  std::string line_;
};

int bounded(Fields& fields, const char* what, std::int64_t least, std::int64_t most) {
  const std::int64_t value = fields.integer(what);
  if (value < least || value > most)
    throw BadLine(fmt::format("{} is {}, out of the range {} to {}", what, value, least, most));
  return static_cast<int>(value);
}

int read_count(Records& records, const char* what, int most) {
  Fields fields = records.next(what);
  return bounded(fields, what, 1, most);
}

void read_cell(Fields& fields, Key& key) {
  for (int k = 0; k < 3; ++k) key[k] = bounded(fields, "a lattice index", -farthest_cell, farthest_cell);
}

void read_orbitals(Fields& fields, Key& key, int orbitals) {
  for (int k = 3; k < 5; ++k) key[k] = bounded(fields, "an orbital index", 1, orbitals);
}

Key read_key(Fields& fields, int orbitals) {
  Key key{};
  read_cell(fields, key);
  read_orbitals(fields, key, orbitals);
  return key;
}

Complex read_value(Fields& fields) {
  const double re = fields.real("the real part");
  return {re, fields.real("the imaginary part")};
}

Point read_point(Fields fields, double unit = 1) {
  Point point{};
  for (double& coordinate : point) coordinate = unit * fields.real("a coordinate");
  return point;
}

/// As Fortran reads them: what is left on the last line does not count.
std::vector<int> read_weights(Records& records, int count) {
  std::vector<int> weights;
  while (std::ssize(weights) < count) {
    for (Fields fields = records.next("the weights"); !fields.done() && std::ssize(weights) < count;)
      weights.push_back(bounded(fields, "a weight", 1, 99999));
  }
  return weights;
}

/// Weights are whole numbers from 1 on, which a hopping's seven are not.
bool is_hopping(const std::vector<std::string_view>& words) {
  return words.size() >= 2 && words.size() <= 7 && std::ranges::any_of(words, [](std::string_view word) {
           return word == "0" || word.starts_with('-') ||
                  word.find_first_of("123456789", word.find('.')) != std::string_view::npos ||
                  word.starts_with("0.");
         });
}

void read_dense(Records& records, Hoppings& hoppings, int vectors) {
  const int m = hoppings.orbitals;
  records.expect_lines((1.0 + m * static_cast<double>(m)) * vectors);
  for (const int weight : read_weights(records, vectors)) {
    for (std::int64_t k = 0; k < std::int64_t{m} * m; ++k) {
      Fields fields = records.next("the last hopping", 5, 2);
      const Key key = read_key(fields, m);
      if (k > 0 && !std::equal(key.begin(), key.begin() + 3, hoppings.entries.back().first.begin()))
        throw BadLine("the lattice vector changes before all its orbitals have been given");
      hoppings.entries.emplace_back(key, read_value(fields) / static_cast<double>(weight));
    }
  }
}

void read_sparse(Records& records, Hoppings& hoppings, int lines) {
  records.expect_lines(lines);
  for (int k = 0; k < lines; ++k) {
    Fields fields = records.next("the last hopping", 5, 2);
    const Key key = read_key(fields, hoppings.orbitals);
    hoppings.entries.emplace_back(key, read_value(fields));
  }
}

void read_hr(Records& records, Hoppings& hoppings) {
  // The dense layout has the orbitals, the lattice vectors and their weights. The sparse one has its number
  // of lines, the orbitals, and perhaps the lattice vectors.
  constexpr std::size_t words_of_a_position = 11;
  if (records.ahead(2).size() == words_of_a_position &&
      records.ahead(2)[5].find('.') != std::string_view::npos &&
      records.ahead(2)[0].find('.') == std::string_view::npos) {
    throw BadLine("this is a _r.dat, with positions; give the _hr.dat or the _tb.dat");
  }
  const bool is_one_count = records.ahead(2).size() == 1 && records.ahead(2)[0] != "1";
  const bool counts_vectors = is_one_count && is_hopping(records.ahead(3));
  if (counts_vectors || is_hopping(records.ahead(2))) {
    const int lines = read_count(records, "the number of lines", std::numeric_limits<int>::max());
    hoppings.orbitals = read_count(records, "the number of orbitals", most_orbitals);
    if (counts_vectors) records.next("the number of lattice vectors");
    read_sparse(records, hoppings, lines);
  } else if (is_one_count && records.ahead(3).size() > 1) {
    throw BadLine(
        "this is WannierTools' sparse layout with weights, which is not read; divide the hoppings by them, "
        "and leave them out");
  } else {
    hoppings.orbitals = read_count(records, "the number of orbitals", most_orbitals);
    read_dense(records, hoppings, read_count(records, "the number of lattice vectors", 1 << 24));
  }
  if (records.ahead().empty()) return;
  records.next("the end");
  throw BadLine("there are more hoppings than the header says");
}

void read_tb(Records& records, Hoppings& hoppings) {
  constexpr std::size_t real_width = 16;
  for (Point& vector : hoppings.lattice.emplace()) vector = read_point(records.next("a lattice vector"));
  const int m = hoppings.orbitals = read_count(records, "the number of orbitals", most_orbitals);
  const int vectors = read_count(records, "the number of lattice vectors", 1 << 24);
  records.expect_lines(2 * (2.0 + m * static_cast<double>(m)) * vectors);
  const auto each_entry = [&](std::size_t reals, auto visit) {
    Key key{};
    Fields cell = records.next("the last lattice vector", 3, 0);
    read_cell(cell, key);
    for (std::int64_t k = 0; k < std::int64_t{m} * m; ++k) {
      Fields fields = records.next("the last entry", 2, reals, real_width);
      read_orbitals(fields, key, m);
      visit(key, fields);
    }
  };
  for (const int weight : read_weights(records, vectors)) {
    each_entry(2, [&](const Key& key, Fields& fields) {
      hoppings.entries.emplace_back(key, read_value(fields) / static_cast<double>(weight));
    });
  }
  // The position operator's diagonal in the home cell has the centres.
  for (int k = 0; k < vectors && hoppings.centres.empty() && !records.ahead().empty(); ++k) {
    each_entry(6, [&](const Key& key, Fields& fields) {
      if (key[0] != 0 || key[1] != 0 || key[2] != 0 || key[3] != key[4]) return;
      hoppings.centres.resize(m);
      for (double& coordinate : hoppings.centres[key[3] - 1]) coordinate = read_value(fields).real();
    });
  }
}

void refuse_other_files(const std::filesystem::path& path) {
  const std::string name = path.filename().string();
  for (const char* ending : {".win", ".wout", ".chk", ".amn", ".mmn", ".eig", "_u.mat", "_wsvec.dat",
                             "_centres.xyz", "_htB.dat", "_band.dat", "_qc.dat"}) {
    if (!name.ends_with(ending)) continue;
    throw io::input_error(path, 0,
                          fmt::format("this is Wannier90's {} file, which has no hoppings that findgf reads; "
                                      "give the _hr.dat (write_hr = true) or the _tb.dat",
                                      ending));
  }
}

}  // namespace

Hoppings read_hoppings(const std::filesystem::path& path) {
  refuse_other_files(path);
  Records records(path);
  Hoppings hoppings;
  records.guarded([&] {
    records.heading();
    const bool has_lattice = records.ahead().size() == 3 &&
                             records.ahead()[1].find_first_of("0123456789") != std::string_view::npos;
    has_lattice ? read_tb(records, hoppings) : read_hr(records, hoppings);
  });
  return hoppings;
}

std::optional<std::map<Key, std::vector<Cell>>> read_wsvec(const std::filesystem::path& path,
                                                           const Hoppings& hoppings) {
  Records records(path);
  return records.guarded([&]() -> std::optional<std::map<Key, std::vector<Cell>>> {
    std::string heading = records.heading();
    std::erase_if(heading, [](char c) { return c == ' ' || c == '.'; });
    if (heading.find("write_ndegen_applied=t") != std::string::npos) return std::nullopt;
    records.expect_lines(10 * static_cast<double>(hoppings.entries.size()));
    std::map<Key, std::vector<Cell>> shifts;
    while (!records.ahead().empty()) {
      Fields fields = records.next("a hopping", 5, 0);
      std::vector<Cell>& list = shifts[read_key(fields, hoppings.orbitals)];
      for (int count = read_count(records, "the number of shifts", 1000); count > 0; --count) {
        fields = records.next("a shift", 3, 0);
        Key shift{};
        read_cell(fields, shift);
        list.push_back({shift[0], shift[1], shift[2]});
      }
    }
    return shifts;
  });
}

std::vector<Point> read_centres(const std::filesystem::path& path, int orbitals) {
  Records records(path);
  return records.guarded([&] {
    records.heading();
    records.heading();
    records.expect_lines(orbitals);
    std::vector<Point> centres;
    while (std::ssize(centres) < orbitals) {
      Fields fields = records.next("the last centre");
      if (io::lower_case(fields.word()) != "x")
        throw BadLine(fmt::format("there are fewer centres than the {} orbitals", orbitals));
      centres.push_back(read_point(fields));
    }
    return centres;
  });
}

Lattice read_lattice(const std::filesystem::path& path) {
  constexpr double bohr = 0.529177210903;
  Records records(path);
  return records.guarded([&] {
    for (bool found = false; !found;) {
      Fields fields = records.next("the block unit_cell_cart");
      std::string line;
      while (!fields.done()) line += io::lower_case(fields.word());
      found = line.starts_with("begin") && line.ends_with("unit_cell_cart");
    }
    const bool has_unit = records.ahead().size() == 1;
    const double unit =
        has_unit && io::lower_case(records.next("the unit").word()).starts_with("bohr") ? bohr : 1;
    Lattice lattice{};
    for (Point& vector : lattice) vector = read_point(records.next("a lattice vector"), unit);
    return lattice;
  });
}

}  // namespace findgf::transport::wannier90
