#include "io/table.hpp"

#include "support/checks.hpp"

namespace findgf::testing {
namespace {

TEST(Table, ReadsAsPeopleSaveIt) {
  Scratch scratch;
  for (const char* text :
       {"1 -2.5\n3 4e-1\n", "# u\r\n1,-2.5\r\n3,0.4", "\xEF\xBB\xBFy0;y1\n1;-2,5;\n;;\n3;0,4;\n",
        "sep=,\n\"1\",\"-2.5\"\n\"3\",\".4\"\n", "1\t-2,5\r3\t4D-01\r", "1, \u22122.5\n+3, 0.4\n\x1A"}) {
    const io::Table table = io::read_table(scratch.write("u.txt", text));
    EXPECT_EQ(table.shape, (std::vector<std::size_t>{2, 2})) << text;
    EXPECT_EQ(table.values, (std::vector<double>{1, -2.5, 3, 0.4})) << text;
  }
}

TEST(Table, NamesTheLineAndTheCause) {
  Scratch scratch;
  for (const auto& [text, words] : {std::pair("1 2\n3\n", "u.txt:2: the line has 1"),
                                    {"1,,2\n", "u.txt:1: a cell is empty"},
                                    {"nan 1\n", "not a finite"},
                                    {"1 2\nx 4\n", "u.txt:2: 'x' is not a number"},
                                    {"NA,2\n3,4\n", "'NA' is not a number"},
                                    {"", "no numbers"},
                                    {"#N/A,2\n3,4\n", "u.txt:1: '#N/A' is a spreadsheet's error"},
                                    {"\x93NUMPY\x01", "cut short"}}) {
    const std::filesystem::path file = scratch.write("u.txt", text);
    expect_error(Failure::input, words, [&] { io::read_table(file); });
  }
}

}  // namespace
}  // namespace findgf::testing
