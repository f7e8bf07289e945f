#pragma once

#include <sys/resource.h>

#include <fstream>
#include <nlohmann/json.hpp>

namespace findgf::io {

using Json = nlohmann::ordered_json;

/// A name that is not UTF-8 must not cost a run its report.
inline std::string json_text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

/// This process's peak resident memory.
inline std::int64_t peak_bytes() {
  // getrusage() counts what the launcher held before it became this program, so it is the second choice.
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("VmHWM:")) return 1024 * std::stoll(line.substr(line.find(':') + 1));
  }
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  return std::int64_t{1024} * usage.ru_maxrss;
}

}  // namespace findgf::io
