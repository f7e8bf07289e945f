#include "parallel/block_exchange.hpp"

#include "parallel/shared_algebra.hpp"

namespace findgf::parallel {
namespace {

constexpr std::size_t piece_bytes = std::size_t{4} << 20;

int tag_of(int channel) {
  return channel + 1;
}

template <class Visit>
void each_piece(std::size_t bytes, Visit visit) {
  for (std::size_t at = 0; at < bytes; at += piece_bytes) visit(at, std::min(piece_bytes, bytes - at));
}

std::size_t bytes_of(const Distribution& distribution, int part) {
  if (part < 0) return 0;
  return sizeof(double) * distribution.descriptor(part).doubles();
}

/// Calls move(number in the whole, number in the part) for a part's entries.
template <class Move>
void each_number(const dense::Matrix& whole, const dense::Matrix& part, const Distribution& distribution,
                 int k, Move move) {
  const Axis down = distribution.row_axis(k);
  distribution.col_axis(k).each_stored(0, whole.cols, [&](int col, int j) {
    for (const auto plane : {&dense::Matrix::re, &dense::Matrix::im}) {
      if (whole.*plane == nullptr) continue;
      double* in_whole = whole.*plane + col * whole.ld;
      double* in_part = part.*plane + j * part.ld;
      down.each_stored(0, whole.rows, [&](int row, int i) { move(in_whole[row], in_part[i]); });
    }
  });
}

/// Whether a rank of `to` holds none of the parts, and so needs a label of its own.
bool holds_no_part(int rank, const ProcessGrid& from, const ProcessGrid& to) {
  bool holds = false;
  to.each_stood_in_for(rank, from, [&](int) { holds = true; });
  return !holds;
}

}  // namespace

Parts cut_into_parts(dense::Arena& arena, const dense::Matrix& whole, const ProcessGrid& process_grid) {
  Parts parts{{process_grid, whole.rows, whole.cols, 0, 0, whole.is_real()}};
  for (int k = 0; k < process_grid.size(); ++k) {
    each_number(whole, parts.held.emplace_back(arena, parts.distribution.descriptor(k)), parts.distribution,
                k, [](double from, double& to) { to = from; });
  }
  return parts;
}

BlockExchange::BlockExchange(const Communicator& comm, dense::Kernels& kernels)
    : comm_(comm),
      kernels_(kernels),
      bin_(comm.size() > 1 ? bin_arena_.take(piece_bytes / sizeof(double)) : nullptr) {}

template <class Make>
void BlockExchange::dispatch(int rank, int channel, bool has_failed, Outcome& outcome, Make make) {
  const int tag = tag_of(channel);
  try {
    if (!has_failed && !outcome.error) {
      std::list<Parcel> made(1);
      Parcel& parcel = made.front();
      parcel.channel = channel;
      make(parcel);
      parcel.label.failed = false;
      parcel.label.delayed = static_cast<int>(parcel.delayed.size());
      if (rank == comm_.rank()) return for_self_.splice(for_self_.end(), made);
      const std::array<Communicator::Bytes, 3> contents{
          std::as_bytes(std::span(&parcel.label, 1)), std::as_bytes(std::span(parcel.delayed)),
          std::span(reinterpret_cast<const std::byte*>(parcel.part.re),
                    bytes_of(parcel.label.distribution, parcel.label.part))};
      parcel.requests.reserve(contents.size() + (contents[1].size() + contents[2].size()) / piece_bytes);
      for (const Communicator::Bytes bytes : contents) {
        each_piece(bytes.size(), [&](std::size_t at, std::size_t count) {
          comm_.post(bytes.subspan(at, count), rank, tag, parcel.requests);
        });
      }
      return under_way_.splice(under_way_.end(), made);
    }
  } catch (...) {
    outcome.error = current_error();
  }
  if (rank == comm_.rank()) return;
  static constexpr Label failure{};
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Isend(&failure, sizeof failure, MPI_BYTE, rank, tag, comm_.get(), &request);
  MPI_Request_free(&request);
}

void BlockExchange::fetch(Parcel& parcel, int rank, int tag, bool has_failed, Outcome& outcome) {
  const Label& label = parcel.label;
  comm_.receive(std::as_writable_bytes(std::span(&parcel.label, 1)), rank, tag);
  try {
    if (!has_failed && !outcome.error) {
      parcel.delayed.resize(label.delayed);
      if (label.part >= 0)
        parcel.part = OwningMatrix(kernels_.workspace(), label.distribution.descriptor(label.part));
    }
  } catch (...) {
    outcome.error = current_error();
  }
  const auto take = [&](void* room, std::size_t bytes) {
    each_piece(bytes, [&](std::size_t at, std::size_t count) {
      const bool drops = has_failed || outcome.error;
      comm_.receive({drops ? reinterpret_cast<std::byte*>(bin_) : static_cast<std::byte*>(room) + at, count},
                    rank, tag);
    });
  };
  take(parcel.delayed.data(), sizeof(Index) * label.delayed);
  take(parcel.part.re, bytes_of(label.distribution, label.part));
}

template <class Take>
void BlockExchange::collect(int rank, int channel, bool has_failed, Outcome& outcome, Take take) {
  Parcel parcel;
  if (rank != comm_.rank()) {
    fetch(parcel, rank, tag_of(channel), has_failed, outcome);
  } else if (const auto kept = std::ranges::find(for_self_, channel, &Parcel::channel);
             kept != for_self_.end()) {
    parcel = std::move(*kept);
    for_self_.erase(kept);
  }
  outcome.sender_failed = outcome.sender_failed || parcel.label.failed;
  try {
    if (!has_failed && !outcome.error && !outcome.sender_failed && !parcel.label.is_zero) take(parcel);
  } catch (...) {
    outcome.error = current_error();
  }
}

BlockExchange::Outcome BlockExchange::send(const Block* block, dense::Part stored, const ProcessGrid& from,
                                           const ProcessGrid& to, int channel) {
  Outcome outcome;
  const int me = comm_.rank();
  for (int rank = to.first; to.contains(rank); ++rank) {
    const bool gets_part = rank == to.stand_in(me);
    if (!gets_part && (from.stand_in(rank) != me || !holds_no_part(rank, from, to))) continue;
    dispatch(rank, channel, block == nullptr, outcome, [&](Parcel& parcel) {
      if (block->is_zero()) return;
      const View& view = block->view;
      parcel.label = {false, false, Distribution::of(view, from), gets_part ? me - from.first : -1};
      parcel.delayed = block->delayed;
      if (!gets_part) return;
      parcel.part =
          OwningMatrix(kernels_.workspace(), parcel.label.distribution.descriptor(parcel.label.part));
      shared::copy_local_part(kernels_, parcel.part, view, 1, stored);
    });
  }
  return outcome;
}

BlockExchange::Outcome BlockExchange::receive(Block* block, const ProcessGrid& from, const ProcessGrid& to,
                                              int channel) {
  Outcome outcome;
  const auto take = [&](Parcel& parcel) {
    const Distribution& distributed = parcel.label.distribution;
    block->delayed = std::move(parcel.delayed);
    if (to.is_shared()) {
      if (!block->parts) block->parts = std::make_unique<Parts>(Parts{distributed});
      if (parcel.label.part >= 0) block->parts->held.push_back(std::move(parcel.part));
    } else if (!from.is_shared()) {
      block->view = block->storage = std::move(parcel.part);
    } else {
      if (block->is_zero())
        block->view = block->storage =
            OwningMatrix(kernels_.workspace(), {distributed.rows, distributed.cols, {}, distributed.real});
      each_number(block->view, parcel.part, distributed, parcel.label.part,
                  [](double& whole, double part) { whole = part; });
    }
  };
  const int me = comm_.rank();
  to.each_stood_in_for(me, from,
                       [&](int k) { collect(from.first + k, channel, block == nullptr, outcome, take); });
  if (holds_no_part(me, from, to)) collect(from.stand_in(me), channel, block == nullptr, outcome, take);
  return outcome;
}

BlockExchange::Outcome BlockExchange::send_back(Parts* parts, const ProcessGrid& from, const ProcessGrid& to,
                                                int channel) {
  Outcome outcome;
  std::size_t next = 0;
  from.each_stood_in_for(comm_.rank(), to, [&](int k) {
    dispatch(to.first + k, channel, parts == nullptr, outcome, [&](Parcel& parcel) {
      parcel.label = {false, false, parts->distribution, k};
      parcel.part = std::move(parts->held[next++]);
    });
  });
  return outcome;
}

BlockExchange::Outcome BlockExchange::receive_back(Block* block, const ProcessGrid& from, Layout layout,
                                                   int channel) {
  Outcome outcome;
  collect(from.stand_in(comm_.rank()), channel, block == nullptr, outcome, [&](Parcel& parcel) {
    const Distribution& distributed = parcel.label.distribution;
    block->storage = std::move(parcel.part);
    block->view = {
        {block->storage.re, block->storage.im, distributed.rows, distributed.cols, block->storage.ld},
        layout};
  });
  return outcome;
}

void BlockExchange::retire(bool all) {
  if (all) for_self_.clear();
  under_way_.remove_if([&](Parcel& parcel) {
    int done = 1;
    if (all) {
      comm_.wait(parcel.requests);
    } else {
      MPI_Testall(static_cast<int>(parcel.requests.size()), parcel.requests.data(), &done,
                  MPI_STATUSES_IGNORE);
    }
    return done != 0;
  });
}

}  // namespace findgf::parallel
