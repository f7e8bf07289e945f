#include "blocks/block_survey.hpp"

#include "engine/pair_values.hpp"
#include "threads/loops.hpp"

namespace findgf::blocks {

using engine::Survey;

template <class Visit>
void Surveyor::in_stretches(Visit visit) const {
  const BlockPlan& plan = bench_.plan;
  threads::each_stretch(plan.slots() / 2,
                        std::max(1.0, 1.0 * threads::least_items / plan.widest / plan.widest), visit);
}

template <class Visit>
void Surveyor::each_pair_of_pieces(const TiledMatrix& matrix, int first, int end, Visit visit) const {
  for (int slot = 2 * first; slot < 2 * end; slot += 2) {
    if (!matrix.has(slot / 2)) continue;
    each_tile(bench_.plan, slot, [&](const Tile& tile) {
      visit(tile, matrix.read(tile, Side::own), matrix.read(tile, Side::across));
    });
  }
}

Error Surveyor::not_finite(const Tile& tile, const Matrix& own, const Matrix& across,
                           const std::string& name) const {
  for (int j = 0; j < tile.cols; ++j) {
    for (int i = 0; i < tile.rows; ++i) {
      const Index row = base_ + bench_.plan.rows[tile.local_row + i];
      const Index col = base_ + bench_.plan.rows[tile.local_col + j];
      const auto is_finite = [](Complex z) { return std::isfinite(z.real()) && std::isfinite(z.imag()); };
      if (is_finite(own(i, j)) && is_finite(across(i, j))) continue;
      const bool is_own = !is_finite(own(i, j));
      const auto block = [&](bool of_row) {
        return std::to_string(base_ + bench_.plan.row_node(of_row ? tile.slot : tile.slot ^ 1).block);
      };
      return {Failure::input, engine::not_finite_error(name, is_own ? row : col, is_own ? col : row).what() +
                                  (", which is in block (" + block(is_own) + ", " + block(!is_own) + ")")};
    }
  }
  return {Failure::input, name + " has values so large that their sums overflow; give it in other units"};
}

template <class Also>
Survey Surveyor::survey(const TiledMatrix& matrix, const std::string& name, double rounding,
                        const double* roots, Also also) const {
  Survey result;
  std::mutex mutex;
  in_stretches([&](int first, int end) {
    dense::Comparison found;
    bool has_nonpositive_diagonal = false;
    each_pair_of_pieces(matrix, first, end, [&](const Tile& tile, const Matrix& own, const Matrix& across) {
      dense::Tolerance<const double*> tolerance{rounding};
      if (roots != nullptr) tolerance = {rounding, roots + tile.local_row, roots + tile.local_col};
      found.is_real = true;
      bench_.kernels.compare(own, across, tolerance, found);
      if (!found.is_finite) throw not_finite(tile, own, across, name);
      for (int i = 0; i < tile.rows && tile.is_diagonal(); ++i)
        has_nonpositive_diagonal |= own(i, i).real() <= 0;
      also(tile, own, across, found.is_real);
    });
    Survey own = survey_of(found);
    own.nonpositive_diagonal = has_nonpositive_diagonal ? 1 : 0;
    const std::scoped_lock lock(mutex);
    result = Survey::joined(result, own);
  });
  result.agree(comm_);
  return result;
}

void Surveyor::raise_peaks(RowValues& peaks, const Tile& tile, const Matrix& own,
                           const Matrix& across) const {
  const Matrix down = peaks.down(tile);
  const Matrix along = peaks.along(tile);
  bench_.kernels.raise_peaks(own, down.re, along.im);
  if (!tile.is_diagonal()) bench_.kernels.raise_peaks(across, down.im, along.re);
}

void Surveyor::find_peaks(const TiledMatrix& matrix) {
  RowValues peaks(bench_.plan);
  in_stretches([&](int first, int end) {
    each_pair_of_pieces(matrix, first, end, [&](const Tile& tile, const Matrix& own, const Matrix& across) {
      raise_peaks(peaks, tile, own, across);
    });
  });
  combine_(peaks, RowCombiner::Combine::larger_parts, peaks_);
}

std::vector<double> Surveyor::roots_of_diagonal(const TiledMatrix& matrix) {
  RowValues diagonal(bench_.plan);
  for (int slot = 0; slot < bench_.plan.slots(); slot += 2) {
    if (bench_.plan.opposite(slot) != slot) continue;
    const Matrix sums = diagonal.from(slot, 0);
    for (const Strided<const Complex>& block : matrix.blocks(slot)) {
      for (int i = 0; i < block.rows; ++i) sums.add(i, 0, *block.block(i, i, 1, 1).data);
    }
    for (int i = 0; i < sums.rows; ++i) sums.set(i, 0, std::sqrt(engine::size_of(sums(i, 0))));
  }
  combine_(diagonal, RowCombiner::Combine::larger_parts, peaks_);
  std::vector<double> roots(peaks_.size() + Matrix::overread);
  std::ranges::transform(peaks_, roots.begin(), [](Complex root) { return root.real(); });
  return roots;
}

engine::SymmetryOfA Surveyor::prepare_a(TiledMatrix& a, Symmetry declared) {
  is_real_.assign(bench_.plan.pairs.size(), 1);
  RowValues peaks(bench_.plan);
  const Survey found = survey(a, "A", engine::rounding_of_a, nullptr,
                              [&](const Tile& tile, const Matrix& own, const Matrix& across, bool is_real) {
                                if (!is_real) is_real_[tile.slot / 2] = 0;
                                raise_peaks(peaks, tile, own, across);
                              });
  const engine::SymmetryOfA result = engine::symmetry_of_a(found, declared, use_symmetry_);
  a.imposed = result.imposed;
  a.imposed ? find_peaks(a) : combine_(peaks, RowCombiner::Combine::larger_parts, peaks_);
  const auto row_number = [&](std::size_t row) { return base_ + bench_.plan.rows[row]; };
  const auto rescale = [&](const engine::Scales&) {
    a.scales = {scales_.rows.data(), scales_.cols.data()};
    find_peaks(a);
  };
  is_scaled_ =
      engine::equilibrate(comm_, {peaks_, result.form != dense::Form::general, row_number, rescale}, scales_);
  return result;
}

engine::SigmaParts Surveyor::prepare_sigma(TiledMatrix& sigma, Symmetry declared, const std::string& name) {
  const auto nothing_else = [](auto&&...) {};
  Survey found = survey(sigma, name, engine::rounding_of_sigma, nullptr, nothing_else);
  if (declared == Symmetry::detect && found.hangs_on_small_entries())
    found = survey(sigma, name, engine::rounding_of_sigma, roots_of_diagonal(sigma).data(), nothing_else);
  engine::SigmaParts parts = engine::parts_of_sigma(found, declared, use_symmetry_, name);
  sigma.imposed = parts.imposed;
  sigma.scales = scaled(scales_.rows, scales_.rows);
  if (is_scaled_) {
    find_peaks(sigma);
    found.largest = 0;
    for (const Complex peak : peaks_) found.largest = std::max(found.largest, peak.real());
    found.largest = comm_.reduced(found.largest, MPI_MAX);
  }
  parts.choose_unit(found.largest);
  sigma.scales.unit = 1 / parts.unit;
  return parts;
}

}  // namespace findgf::blocks
