#pragma once

#include <findgf/solver.hpp>
#include <list>
#include <string>

#include "dense/kernels.hpp"
#include "parallel/view.hpp"

namespace findgf::parallel {

/// A matrix that one step leaves for another.
struct Block {
  Stored storage;
  View view;                   ///< in `storage`; without an address if all is zero
  std::vector<Index> delayed;  ///< the nodes that come first in it, uneliminated

  [[nodiscard]] bool is_zero() const { return view.re == nullptr; }
  void clear() {
    storage.release();
    view = {};
    delayed.clear();
  }
};

/// Carries blocks from team to team. Every rank of the one sends straight to every rank of the other, and
/// goes on at once. A rank that has failed still sends, but only the news, so that nobody waits in vain.
class Courier {
 public:
  Courier(const Communicator& comm, dense::Kernels& kernels);

  /// Sends this rank's part of `block`, or word of failure if it is null. Returns its own error, if any.
  std::optional<Error> send(const Block* block, const Team& to, int channel);

  /// Receives this rank's part into `block`, or drops it if that is null. Leaves `arrived` false if a sender
  /// has failed, and returns its own error, if any.
  std::optional<Error> receive(Block* block, Layout layout, const Team& from, int channel, bool& arrived);

  /// Lets messages advance, and frees those that have gone.
  void poll() {
    if (!parcels_.empty()) retire(false);
  }
  void wait() { retire(true); }

 private:
  struct Parcel {
    std::string label;
    std::vector<Stored> parts;
    std::vector<MPI_Request> requests;
  };
  void retire(bool all);
  std::vector<Stored> cut_up(const View& view, const Team& to);
  void take(std::span<double> numbers, std::size_t count, int from, int tag);

  const Communicator& comm_;
  dense::Kernels& kernels_;
  dense::Arena bin_arena_;
  double* bin_;                // for pieces that nobody wants any more; untouched, it costs nothing
  std::list<Parcel> parcels_;  // MPI holds addresses in them
};

}  // namespace findgf::parallel
