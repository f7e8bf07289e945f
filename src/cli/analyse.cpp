#include <fmt/format.h>

#include <random>
#include <sstream>

#include "cli/problem.hpp"
#include "io/fields.hpp"
#include "io/report.hpp"
#include "parallel/memory.hpp"

namespace findgf::cli {
namespace {

constexpr int prediction_format = 1;

std::vector<int> parse_ranks(const std::string& list) {
  std::vector<int> ranks;
  std::istringstream stream(list);
  try {
    for (std::string item; std::getline(stream, item, ',');) {
      io::Fields fields(item);
      const std::int64_t count = fields.integer("a count");
      if (!fields.empty() || count < 1 || count > 65536) throw io::BadLine("");
      ranks.push_back(static_cast<int>(count));
    }
    if (!ranks.empty()) return ranks;
  } catch (const io::BadLine&) {
    ranks.clear();
  }
  throw Error(Failure::input,
              "--ranks takes counts from 1 to 65536, such as 1,16,256, not " + io::quoted(list));
}

/// Compares xᵀA y with yᵀA x for random vectors, which needs no sorting. A pattern passes if it is symmetric.
bool is_symmetric_or_hermitian(const io::MatrixShare& a) {
  std::mt19937_64 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp)
  std::vector<std::array<double, 2>> probe(a.row_count + 1);
  for (auto& pair : probe)
    pair = {std::generate_canonical<double, 53>(random), std::generate_canonical<double, 53>(random)};
  std::complex<long double> forth = 0;
  std::complex<long double> back = 0;
  long double squares = 0;
  for (std::size_t k = 0; k < a.values.size(); ++k) {
    const std::complex<long double> value = a.values[k];
    forth += value * static_cast<long double>((probe[a.rows[k]][0] - 0.5) * (probe[a.cols[k]][1] - 0.5));
    back += value * static_cast<long double>((probe[a.cols[k]][0] - 0.5) * (probe[a.rows[k]][1] - 0.5));
    squares += std::norm(value);
  }
  return std::min(std::abs(forth - back), std::abs(forth - std::conj(back))) <= 1e-14 * std::sqrt(squares);
}

io::Json describe(const Prediction& prediction) {
  Prediction::Rank busiest;
  double total = 0;
  for (const Prediction::Rank& rank : prediction.ranks) {
    total += rank.multiply_adds;
    busiest = {std::max(busiest.multiply_adds, rank.multiply_adds), std::max(busiest.messages, rank.messages),
               std::max(busiest.bytes_sent, rank.bytes_sent), std::max(busiest.peak_bytes, rank.peak_bytes)};
  }
  return {{"ranks", prediction.ranks.size()},
          {"seconds", prediction.seconds},
          {"multiply_adds", total},
          {"largest_front", prediction.largest_front},
          {"shared_fronts", prediction.shared_fronts},
          {"columns", prediction.columns},
          {"busiest",
           {{"multiply_adds", busiest.multiply_adds},
            {"messages", busiest.messages},
            {"bytes_sent", busiest.bytes_sent},
            {"peak_bytes", busiest.peak_bytes}}}};
}

void print_table(const io::Json& report) {
  fmt::print("Predicted for one solve of {} on {} rows, with {} A. Delayed pivots are not foreseen.\n",
             report["lesser"].get<bool>() ? "Gr and G<" : "Gr", report["size"].get<int>(),
             report["symmetric"].get<bool>() ? "a symmetric" : "a general");
  if (const int columns = report["predictions"][0]["columns"]; columns > 0)
    fmt::print("Sigma< has a low rank, so G< comes from about {} columns of Gr.\n", columns);
  if (report["threads"] != 1) fmt::print("Each rank has {} threads.\n", report["threads"].get<int>());
  constexpr const char* columns = "{:>6} {:>14} {:>9} {:>9} {:>9} | {:>9} {:>14}\n";
  fmt::print("{:>6} {:^44} |\n", "", "the busiest rank");
  fmt::print(columns, "ranks", "multiply-adds", "messages", "sent", "memory", "seconds", "shared fronts");
  for (const io::Json& row : report["predictions"]) {
    const io::Json& busiest = row["busiest"];
    fmt::print(columns, row["ranks"].get<int>(),
               fmt::format("{:.3g}", busiest["multiply_adds"].get<double>()),
               fmt::format("{:.0f}", busiest["messages"].get<double>()),
               parallel::bytes_text(busiest["bytes_sent"]), parallel::bytes_text(busiest["peak_bytes"]),
               fmt::format("{:.3g}", row["seconds"].get<double>()), row["shared_fronts"].get<int>());
  }
}

}  // namespace

void analyse(const parallel::Communicator& comm, const Arguments& arguments) {
  ProblemFiles files;
  Options options;
  std::string ranks;
  bool as_json = false;
  po::options_description group("Options", help_width);
  group.add_options()("ranks", po::value(&ranks)->value_name("P[,P...]")->required(), "the numbers of ranks");
  group.add_options()("threads", positive("threads", options.threads), "in each rank (default: 1)");
  files.add_options(group);
  group.add_options()("json", po::bool_switch(&as_json), "print JSON, not a table");
  add_tuning_options(group, options);
  group.add(research_options(options));
  if (!parse(comm.is_root(), arguments,
             "findgf analyse A.mtx [--sigma-lesser S.mtx] --ranks P\n\n"
             "Makes the plan for P ranks on one process, and predicts a solve. Patterns will do for files.\n",
             group, "matrix file", files.a)) {
    return;
  }
  const std::vector<int> counts = parse_ranks(ranks);
  const parallel::Communicator alone = comm.split(comm.rank());
  comm.together([&] {
    if (!comm.is_root()) return;
    Problem problem(alone, files, /*needs_values=*/false);
    const bool symmetric = is_symmetric_or_hermitian(problem.a);
    for (io::MatrixShare* matrix : {&problem.a, &problem.sigma}) {
      if (matrix->is_pattern) matrix->values = std::vector<Complex>();
    }
    io::Json report{{"format", prediction_format},
                    {"size", problem.a.row_count},
                    {"threads", options.threads},
                    {"lesser", !problem.sigma.rows.empty()},
                    {"symmetric", symmetric && options.use_symmetry}};
    for (const Prediction& prediction : predict_for_values(
             problem.structure(), {symmetric, problem.a.values, problem.sigma.values}, counts, options)) {
      report["predictions"].push_back(describe(prediction));
    }
    as_json ? fmt::print("{}", io::json_text(report)) : print_table(report);
  });
}

}  // namespace findgf::cli
