#pragma once

#include <boost/program_options.hpp>
#include <findgf/solver.hpp>

#include "cli/commands.hpp"

namespace findgf::cli {

namespace po = boost::program_options;

inline constexpr unsigned help_width = 100;

/// Parses a command's arguments, of which one is a file. Returns false if the help was asked for, which
/// one rank `prints`.
bool parse(bool prints, const Arguments& arguments, const std::string& synopsis,
           po::options_description& options, const char* file_name, std::string& file);

/// An option that takes a whole number of at least 1.
po::typed_value<int>* positive(const std::string& name, int& target);

/// --threads, which leaves `threads` at 0 unless it is given.
void add_threads_option(po::options_description& group, Options& options);
/// --shared-front, --memory-limit and --kernels.
void add_method_option(po::options_description& group, Options& options);
void add_tuning_options(po::options_description& group, Options& options);
po::options_description research_options(Options& options);

}  // namespace findgf::cli
