// Extend-add, copies and transposes of shared matrices. All are one exchange, in which each entry goes
// straight from the rank that holds it to the rank that needs it.

#include "parallel/exchange.hpp"
#include "parallel/shared_algebra.hpp"

namespace findgf::parallel::shared {
namespace {

std::size_t entries_in(const dense::Matrix& matrix) {
  return static_cast<std::size_t>(matrix.rows) * matrix.cols;
}

/// Calls visit(row, col, rows, cols) for rectangles that cover a view's local part, or its lower triangle's.
template <class Visit>
void each_band(const View& view, Part part, Visit visit) {
  const bool lower = part == Part::lower;
  const Axis down = view.row_axis();
  const Axis across = view.col_axis();
  const int band = lower ? 16 * across.ranks : view.cols;
  for (int j = 0; j < view.cols; j += band) {
    const int row = lower ? down.place(std::min(j, view.rows)) : 0;
    const int col = across.place(j);
    visit(row, col, down.place(view.rows) - row, across.place(std::min(view.cols, j + band)) - col);
  }
}

/// The indices that this rank has at one end of `runs`, grouped by who has them at the other.
IndexGroups by_peer(ExtendAddMap runs, const Axis& here, const Axis& there, bool here_is_block) {
  const auto start = [&](const IndexRun& run) { return here_is_block ? run.from : run.to; };
  int count = 0;
  for (const IndexRun& run : runs) count += here.place(start(run) + run.length) - here.place(start(run));
  IndexGroups groups(there.ranks, count);
  groups.assign([&](auto add) {
    for (const IndexRun& run : runs) {
      here.each_stored(start(run), start(run) + run.length, [&](int index, int place) {
        const int from = run.from + index - start(run);
        const int to = run.to + index - start(run);
        add(there.owner(here_is_block ? to : from), place, from, to);
      });
    }
  });
  return groups;
}

/// The messages between one block's parts and a front.
class Transfer {
 public:
  Transfer(const View& front, const MappedBlock& block, Mapped mapped, Triangle triangle, Landing landing)
      : front_(front), block_(block), triangle_(triangle), landing_(landing) {
    const Distribution& spread = block.distribution;
    const IndexRun all_rows{0, 0, spread.rows};
    const ExtendAddMap row_runs = mapped == Mapped::both ? block.runs : std::span(&all_rows, 1);
    const Axis rows_go_along = landing.op.transpose ? front.col_axis() : front.row_axis();
    const Axis cols_go_along = landing.op.transpose ? front.row_axis() : front.col_axis();
    in_front_ = {by_peer(row_runs, rows_go_along, spread.row_axis(0), /*here_is_block=*/false),
                 by_peer(block.runs, cols_go_along, spread.col_axis(0), /*here_is_block=*/false)};
    const ProcessGrid process_grid = front.layout.process_grid();
    process_grid.each_stood_in_for(
        process_grid.first + front.grid().comm().rank(), spread.process_grid, [&](int part) {
          in_parts_.push_back(
              {by_peer(row_runs, spread.row_axis(part), rows_go_along, /*here_is_block=*/true),
               by_peer(block.runs, spread.col_axis(part), cols_go_along, /*here_is_block=*/true)});
        });
  }

  /// Calls visit(local matrix, submatrix, peer) for the messages at the front's end.
  template <class Visit>
  void at_front(Visit visit) const {
    const ProcessGrid process_grid = front_.layout.process_grid();
    const ProcessGrid& owners = block_.distribution.process_grid;
    for (int part = 0; part < owners.size(); ++part) {
      visit(front_.local(),
            Submatrix{in_front_.rows[part / owners.cols], in_front_.cols[part % owners.cols], triangle_},
            process_grid.stand_in(owners.first + part) - process_grid.first);
    }
  }

  /// The same at the block's end.
  template <class Visit>
  void at_block(Visit visit) const {
    const GridContext& grid = front_.grid();
    for (std::size_t k = 0; k < in_parts_.size(); ++k) {
      for (int turn = 1; turn <= grid.comm().size(); ++turn) {
        const int peer = (grid.comm().rank() + turn) % grid.comm().size();
        std::pair at(peer / grid.cols(), peer % grid.cols());
        if (landing_.op.transpose) std::swap(at.first, at.second);
        visit(block_.parts[k],
              Submatrix{in_parts_[k].rows[at.first], in_parts_[k].cols[at.second], triangle_}, peer);
      }
    }
  }

  [[nodiscard]] const MappedBlock& block() const { return block_; }
  [[nodiscard]] Landing landing() const { return landing_; }
  [[nodiscard]] bool repeats_entries() const { return triangle_ == Triangle::turns_upper; }

