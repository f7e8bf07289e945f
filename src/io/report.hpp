#pragma once

#include <nlohmann/json.hpp>

namespace findgf::io {

using Json = nlohmann::ordered_json;

/// A name that is not UTF-8 must not cost a run its report.
inline std::string json_text(const Json& json) {
  return json.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

}  // namespace findgf::io
