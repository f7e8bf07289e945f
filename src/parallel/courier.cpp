#include "parallel/courier.hpp"

#include "parallel/archive.hpp"

namespace findgf::parallel {
namespace {

constexpr std::size_t piece_doubles = std::size_t{1} << 19;

/// Goes ahead of the numbers, which travel as they lie in memory.
struct Label {
  bool failed = true;
  bool zero = true;
  bool real = false;
  int rows = 0;
  int cols = 0;
  int corner = 0;  // where the block starts in the sender's front, which shifts who holds what
  std::vector<Index> delayed;

  template <class Archive>
  void serialize(Archive& archive, unsigned /*version*/) {
    archive& failed& zero& real& rows& cols& corner& delayed;
  }
};

/// The rows and columns of this rank's part that each rank of another team has too.
class Overlap {
 public:
  Overlap(const View& view, const Team& other, int other_corner)
      : rows_(places(view.rows, view.row_axis(), {other.rows, other.block, other_corner})),
        cols_(places(view.cols, view.col_axis(), {other.cols, other.block, other_corner})) {}

  [[nodiscard]] const std::vector<int>& rows(int peer) const { return rows_[peer / cols_.size()]; }
  [[nodiscard]] const std::vector<int>& cols(int peer) const { return cols_[peer % cols_.size()]; }
  [[nodiscard]] Blueprint part(int peer, bool real) const {
    return {static_cast<int>(rows(peer).size()), static_cast<int>(cols(peer).size()), {}, real};
  }
  template <class Visit>
  void each(int peer, Visit visit) const {
    int j = 0;
    for (const int col : cols(peer)) {
      int i = 0;
      for (const int row : rows(peer)) visit(i++, j, row, col);
      ++j;
    }
  }

 private:
  static std::vector<std::vector<int>> places(int size, const Axis& here, const Axis& there) {
    const Run all{0, 0, size};
    return places_by_peer({&all, 1}, here, there, true);
  }
  std::vector<std::vector<int>> rows_;
  std::vector<std::vector<int>> cols_;
};

int tag_of(int channel) {
  return channel + 1;
}

}  // namespace

Courier::Courier(const Communicator& comm, dense::Kernels& kernels)
    : comm_(comm), kernels_(kernels), bin_(comm.size() > 1 ? bin_arena_.take(piece_doubles) : nullptr) {}

std::vector<Stored> Courier::cut_up(const View& view, const Team& to) {
  const Overlap overlap(view, to, 0);
  std::vector<Stored> parts;
  for (int peer = 0; peer < to.size(); ++peer) {
    const Stored& part = parts.emplace_back(kernels_.workspace(), overlap.part(peer, view.is_real()));
    if (view.is_shared() || to.is_shared()) {
      overlap.each(peer, [&](int i, int j, int row, int col) { part.set(i, j, view.load(row, col)); });
    } else {
      kernels_.copy(part, view);
    }
  }
  return parts;
}

std::optional<Error> Courier::send(const Block* block, const Team& to, int channel) {
  Parcel& parcel = parcels_.emplace_back();
  Label label;
  std::optional<Error> error;
  try {
    if (block != nullptr) {
      const View& view = block->view;
      if (!block->is_zero()) parcel.parts = cut_up(view, to);
      label = {false, block->is_zero(), view.is_real(), view.rows, view.cols, view.row0, block->delayed};
    }
  } catch (...) {
    error = current_error();
    parcel.parts.clear();
  }
  parcel.label = pack(label);
  const auto post = [&](const void* data, std::size_t bytes, int rank) {
    MPI_Isend(data, static_cast<int>(bytes), MPI_BYTE, rank, tag_of(channel), comm_.get(),
              &parcel.requests.emplace_back());
    if (rank != comm_.rank()) comm_.count_sent(static_cast<std::int64_t>(bytes));
  };
  for (int peer = 0; peer < to.size(); ++peer) {
    post(parcel.label.data(), parcel.label.size(), to.first + peer);
    if (parcel.parts.empty() || parcel.parts[peer].empty()) continue;
    const Stored& part = parcel.parts[peer];
    const std::size_t count = Blueprint(part.rows, part.cols, {}, part.is_real()).doubles();
    for (std::size_t at = 0; at < count; at += piece_doubles) {
      post(part.re + at, sizeof(double) * std::min(piece_doubles, count - at), to.first + peer);
    }
  }
  return error;
}

void Courier::take(std::span<double> numbers, std::size_t count, int from, int tag) {
  for (std::size_t at = 0; at < count; at += piece_doubles) {
    const auto bytes = static_cast<int>(sizeof(double) * std::min(piece_doubles, count - at));
    MPI_Recv(numbers.empty() ? bin_ : &numbers[at], bytes, MPI_BYTE, from, tag, comm_.get(),
             MPI_STATUS_IGNORE);
  }
}

std::optional<Error> Courier::receive(Block* block, Layout layout, const Team& from, int channel,
                                      bool& arrived) {
  const bool in_place = !layout.is_shared() && !from.is_shared();
  std::optional<Error> error;
  std::optional<Overlap> overlap;
  arrived = true;
  for (int peer = 0; peer < from.size(); ++peer) {
    MPI_Status status;
    MPI_Probe(from.first + peer, tag_of(channel), comm_.get(), &status);
    int length = 0;
    MPI_Get_count(&status, MPI_BYTE, &length);
    std::string packed(length, '\0');
    MPI_Recv(packed.data(), length, MPI_BYTE, from.first + peer, tag_of(channel), comm_.get(),
             MPI_STATUS_IGNORE);
    Label label;
    unpack(packed, label);
    arrived = arrived && !label.failed;
    if (label.zero) continue;

    const Blueprint whole(label.rows, label.cols, layout, label.real);
    if (!overlap) overlap.emplace(whole.shape(), from, label.corner);
    const Blueprint shape = overlap->part(peer, label.real);
    Stored part;
    try {
      if (block != nullptr && block->is_zero()) {
        block->storage = Stored(kernels_.workspace().lease(whole.doubles()), whole);
        block->view = block->storage;
        block->delayed = std::move(label.delayed);
      }
      if (block != nullptr && !in_place) part = Stored(kernels_.workspace(), shape);
    } catch (...) {
      error = current_error();
      block = nullptr;
    }
    if (shape.shape().empty()) continue;
    std::span<double> room;
    if (block != nullptr) room = {in_place ? block->view.re : part.re, shape.doubles()};
    take(room, shape.doubles(), from.first + peer, tag_of(channel));
    if (block == nullptr || in_place) continue;
    overlap->each(peer, [&](int i, int j, int row, int col) { block->view.store(row, col, part(i, j)); });
  }
  return error;
}

void Courier::retire(bool all) {
  parcels_.remove_if([&](Parcel& parcel) {
    const auto count = static_cast<int>(parcel.requests.size());
    int done = 1;
    if (all) {
      MPI_Waitall(count, parcel.requests.data(), MPI_STATUSES_IGNORE);
    } else {
      MPI_Testall(count, parcel.requests.data(), &done, MPI_STATUSES_IGNORE);
    }
    return done != 0;
  });
}

}  // namespace findgf::parallel
