#include "blocks/block_outputs.hpp"

#include <limits>

namespace findgf::blocks {

using dense::Term;

/// Gives a front's tiles, in the order of each_tile().
class BlockOutputs::FrontReader {
 public:
  FrontReader(const dense::Kernels& kernels, const Bench& bench, const Step& step, const StepFactor& factor,
              const View& front, Form form)
      : kernels_(kernels),
        bench_(bench),
        front_(front),
        form_(form),
        is_scattered_(is_scattered(factor, front)) {
    if (!is_scattered_) return;
    engine::Algebra::read_entries(front, form, [&](auto read) {
      collected_.clear();
      each_tile(bench.plan, step.outputs(), factor, [&](const Tile& tile, int row, int col) {
        for (int j = 0; j < tile.cols; ++j) {
          for (int i = 0; i < tile.rows; ++i) {
            const int down = place_of(factor, row + i);
            const int along = place_of(factor, col + j);
            collected_.push_back(read(down, along));
            if (form == Form::general) collected_.push_back(read(along, down));
          }
        }
      });
    });
  }

  /// Sets the own side, and for a general form the one across too.
  void next(const Pieces& target, int row, int col) {
    const int rows = target.own.rows;
    const int cols = target.own.cols;
    const bool is_general = form_ == Form::general;
    if (is_scattered_) {
      const std::ptrdiff_t sides = is_general ? 2 : 1;
      for (int side = 0; side < sides; ++side)
        bench_.kernels.load(side == 0 ? target.own : target.across,
                            {collected_.data() + taken_ + side, rows, cols, sides, sides * rows});
      taken_ += sides * rows * cols;
    } else {
      kernels_.copy(target.own, front_.block(row, col, rows, cols));
      if (is_general)
        kernels_.transpose(target.across, front_.block(col, row, cols, rows), dense::transposed);
    }
    if (row == col) kernels_.mirror(target.own, form_);
  }

