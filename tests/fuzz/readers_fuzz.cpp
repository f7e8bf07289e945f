// libFuzzer's entry to the reader that FINDGF_READER names. Any input may give an Error, and nothing worse.

#include <fstream>
#include <map>

#include "io/matrix_market.hpp"
#include "io/table.hpp"
#include "transport/checkpoint/record_file.hpp"
#include "transport/files/wannier90.hpp"

namespace findgf::testing {
namespace {

namespace fs = std::filesystem;

/// Where the input goes, beside the files that it needs.
class Folder {
 public:
  Folder() {
    std::string name = (fs::temp_directory_path() / "findgf-XXXXXX").string();
    path_ = mkdtemp(name.data());
  }
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;
  ~Folder() {
    std::error_code ignored;
    fs::remove_all(path_, ignored);
  }

  [[nodiscard]] fs::path write(const std::string& name, std::string_view bytes) const {
    std::ofstream(path_ / name, std::ios::binary) << bytes;
    return path_ / name;
  }

 private:
  fs::path path_;
};

const std::string chain = "heading\n1\n3\n1 1 1\n-1 0 0 1 1 -1 0\n0 0 0 1 1 0 0\n1 0 0 1 1 -1 0\n";

void read(const std::string& reader, std::string_view bytes) {
  static const Folder folder;
  static const parallel::Communicator self = parallel::Communicator::duplicate(MPI_COMM_SELF);
  const std::map<std::string, std::string> beside_hoppings{
      {"wsvec", "w_wsvec.dat"}, {"centres", "w_centres.xyz"}, {"win", "w.win"}};
  if (reader == "matrix") {
    io::read_matrix_market(self, folder.write("a.mtx", bytes));
  } else if (reader == "table") {
    static_cast<void>(
        io::read_table(folder.write("u.txt", bytes), {1000, bytes.size() % 2 == 0, true}).axes_of_columns());
  } else if (reader == "device") {
    static const fs::path matrix =
        folder.write("one.mtx", "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 -1\n");
    static const fs::path hoppings = folder.write("w_hr.dat", chain);
    transport::read_job_share(MPI_COMM_SELF, folder.write("d.toml", bytes), 10'000'000);
  } else if (reader == "hoppings") {
    transport::read_wannier90(folder.write("w_hr.dat", bytes), 1, 4);
  } else if (reader == "checkpoint") {
    const std::array energies{0.1, 0.15, 0.2};
    transport::RecordReader file(folder.write("1-0.energies", bytes), energies);
    file.each_record([&](const transport::Point&, std::uint64_t offset) {
      file.read(offset, {{0, 6}, {0, 7}});
    });
  } else {
    static const fs::path centres = folder.write("w_centres.xyz", "1\n\nX 0 0 0\n");
    static_cast<void>(folder.write(beside_hoppings.at(reader), bytes));
    transport::read_wannier90(folder.write("w_hr.dat", chain), 1, 4);
  }
}

}  // namespace
}  // namespace findgf::testing

extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  MPI_Init(argc, argv);
  return std::atexit([] { MPI_Finalize(); });
}

extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  try {
    const char* reader = std::getenv("FINDGF_READER");
    findgf::testing::read(reader != nullptr ? reader : "matrix", {bytes, size});
  } catch (const findgf::Error& error) {
    // Anything else that was thrown inside a collective call comes out as one of these.
    if (error.failure() == findgf::Failure::system &&
        std::string_view(error.what()).find("cannot read") == std::string_view::npos)
      throw;
  }
  return 0;
}
