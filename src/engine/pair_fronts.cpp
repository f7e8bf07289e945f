#include "engine/pair_fronts.hpp"

#include "threads/loops.hpp"

namespace findgf::engine {
namespace {

/// Calls visit(some) for parts of a step's entries. A dense contact has enough of them for threads.
template <class Visit>
void in_parts(std::span<const Entry> entries, const View& front, Visit visit) {
  if (front.is_shared()) return visit(entries);
  threads::each_stretch(entries.size(), threads::least_items, [&](std::size_t first, std::size_t end) {
    visit(entries.subspan(first, end - first));
  });
}

}  // namespace

bool PairsOfA::are_real(const Step& step) const {
  return std::ranges::all_of(step.entries, [&](const Entry& entry) {
    return a_[entry.pair].below.imag() == 0 && (entry.row == entry.col || a_[entry.pair].above.imag() == 0);
  });
}

void PairsOfA::add(const Step& step, const StepFactor& factor, const View& front, Form form) const {
  const bool general = form == Form::general;
  const PairValue* a = a_.data();
  in_parts(step.entries, front, [&](std::span<const Entry> entries) {
    Algebra::add_entries(front, [&](auto add) {
      factor.each(entries, [&](int pair, int row, int col) {
        if (general || row >= col) add(row, col, a[pair].below);
        if (general ? row != col : row < col) add(col, row, a[pair].above);
      });
    });
  });
}

EntriesOfSigma::Own PairsOfSigma::own(const Step& step) const {
  Own own = Own::zero;
  for (const Entry& entry : step.entries) {
    if (own == Own::full) break;
    const bool diagonal = entry.row == entry.col;
    if (part_.below(entry.pair, diagonal) != 0.0) own = std::max(own, diagonal ? Own::diagonal : Own::full);
  }
  return own;
}

void PairsOfSigma::add(const Step& step, const StepFactor& factor, const View& front) const {
  in_parts(step.entries, front, [&](std::span<const Entry> entries) {
    Algebra::add_entries(front, [&](auto add) {
      factor.each(entries, [&](int pair, int row, int col) {
        const Complex value = part_.below(pair, row == col);
        row >= col ? add(row, col, value) : add(col, row, std::conj(value));
      });
    });
  });
}

void PairOutputs::expect(const Step& step) const {
  prefetch(gr_, step.outputs());
  for (const LesserPart& part : parts_) prefetch(part.values, step.outputs());
}

void PairOutputs::read(const Step& step, const StepFactor& factor, std::span<const Block> fronts, Form form) {
  in_parts(step.outputs(), fronts[0].view,
           [&](std::span<const Entry> outputs) { read(outputs, factor, fronts, form); });
}

void PairOutputs::read(std::span<const Entry> outputs, const StepFactor& factor,
                       std::span<const Block> fronts, Form form) const {
  Algebra::read_entries(fronts[0].view, form, [&](auto read) {
    factor.each(outputs, [&](int pair, int row, int col) {
      const Complex below = read(row, col);
      gr_[pair] = {below, row == col              ? 0
                          : form == Form::general ? read(col, row)
                                                  : dense::reflected(below, form)};
    });
  });
  for (std::size_t m = 0; m < parts_.size(); ++m) {
    const LesserPart part = parts_[m];
    const bool turns = part.phase.imag() != 0;
    const auto phased = [&](Complex value) { return turns ? Complex(-value.imag(), value.real()) : value; };
    Algebra::read_entries(fronts[m + 1].view, Form::hermitian, [&](auto read) {
      factor.each(outputs, [&](int pair, int row, int col) {
        const Complex value = read(row, col);
        const PairValue own = row == col ? PairValue{phased(value.real()), 0}
                                         : PairValue{phased(value), phased(std::conj(value))};
        PairValue& sum = part.values[pair];
        sum = part.adds ? PairValue{sum.below + own.below, sum.above + own.above} : own;
      });
    });
  }
}

}  // namespace findgf::engine
