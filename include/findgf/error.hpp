#pragma once

#include <findgf/export.h>

#include <stdexcept>
#include <string>

namespace findgf {

/// Why a call failed. The values are the command's exit codes and the C API's status codes.
enum class Failure {
  system = 1,     ///< a full disk, an unwritable folder
  input = 2,      ///< bad arguments or data
  numerical = 3,  ///< a singular matrix, or no convergence
  memory = 4,     ///< the job does not fit
  stopped = 5,    ///< the caller asked a sweep to stop
};

/// The one exception of findgf. A collective call throws the same one on every rank.
class FINDGF_EXPORT Error : public std::runtime_error {
 public:
  Error(Failure failure, const std::string& message) : std::runtime_error(message), failure_(failure) {}
  [[nodiscard]] Failure failure() const noexcept { return failure_; }

 private:
  Failure failure_;
};

}  // namespace findgf
