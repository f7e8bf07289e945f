#include "cli/options.hpp"

#include <iostream>
#include <utility>

#include "io/fields.hpp"

namespace findgf::cli {
namespace {

template <class Value>
po::typed_value<std::string>* choice(const std::string& name, Value& target,
                                     std::vector<std::pair<std::string, Value>> choices) {
  std::string all;
  for (const auto& [word, value] : choices) all += (all.empty() ? "" : "|") + word;
  const auto take = [name, all, choices = std::move(choices), &target](const std::string& given) {
    for (const auto& [word, value] : choices) {
      if (word != given) continue;
      target = value;
      return;
    }
    throw Error(Failure::input, "--" + name + " takes " + all + ", not " + io::quoted(given));
  };
  return po::value<std::string>()->value_name(all.size() > 20 ? "M" : all)->notifier(take);
}

po::typed_value<bool>* turns_off(bool& target) {
  return po::bool_switch()->notifier([&target](bool given) { target = !given; });
}

}  // namespace

po::typed_value<int>* positive(const std::string& name, int& target) {
  return po::value(&target)->value_name("N")->notifier([name](int value) {
    if (value < 1) throw Error(Failure::input, "--" + name + " must be at least 1");
  });
}

bool parse(bool prints, const Arguments& arguments, const std::string& synopsis,
           po::options_description& options, const char* file_name, std::string& file) {
  po::options_description help(help_width);
  help.add_options()("help,h", "print this");
  options.add(help);
  std::vector<std::string> files;
  po::options_description all;
  all.add(options).add_options()("file", po::value(&files));
  try {
    // No abbreviations: a later option would change what they mean.
    const int style = po::command_line_style::default_style & ~po::command_line_style::allow_guessing;
    po::variables_map given;
    po::store(po::command_line_parser(arguments)
                  .options(all)
                  .positional(po::positional_options_description().add("file", -1))
                  .style(style)
                  .run(),
              given);
    if (given.count("help") > 0) {
      if (prints) std::cout << synopsis << "\n" << options << std::flush;
      return false;
    }
    po::notify(given);
  } catch (const po::error& error) {
    throw Error(Failure::input, std::string(error.what()) + "; see --help");
  }
  if (files.size() != 1) {
    throw Error(Failure::input, std::string("give one ") + file_name + ", not " +
                                    std::to_string(files.size()) + "; see --help");
  }
  file = files.front();
  return true;
}

void add_method_option(po::options_description& group, Options& options) {
  group.add_options()(
      "method", choice<Method>("method", options.method, {{"find", Method::find}, {"rgf", Method::rgf}}),
      "rgf is the recursive Green's function baseline; one rank does its work");
}

void add_threads_option(po::options_description& group, Options& options) {
  options.threads = 0;
  group.add_options()(
      "threads", positive("threads", options.threads),
      "in each rank (default: OMP_NUM_THREADS, or else the rank's share of the cores that it may use)");
}

void add_tuning_options(po::options_description& group, Options& options) {
  const auto limit = [&options](double gigabytes) {
    if (!(gigabytes >= 1e-9 && gigabytes < 1e9))
      throw Error(Failure::input, "--memory-limit must be above 0");
    options.memory_limit = static_cast<std::int64_t>(gigabytes * 1e9);
  };
  auto add = group.add_options();
  add("shared-front", positive("shared-front", options.shared_front),
      "share fronts of N rows or more, above the ranks' subtrees (default: a cost model decides)");
  add("backend",
      choice<Backend>("backend", options.backend, {{"own", Backend::own}, {"scalapack", Backend::scalapack}}),
      "who multiplies shared fronts (default: the faster one)");
  add("memory-limit", po::value<double>()->value_name("GB")->notifier(limit),
      "what a rank may use (default: its share of what the node, the cgroup and ulimit leave)");
  add("kernels", choice<bool>("kernels", options.use_blas, {{"vector", false}, {"blas", true}}),
      "findgf's own kernels (default) or the BLAS");
}

po::options_description research_options(Options& options) {
  po::options_description group("The variants of Li and Darve's paper, for research", help_width);
  auto add = group.add_options();
  add("separators",
      choice<Separators>("separators", options.separators,
                         {{"thin", Separators::thin}, {"wide", Separators::wide}}),
      "one layer of nodes (default), or the paper's two");
  add("handover",
      choice<Handover>("handover", options.handover,
                       {{"ranks", Handover::ranks}, {"leaves", Handover::leaves}}),
      "where the complement pass stops; leaves is FIND as published (default: ranks)");
  add("merge",
      choice<Merge>("merge", options.merge,
                    {{"dense", Merge::dense},
                     {"parallel-inverse", Merge::parallel_inverse},
                     {"sequential-inverse", Merge::sequential_inverse},
                     {"block-lu", Merge::block_lu},
                     {"naive-lu", Merge::naive_lu}}),
      "with wide separators: dense, parallel-inverse, sequential-inverse, block-lu or naive-lu "
      "(default: the cheapest for each step)");
  add_method_option(group, options);
  add("no-symmetry", turns_off(options.use_symmetry), "treat A and Sigma< as general matrices");
  add("no-tiling", turns_off(options.tiling), "with wide separators: take the last step on every leaf");
  add("leaf-size", positive("leaf-size", options.leaf_size), "most nodes in a leaf of the cluster tree");
  return group;
}

}  // namespace findgf::cli