 private:
  const dense::Kernels& kernels_;
  const Bench& bench_;
  const View& front_;
  Form form_;
  bool is_scattered_;
  std::vector<Complex> collected_;
  std::ptrdiff_t taken_ = 0;
};

BlockOutputs::BlockOutputs(const dense::Kernels& kernels, const Bench& bench, std::span<const Source> sources)
    : kernels_(kernels),
      bench_(bench),
      sources_(sources),
      sums_(sources.size(), {RowValues(bench.plan), std::vector<Sizes>(bench.plan.pairs.size())}) {}

BlockOutputs::Sizes BlockOutputs::Sums::total() const {
  Sizes all;
  for (const Sizes& own : sizes) {
    all = {std::max(all.largest_term, own.largest_term), std::max(all.peak, own.peak),
           own.peak > all.peak ? own.peak_row : all.peak_row, all.trace + own.trace,
           all.resonant_trace + own.resonant_trace};
  }
  return all;
}

BlockOutputs::Pieces BlockOutputs::rooms(Bench::Place first, const Tile& tile) {
  return {Bench::room(first, tile), Bench::room(first, tile, Side::across)};
}

/// (X Y)ᵢᵢ takes each side of X with the other of Y, and (X Y†)ᵢᵢ with the same.
void BlockOutputs::add_sums(Sums& sums, const Tile& tile, const Pieces& x, const Pieces& y, Term term) const {
  const bool is_plain = term == Term::product;
  double largest =
      bench_.kernels.add_sums(sums.rows.down(tile), x.own, is_plain ? y.across : y.own, term, false);
  if (!tile.is_diagonal()) {
    largest = std::max(largest, bench_.kernels.add_sums(sums.rows.along(tile), x.across,
                                                        is_plain ? y.own : y.across, term, true));
  }
  double& of_pair = sums.sizes[tile.slot / 2].largest_term;
  if (is_plain) of_pair = std::max(of_pair, largest);
}

void BlockOutputs::note_diagonal(std::size_t source, const Tile& tile, const Matrix& values) {
  Sizes& sizes = sums_[source].sizes[tile.slot / 2];
  for (int i = 0; i < tile.rows && tile.is_diagonal(); ++i) {
    const double size = engine::size_of(values(i, i));
    sizes.trace += size;
    sizes.resonant_trace += size > engine::resonant ? size : 0;
    if (size > sizes.peak)
      std::tie(sizes.peak, sizes.peak_row) = std::pair(size, bench_.plan.rows[tile.local_row + i]);
  }
}

void BlockOutputs::hand_over(const Source& source, const Tile& tile, const Pieces& pieces) const {
  for (const Side side : {Side::own, Side::across}) {
    const bool is_own = side == Side::own;
    const auto blocks = (*source.results)[is_own ? tile.slot : bench_.plan.opposite(tile.slot)];
    if (blocks.empty() || (!is_own && tile.is_diagonal())) continue;
    const Matrix& values = is_own ? pieces.own : pieces.across;
    source.scales.apply(bench_, tile, side, values);
    for (const Strided<Complex>& block : blocks)
      bench_.kernels.store(
          (is_own ? block : block.transposed()).block(tile.row, tile.col, tile.rows, tile.cols), values);
  }
}

void BlockOutputs::read(const Step& step, const StepFactor& factor, std::span<const parallel::Block> fronts,
                        Form form) {
  std::vector<FrontReader> readers;
  readers.reserve(fronts.size());
  for (const parallel::Block& front : fronts)
    readers.emplace_back(kernels_, bench_, step, factor, front.view,
                         readers.empty() ? form : Form::hermitian);
  const dense::BlockKernels& kernels = bench_.kernels;
  const auto pieces_of = [&](const TiledMatrix& matrix, const Tile& tile, Bench::Place place) {
    const Pieces room = rooms(place, tile);
    matrix.read(room.own, tile, Side::own);
    if (!tile.is_diagonal()) matrix.read(room.across, tile, Side::across);
    return room;
  };
  each_tile(bench_.plan, step.outputs(), factor, [&](const Tile& tile, int row, int col) {
    auto reader = readers.begin();
    const Pieces g = rooms(Bench::retarded, tile);
    reader++->next(g, row, col);
    if (form != Form::general) kernels.mix(g.across, g.own, {1, form == Form::hermitian});
    const Pieces a = pieces_of(*sources_[0].matrix, tile, Bench::given);
    add_sums(sums_[0], tile, a, g, Term::product);
    note_diagonal(0, tile, g.own);
    for (std::size_t m = 1; m < sources_.size(); ++m) {
      const Source& source = sources_[m];
      const Pieces k = rooms(Bench::lesser, tile);
      const Pieces part = rooms(Bench::part, tile);
      for (const Complex& phase : source.phases) {
        reader++->next(part, row, col);
        const bool adds = &phase != source.phases.data();
        kernels.mix(k.own, part.own, {phase, false, adds});
        kernels.mix(k.across, part.own, {phase, true, adds});
      }
      add_sums(sums_[m], tile, a, k, Term::product);
      if (source.matrix->has(tile.slot / 2))
        add_sums(sums_[m], tile, pieces_of(*source.matrix, tile, Bench::part), g,
                 Term::minus_conjugate_product);
      note_diagonal(m, tile, k.own);
      hand_over(source, tile, k);
    }
    hand_over(sources_[0], tile, g);
  });
}

std::array<double, 2> BlockOutputs::worst_sum(Sums& sums, Complex expected, const Communicator& comm,
                                              RowCombiner& combine) {
  std::vector<Complex> combined;
  combine(sums.rows, RowCombiner::Combine::sum, combined);
  std::array<double, 2> largest{0, sums.total().largest_term};
  for (const Complex sum : combined) {
    const bool is_nan = std::isnan(sum.real() + sum.imag());
    largest[0] = is_nan ? std::numeric_limits<double>::infinity()
                        : std::max(largest[0], engine::size_of(sum - expected));
  }
  comm.reduce(std::span<double>(largest), MPI_MAX);
  return largest;
}

engine::Check BlockOutputs::check_retarded(const Communicator& comm, RowCombiner& combine, Index base) {
  const Sizes sizes = sums_[0].total();
  const auto [worst, largest_term] = worst_sum(sums_[0], 1, comm, combine);
  engine::Check check{worst, largest_term, sizes.trace, sizes.resonant_trace, sizes.peak_row};
  check.agree(comm, sizes.peak, base);
  return check;
}

BlockOutputs::LesserCheck BlockOutputs::check_lesser(std::size_t source, const Communicator& comm,
                                                     RowCombiner& combine) {
  const auto [worst, largest_term] = worst_sum(sums_[source], 0, comm, combine);
  return {worst > 0 ? worst / largest_term : 0, comm.reduced(sums_[source].total().peak, MPI_MAX)};
}

}  // namespace findgf::blocks
