#include "io/matrix_market.hpp"

#include <zlib.h>

#include <random>

#include "io/matrix_writer.hpp"
#include "support/checks.hpp"

namespace findgf::testing {
namespace {

const std::string general = "%%MatrixMarket matrix coordinate real general\n";

ZMatrix read(const Scratch& scratch, const std::filesystem::path& file) {
  const io::MatrixShare share = io::read_matrix_market(scratch.comm(), file);
  ZMatrix sum = dense_of({share.rows, share.cols, share.values}, share.row_count, share.col_count);
  scratch.comm().reduce(std::span(sum.data(), static_cast<std::size_t>(sum.rows()) * sum.cols()), MPI_SUM);
  return sum;
}

std::string utf16(const std::string& text, bool big_endian) {
  std::string wide;
  for (const char c : text) wide += big_endian ? std::string{'\0', c} : std::string{c, '\0'};
  return wide;
}

TEST(MatrixMarket, ReadsAsPeopleSaveIt) {
  Scratch scratch;
  const std::string banner = "%%MatrixMarket matrix coordinate complex hermitian\n";
  const std::string clean = banner + "2 2 3\n1 1 2 0\n2 1 1 -0.5\n2 2 3 0\n";
  const ZMatrix expected = dense_of({{0, 1, 0, 1}, {0, 0, 1, 1}, {2, {1, -0.5}, {1, 0.5}, 3}}, 2, 2);
  for (const std::string& text :
       {clean, "\xEF\xBB\xBF" + clean, "\xFF\xFE" + utf16(clean, false), utf16(clean, true),
        std::string("\r%MATRIXMARKET Matrix Coordinate Complex Hermitian\r% \xC5\r\r 2\t2 3\r1 1 +.2D1 0\r1 "
                    "2 1 5.0-001\r2.0 2e0 3 0"),
        banner + "2 2 5\r\n1 1 2 0\r\n2 1 1 -0.5\r\n1 2 1 0.5 % both\r\n2 2 1 0\r\n2 2 2 0\r\n",
        std::string("%%MatrixMarket matrix array complex hermitian\n2 2\n2 0 1 -.5\n3 0\n")}) {
    EXPECT_EQ((read(scratch, scratch.write("a.mtx", text)) - expected).largest(), 0) << text;
  }
}

TEST(MatrixMarket, NamesTheLineAndTheCause) {
  Scratch scratch;
  const std::string symmetric = "%%MatrixMarket matrix coordinate real symmetric\n";
  std::string long_file = general + "9 9 400001\n";
  for (int k = 0; k < 400000; ++k) long_file += "1 2 3.25\n";
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "a.mtx: the file is empty"},
      {"1 1 1\n", "a.mtx:1: not a Matrix Market file"},
      {general + "2 3 1\n", "a.mtx:2: the matrix is 2 x 3, not square"},
      {general + "2 2 900000000000\n1 1 1\n", "a.mtx:3: the file is cut short"},
      {general + "2 2 1\n1 1 1\n2 2 1\n", "a.mtx:4: there are more"},
      {general + "2 2 1\n1 1 1 2\n", "a.mtx:3: the line has more numbers"},
      {general + "2 2 1\n1 1 1,5\n", "a.mtx:3: '1,5' is not a number"},
      {general + "2 2 1\n1 1 1e999\n", "a.mtx:3: '1e999' is not a finite"},
      {general + "2 2 1\n1.5 1 1\n", "not a whole number"},
      {symmetric + "2 2 2\n1 2 1\n2 1 2\n", "a.mtx:4: this entry disagrees with its mirror image on line 3"},
      {long_file + "10 1 1\n", "a.mtx:400003: the row index 10 is out of the range 1 to 9"}};
  for (const auto& [text, words] : cases) {
    const std::filesystem::path file = scratch.write("a.mtx", text);
    expect_error(Failure::input, words, [&] { read(scratch, file); });
  }
}

TEST(MatrixMarket, ALongGzippedArrayKeepsItsPlaces) {
  Scratch scratch;
  constexpr int n = 900;
  const std::filesystem::path file = scratch.path() / "a.gz";
  if (rank_in() == 0) {
    gzFile out = gzopen(file.c_str(), "wb1");
    gzprintf(out, "%%%%MatrixMarket matrix array integer skew-symmetric\n%d %d\n", n, n);
    for (int j = 0; j < n; ++j) {
      for (int i = j + 1; i < n; ++i) gzprintf(out, "%d\n", i % 3 == 0 ? 0 : 1000 * i + j);
    }
    gzclose(out);
  }
  const ZMatrix matrix = read(scratch, file);
  int wrong = 0;
  for (int j = 0; j < n; ++j) {
    for (int i = j + 1; i < n; ++i) wrong += matrix(j, i) == (i % 3 == 0 ? 0.0 : -1000.0 * i - j) ? 0 : 1;
  }
  EXPECT_EQ(wrong, 0);
  if (rank_in() == 0) std::filesystem::resize_file(file, std::filesystem::file_size(file) - 5);
  expect_error(Failure::input, "cut short", [&] { read(scratch, file); });
}

TEST(MatrixMarket, WhatIsWrittenReadsBackExactly) {
  Scratch scratch;
  constexpr int n = 300;
  std::mt19937_64 random(size_of());
  Sparse matrix;
  for (int k = 0; k < n * n; ++k) {
    const double any = std::ldexp(std::generate_canonical<double, 53>(random) - 0.5,
                                  static_cast<int>(random() % 2090) - 1070);
    matrix.add(k % n, k / n, {any, k % 7 - 3.0});
  }
  Sparse mine = share_of(matrix);
  for (Index& row : mine.rows) ++row;
  for (Index& col : mine.cols) ++col;
  io::write_matrix_market(scratch.comm(), scratch.path() / "a.mtx", n, mine.at(), mine.values);
  EXPECT_EQ((read(scratch, scratch.path() / "a.mtx") - dense_of(matrix, n, n)).largest(), 0);
  expect_error(Failure::system, "No space left",
               [&] { io::write_matrix_market(scratch.comm(), "/dev/full", n, mine.at(), mine.values); });
}

}  // namespace
}  // namespace findgf::testing
