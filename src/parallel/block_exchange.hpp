#pragma once

#include <findgf/solver.hpp>
#include <list>

#include "dense/kernels.hpp"
#include "parallel/view.hpp"

namespace findgf::parallel {

/// A matrix that one step leaves for another.
struct Block {
  OwningMatrix storage;
  View view;                     ///< in `storage`; without an address if all is zero
  std::unique_ptr<Parts> parts;  ///< in place of those, if it has come to a grid from another process grid
  std::vector<Index> delayed;    ///< the nodes that come first in it, uneliminated

  [[nodiscard]] bool is_zero() const { return view.re == nullptr && !parts; }
  [[nodiscard]] bool is_real() const { return parts ? parts->distribution.real : view.is_real(); }
  void clear() {
    storage.release();
    view = {};
    parts.reset();
    delayed.clear();
  }
};

/// Carries blocks from process grid to process grid. A rank's part travels as it lies, to or from the rank
/// that stands in for it in the other process grid, so between nested process grids most parts stay where
/// they are. Senders go on at once.
///
/// Nothing here throws. A rank that has failed passes a null block: it still sends, but only the news, and
/// drops what it receives, so that nobody waits in vain.
class BlockExchange {
 public:
  /// How a call went.
  struct Outcome {
    std::optional<Error> error;  ///< of this rank
    bool sender_failed = false;
  };

  BlockExchange(const Communicator& comm, dense::Kernels& kernels);

  /// Towards the step that adds the block in. Only the `stored` part is copied.
  Outcome send(const Block* block, dense::Part stored, const ProcessGrid& from, const ProcessGrid& to,
               int channel);
  Outcome receive(Block* block, const ProcessGrid& from, const ProcessGrid& to, int channel);

  /// Back again: the parts are distributed for `to` already, and are used up.
  Outcome send_back(Parts* parts, const ProcessGrid& from, const ProcessGrid& to, int channel);
  Outcome receive_back(Block* block, const ProcessGrid& from, Layout layout, int channel);

  /// Lets messages advance, and frees those that have gone.
  void poll() {
    if (!under_way_.empty()) retire(/*all=*/false);
  }
  void wait() { retire(/*all=*/true); }

 private:
  /// Goes ahead of the delayed nodes and the numbers.
  struct Label {
    bool failed = true;
    bool is_zero = true;
    Distribution distribution{};
    int part = -1;  ///< that follows, if any
    int delayed = 0;
  };
  struct Parcel {
    Label label;
    std::vector<Index> delayed;
    OwningMatrix part;
    int channel = 0;
    std::vector<MPI_Request> requests;
  };

  /// make(parcel) fills it, unless the rank has failed.
  template <class Make>
  void dispatch(int rank, int channel, bool has_failed, Outcome& outcome, Make make);
  /// Calls take(parcel), unless the parcel or this rank has failed.
  template <class Take>
  void collect(int rank, int channel, bool has_failed, Outcome& outcome, Take take);
  void fetch(Parcel& parcel, int rank, int tag, bool has_failed, Outcome& outcome);
  void retire(bool all);

  const Communicator& comm_;
  dense::Kernels& kernels_;
  dense::Arena bin_arena_;
  double* bin_;                  // for pieces that nobody wants any more; untouched, it costs nothing
  std::list<Parcel> under_way_;  // MPI holds addresses in them
  std::list<Parcel> for_self_;
};

/// Distributes a local matrix to a process grid.
Parts cut_into_parts(dense::Arena& arena, const dense::Matrix& whole, const ProcessGrid& process_grid);

}  // namespace findgf::parallel
