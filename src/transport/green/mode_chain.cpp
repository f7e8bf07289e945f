#include "transport/green/mode_chain.hpp"

#include "dense/decompositions.hpp"

namespace findgf::transport {
namespace {

/// A has the blocks within the slices, those back and those onward. The results lack the second.
BlockSolver solver_for(std::span<const Index> counts, const Options& options) {
  const auto slices = static_cast<Index>(counts.size());
  const BlockPositions all = tridiagonal_blocks(slices, 0, slices);
  BlockPositions wanted = all;
  for (std::vector<Index>* list : {&wanted.rows, &wanted.cols})
    list->erase(list->begin() + slices, list->end() - (slices - 1));
  const std::span<const Index> within = std::span(all.rows).first(slices);
  return {Communicator::alone().get(),
          {counts, 0, all.at(), {within, within}, wanted.at()},
          {.memory_limit = options.memory_limit, .use_blas = options.use_blas, .threads = options.threads}};
}

/// Blocks beyond the values are left out.
template <class Value>
std::vector<DenseBlock<Value>> blocks_of(const ValleyModes& modes, std::span<Value> values, int count) {
  std::vector<DenseBlock<Value>> blocks(count);
  for (int block = 0; block < count && modes.first_entries[block] < values.size(); ++block) {
    const int from = block % modes.slices();
    blocks[block] = DenseBlock<Value>::column_major(&values[modes.first_entries[block]], modes.counts[from],
                                                    modes.counts[from + block / modes.slices()]);
  }
  return blocks;
}

void subtract_leads(const ValleyModes& modes, std::span<const Embedding> leads, Complex* blocks) {
  for (std::size_t lead = 0; lead < leads.size(); ++lead) {
    if (leads[lead].is_bordered) throw Error(Failure::numerical, "a lead's modes are singular");
    const ContactBlock& sigma = leads[lead].self_energy;
    Complex* block = blocks + modes.first_entries[modes.slice_of(lead)];
    for (int k = 0; k < sigma.rows() * sigma.cols(); ++k)
      block[k] -= sigma.in_own_column(k % sigma.rows(), k / sigma.rows());
  }
}

}  // namespace

ModeChain::ModeChain(std::vector<Index> counts, const Options& options)
    : counts_(std::move(counts)), solver_(solver_for(counts_, options)) {}

void ModeChain::assemble(const ValleyModes& modes, const ChainEnergy& energy,
                         std::span<const Complex> retarded) {
  a_.assign(modes.minus_h.data(), modes.minus_h.data() + modes.entries(/*with_onward=*/false));
  std::ranges::transform(a_, retarded, a_.begin(), std::minus());
  for (int x = 0; x < modes.slices(); ++x) {
    for (std::size_t k = modes.first_entries[x]; k < modes.first_entries[x + 1]; k += counts_[x] + 1)
      a_[k] += energy.value;
  }
  subtract_leads(modes, energy.leads, a_.data());
}

std::vector<InputBlock> ModeChain::sigma_of(const ValleyModes& modes, const ChainEnergy& energy,
                                            std::size_t filling, std::span<const Complex> scattering,
                                            std::vector<Complex>& at_ends) const {
  std::vector<InputBlock> blocks = blocks_of(modes, scattering, modes.slices());
  at_ends.assign(counts_.front() * counts_.front() + counts_.back() * counts_.back(), 0);
  Complex* entry = at_ends.data();
  for (std::size_t end = 0; end < std::min<std::size_t>(2, counts_.size()); ++end) {
    const int x = modes.slice_of(end);
    const int count = counts_[x];
    blocks[x] = InputBlock::column_major(entry, count, count);
    if (!scattering.empty()) std::copy_n(&scattering[modes.first_entries[x]], count * count, entry);
    for (std::size_t lead = 0; lead < energy.leads.size(); ++lead) {
      const ZMatrix& source = energy.leads[lead].source;
      for (int c = 0; c < source.cols() && modes.slice_of(lead) == x; ++c) {
        const Complex weight(0, energy.fillings[filling][lead] * energy.leads[lead].sign_of(c));
        for (int k = 0; k < count * count; ++k)
          entry[k] +=
              dense::times(weight, dense::times(source(k % count, c), std::conj(source(k / count, c))));
      }
    }
    entry += std::ptrdiff_t{count} * count;
  }
  return blocks;
}

void ModeChain::solve(const ValleyModes& modes, const ChainEnergy& energy, std::span<const Complex> retarded,
                      std::span<const Complex> lesser, bool with_onward, Solution& solution) {
  assemble(modes, energy, retarded);
  const int slices = modes.slices();
  const int count = 2 * slices - 1;
  std::vector<InputBlock> a = blocks_of<const Complex>(modes, a_, slices);
  const std::vector<InputBlock> fixed = blocks_of<const Complex>(modes, modes.minus_h, count);
  for (const InputBlock& onward : std::span(fixed).subspan(slices))
    a.push_back(InputBlock::row_major(onward.data, onward.cols, onward.rows));
  a.insert(a.end(), fixed.begin() + slices, fixed.end());

  const auto outputs = [&](std::vector<Complex>& values) {
    values.resize(modes.entries(with_onward));
    return blocks_of<Complex>(modes, values, count);
  };
  const std::size_t fillings = energy.fillings.size();
  solution.lesser.resize(std::max(fillings, solution.lesser.size()));
  std::vector<std::vector<Complex>> at_ends(fillings);
  std::vector<std::vector<InputBlock>> sigmas;
  std::vector<std::vector<OutputBlock>> gless;
  for (std::size_t k = 0; k < fillings; ++k) {
    sigmas.push_back(sigma_of(modes, energy, k, lesser, at_ends[k]));
    gless.push_back(outputs(solution.lesser[k]));
  }
  solver_.solve(a, std::vector<std::span<const InputBlock>>(sigmas.begin(), sigmas.end()),
                outputs(solution.retarded),
                std::vector<std::span<const OutputBlock>>(gless.begin(), gless.end()), Symmetry::symmetric,
                Symmetry::skew_hermitian);
  solution.has_lost_digits = solver_.statistics().has_lost_digits;
}

bool is_below_spectrum(const ValleyModes& modes, double energy, std::span<const Embedding> leads,
                       double margin) {
  std::vector<Complex> a = modes.minus_h;
  subtract_leads(modes, leads, a.data());
  const std::size_t width = 2 * static_cast<std::size_t>(std::ranges::max(modes.counts));
  std::vector<double> band(width * modes.first_modes.back());
  for (int block = 0; block < 2 * modes.slices() - 1; ++block) {
    const int from = block % modes.slices();
    const int to = from + block / modes.slices();
    for (int k = 0; k < modes.counts[from] * modes.counts[to]; ++k) {
      const std::size_t row = modes.first_modes[from] + k % modes.counts[from];
      const std::size_t col = modes.first_modes[to] + k / modes.counts[from];
      if (col >= row)
        band[row * width + col - row] =
            -a[modes.first_entries[block] + k].real() - (row == col ? energy + margin : 0);
    }
  }
  return dense::is_positive_definite(std::move(band), static_cast<int>(width));
}

}  // namespace findgf::transport
