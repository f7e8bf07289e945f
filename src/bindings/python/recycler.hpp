#pragma once

#include "binding.hpp"

namespace findgf::python {

/// Hands out arrays for results, and again those that nobody holds any more. Fresh pages would take a fifth
/// of the time of a solve.
class Recycler {
 public:
  /// So many arrays of one length. The caller may still hold as many from its last call.
  std::vector<Array<Complex>> take(std::size_t count, py::ssize_t length) {
    std::erase_if(known_, [&](const Array<Complex>& array) {
      return array.size() != length || array.ndim() != 1 || !array.writeable() ||
             !Array<Complex>::check_(array);
    });
    std::vector<Array<Complex>> taken;
    for (const Array<Complex>& array : known_) {
      if (taken.size() < count && array.ref_count() == 1) taken.push_back(array);
    }
    while (taken.size() < count) {
      if (known_.size() >= 2 * count) known_.erase(known_.begin());
      taken.push_back(known_.emplace_back(length));
    }
    return taken;
  }

 private:
  std::vector<Array<Complex>> known_;
};

}  // namespace findgf::python