 private:
  struct Lists {
    IndexGroups rows;
    IndexGroups cols;
  };
  const View& front_;
  const MappedBlock& block_;
  Triangle triangle_;
  Landing landing_;
  Lists in_front_;
  std::vector<Lists> in_parts_;
};

enum class Direction { to_front, from_front };

/// Calls `meanwhile` when all has been read and nothing written.
template <class Meanwhile>
void run(Kernels& kernels, const View& front, std::span<const Transfer> transfers, Direction direction,
         Meanwhile meanwhile) {
  const auto each_end = [&](const Transfer& transfer, bool is_source, auto visit) {
    is_source == (direction == Direction::to_front) ? transfer.at_block(visit) : transfer.at_front(visit);
  };
  Exchange::Capacity capacity;
  for (const Transfer& transfer : transfers) {
    for (const bool is_source : {true, false}) {
      each_end(transfer, is_source, [&](const dense::Matrix&, const Submatrix& entries, int) {
        const std::size_t count = entries_in({nullptr, nullptr, entries.rows.size(), entries.cols.size()});
        capacity.entries_sent += is_source && !transfer.repeats_entries() ? count : 0;
        capacity.messages += is_source ? 1 : 0;
        capacity.largest_received = std::max(capacity.largest_received, is_source ? 0 : count);
        capacity.longest_column = std::max(capacity.longest_column, entries.rows.size());
      });
    }
  }
  Exchange exchange(front.grid().comm(), kernels.workspace(), capacity);
  front.grid().comm().agree();
  for (const Transfer& transfer : transfers) {
    each_end(transfer, /*is_source=*/true,
             [&](const dense::Matrix& source, const Submatrix& entries, int peer) {
               exchange.send(source, entries, {peer});
             });
  }
  meanwhile();
  for (const Transfer& transfer : transfers) {
    const bool real = direction == Direction::to_front ? transfer.block().distribution.real : front.is_real();
    each_end(transfer, /*is_source=*/false,
             [&](const dense::Matrix& target, const Submatrix& entries, int peer) {
               exchange.receive(target, entries, peer, real, transfer.landing());
             });
  }
}

void move_whole(Kernels& kernels, const View& target, const View& source, Triangle triangle,
                Landing landing) {
  const IndexRun all{0, 0, source.cols};
  const MappedBlock block(source, {&all, 1});
  const Transfer transfer(target, block, Mapped::columns, triangle, landing);
  run(kernels, target, {&transfer, 1}, Direction::to_front, [] {});
}

}  // namespace

MappedBlock::MappedBlock(const View& block, ExtendAddMap block_runs)
    : distribution(Distribution::of(block, block.layout.process_grid())),
      parts{block.local()},
      runs(block_runs) {}

MappedBlock::MappedBlock(const Parts& block, ExtendAddMap block_runs)
    : distribution(block.distribution), parts(block.held.begin(), block.held.end()), runs(block_runs) {}

void fill_zero(Kernels& kernels, const View& target, Part part) {
  each_band(target, part, [&](auto... band) { kernels.fill_zero(target.local().block(band...)); });
}

void copy(Kernels& kernels, const View& target, const View& source, double sign, dense::Op op, Part part) {
  if (target.empty()) return;
  if (op.transpose || target.layout.tile != source.layout.tile ||
      target.row_axis().alignment() != source.row_axis().alignment() ||
      target.col_axis().alignment() != source.col_axis().alignment()) {
    return move_whole(kernels, target, source, part == Part::lower ? Triangle::lower : Triangle::whole,
                      {op, sign});
  }
  copy_local_part(kernels, target.local(), source, sign, part);
}

void copy_local_part(Kernels& kernels, const dense::Matrix& target, const View& source, double sign,
                     Part part) {
  each_band(source, part,
            [&](auto... band) { kernels.copy(target.block(band...), source.local().block(band...), sign); });
}

void mirror(Kernels& kernels, const View& target, dense::Form form) {
  if (form == dense::Form::general || target.empty()) return;
  move_whole(kernels, target, target, Triangle::lower, {dense::reflection(form)});
  if (form != dense::Form::hermitian || target.is_real()) return;
  const Axis down = target.row_axis();
  const dense::Matrix local = target.local();
  target.col_axis().each_stored(0, target.cols, [&](int j, int place) {
    if (down.owner(j) == down.mine) local.im[down.place(j) + place * local.ld] = 0;
  });
}

void assemble(Kernels& kernels, const View& front, std::span<const MappedBlock> blocks, dense::Form form,
              Mapped mapped) {
  const bool lower = form != dense::Form::general;
  std::vector<Transfer> transfers;
  for (const MappedBlock& block : blocks) {
    const Landing added{dense::plain, 1, /*accumulate=*/true};
    if (!lower || std::ranges::is_sorted(block.runs, {}, &IndexRun::to)) {
      transfers.emplace_back(front, block, mapped, lower ? Triangle::lower : Triangle::whole, added);
    } else {
      transfers.emplace_back(front, block, mapped, Triangle::stays_lower, added);
      transfers.emplace_back(front, block, mapped, Triangle::turns_upper,
                             Landing{dense::reflection(form), 1, /*accumulate=*/true});
    }
  }
  run(kernels, front, transfers, Direction::to_front,
      [&] { fill_zero(kernels, front, dense::stored_part(form)); });
}

void gather(Kernels& kernels, const View& front, std::span<const MappedBlock> blocks, Mapped mapped) {
  std::vector<Transfer> transfers;
  for (const MappedBlock& block : blocks)
    transfers.emplace_back(front, block, mapped, block.lower ? Triangle::lower : Triangle::whole, Landing{});
  run(kernels, front, transfers, Direction::from_front, [] {});
}

}  // namespace findgf::parallel::shared
