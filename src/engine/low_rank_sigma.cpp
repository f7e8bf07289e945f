#include "engine/low_rank_sigma.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <utility>

#include "parallel/deliver.hpp"
#include "parallel/low_rank.hpp"
#include "threads/loops.hpp"

namespace findgf::engine {
namespace {

using parallel::Communicator;

constexpr double tolerance = 0x1p-44;
constexpr std::size_t largest_block = 2048;     // each rank holds its columns
constexpr std::size_t least_spread_block = 96;  // a smaller one is done sooner on one rank
constexpr int rows_per_column = 16;             // a contact with fewer open channels than this is rare

struct Item {
  int high;
  int low;
  PairValue value;
  double shifted_out;  // on the diagonal, the size of what the shift has taken away
};

Item shifted(const ShiftedSigma& matrix, std::size_t pair, int high, int low) {
  const PairValue& value = matrix.sigma[pair];
  if (matrix.occupation == 0) return {high, low, value, 0};
  const PairValue& a = matrix.a[pair];
  const Complex shift = matrix.occupation * (a.below - std::conj(high == low ? a.below : a.above));
  if (high == low) return {high, low, {value.below - shift, 0}, std::abs(shift.imag())};
  return {high, low, {value.below - shift, value.above + std::conj(shift)}, 0};
}

/// Sets of rows that grow by being joined. Each is named by its least row.
class Components {
 public:
  int add() {
    sizes_.push_back(1);
    return least.emplace_back(static_cast<int>(least.size()));
  }
  int root(int v) {
    while (least[v] != v) v = least[v] = least[least[v]];
    return v;
  }
  /// Returns whether they were apart.
  bool join(int v, int w) {
    const auto [low, high] = std::minmax({root(v), root(w)});
    if (low == high) return false;
    least[high] = low;
    sizes_[low] += sizes_[high];
    return true;
  }
  /// Of what join() has put together.
  std::size_t size_of(int v) { return sizes_[root(v)]; }

  std::vector<int> least;  ///< for each row, one that is no larger in its set

 private:
  std::vector<std::size_t> sizes_;
};

/// Σ's nonzero pairs, on the rows that it touches, and the connected blocks that those form.
class Blocks {
 public:
  explicit Blocks(const Communicator& comm) : comm_(comm) {}

  bool find(const analysis::RankPlan& plan, const ShiftedSigma& sigma, std::size_t most_rows) {
    std::vector<int> place;
    const auto each_item = [&](auto visit) {
      for (std::size_t p = 0; p < plan.owned_pairs.size(); ++p) {
        const Item item = shifted(sigma, p, plan.owned_pairs[p].high, plan.owned_pairs[p].low);
        if ((item.value.below != 0.0 || item.value.above != 0.0 || item.shifted_out != 0) && !visit(item))
          return false;
      }
      return true;
    };
    // A Σ of full rank mostly shows itself on its diagonal or after a few pairs, so none is copied yet.
    std::int64_t filled = 0;
    for (const analysis::RankPlan::Diagonal& diagonal : plan.diagonals) {
      const bool is_filled =
          diagonal.pair < std::ssize(plan.owned_pairs) && sigma.sigma[diagonal.pair].below != 0.0;
      if (is_filled && std::cmp_greater(++filled, most_rows)) break;
    }
    if (std::cmp_greater(comm_.reduced(filled, MPI_SUM), most_rows)) return false;
    bool may_fit = false;
    comm_.together([&] {
      place.assign(plan.nodes.size(), -1);
      Components components;
      may_fit = each_item([&](const Item& item) {
        for (const int v : {item.high, item.low}) {
          if (place[v] >= 0) continue;
          place[v] = components.add();
          rows_.push_back(plan.nodes[v].id);
        }
        components.join(place[item.high], place[item.low]);
        return rows_.size() <= most_rows && components.size_of(place[item.low]) <= largest_block;
      });
    });
    if (comm_.any(!may_fit)) return false;
    comm_.together([&] {
      each_item([&](const Item& item) {
        items_.push_back(item);
        return true;
      });
    });
    rows_ = comm_.all_gather_lists<Index>(rows_);
    std::sort(rows_.begin(), rows_.end());
    rows_.erase(std::unique(rows_.begin(), rows_.end()), rows_.end());
    if (rows_.size() > most_rows) return false;
    for (std::size_t v = 0; v < place.size(); ++v) {
      if (place[v] >= 0)
        place[v] =
            static_cast<int>(std::lower_bound(rows_.begin(), rows_.end(), plan.nodes[v].id) - rows_.begin());
    }
    for (Item& item : items_) item = {place[item.high], place[item.low], item.value, item.shifted_out};
    connect();
    return std::all_of(members_.begin(), members_.end(),
                       [](const std::vector<Index>& rows) { return rows.size() <= largest_block; });
  }

  /// Deals the columns of each large block to all ranks, and takes each small one to a rank. There it calls
  /// visit(ranks, rows, items), with places within the block.
  template <class Visit>
  void each_block(Visit visit) {
    const auto is_spread = [&](std::size_t b) { return members_[b].size() >= least_spread_block; };
    const auto send_items = [&](auto send) {
      for (const Item& item : items_) {
        const int b = block_[item.low];
        send((is_spread(b) ? within_[std::min(item.high, item.low)] : b) % comm_.size(), item);
      }
    };
    if (comm_.size() > 1) items_ = parallel::deliver<Item>(comm_, send_items);
    std::vector<std::vector<Item>> items_of(members_.size());
    for (const Item& item : items_) {
      items_of[block_[item.low]].push_back(
          {within_[item.high], within_[item.low], item.value, item.shifted_out});
    }
    for (std::size_t b = 0; b < members_.size(); ++b) {
      if (is_spread(b)) visit(comm_, members_[b], items_of[b]);
    }
    const Communicator alone = Communicator::alone();
    for (std::size_t b = comm_.rank(); b < members_.size(); b += comm_.size()) {
      if (!is_spread(b)) visit(alone, members_[b], items_of[b]);
    }
  }

 private:
  /// Each rank joins what its own pairs connect, until they all agree.
  void connect() {
    Components components;
    for (std::size_t v = 0; v < rows_.size(); ++v) components.add();
    const auto root = [&](int v) { return components.root(v); };
    for (bool joins = true; joins; comm_.reduce(std::span(components.least), MPI_MIN)) {
      joins = false;
      for (const Item& item : items_) joins = components.join(item.high, item.low) || joins;
      joins = comm_.any(joins);
    }
    for (int v = 0; v < std::ssize(rows_); ++v) {
      if (root(v) == v) members_.emplace_back();
      block_.push_back(root(v) == v ? static_cast<int>(members_.size()) - 1 : block_[root(v)]);
      within_.push_back(static_cast<int>(members_[block_[v]].size()));
      members_[block_[v]].push_back(rows_[v]);
    }
  }

  const Communicator& comm_;
  std::vector<Item> items_;
  std::vector<Index> rows_;
  std::vector<int> block_;  // of each of `rows_`, as is the next
  std::vector<int> within_;
  std::vector<std::vector<Index>> members_;
};

/// Adds the columns of a block's part along `phase`, on the rows that are dealt to this rank. The probe's
/// entries go to column −1. Collective.
bool add_part(const Communicator& comm, dense::Kernels& kernels, std::span<const Index> rows,
              std::span<const Item> items, Complex phase, int most, LowRankSigma& low_rank) {
  const int m = static_cast<int>(rows.size());
  const auto part = [&](const Item& item) {
    return HermitianPart{{&item.value, 1}, phase}.below(0, item.high == item.low);
  };
  // Scaled to a unit diagonal, so that a small row keeps its digits beside a large one.
  std::vector<double> scale(m);
  bool is_real = true;
  for (const Item& item : items) {
    if (item.high == item.low) scale[item.low] = std::sqrt(std::abs(part(item).real()) + item.shifted_out);
    is_real = is_real && part(item).imag() == 0;
  }
  comm.reduce(std::span(scale), MPI_SUM);
  const dense::Buffer lower(kernels.workspace(), m, parallel::dealt_to(comm, m), !comm.any(!is_real));
  kernels.fill_zero(lower);
  bool is_indefinite = false;
  for (const Item& item : items) {
    const Complex value = part(item);
    if (value == 0.0) continue;
    const double unit = scale[item.high] * scale[item.low];
    is_indefinite = unit == 0;
    if (is_indefinite) break;
    const auto [col, row] = std::minmax(item.high, item.low);
    lower.set(row, col / comm.size(), (row == item.high ? value : std::conj(value)) / unit);
  }
  if (comm.any(is_indefinite)) return false;
  const auto first = static_cast<Index>(low_rank.weights.size());
  const std::optional<parallel::LowRank> found =
      parallel::low_rank(comm, kernels, lower, most - first, tolerance);
  if (!found) return false;
  low_rank.weights.insert(low_rank.weights.end(), found->columns.cols, found->sign * phase);
  low_rank.dropped = std::max(low_rank.dropped, found->dropped);
  std::minstd_rand random(rows[0] + 1);
  for (int i = 0; i < m; ++i) {
    if (!(scale[i] > 0)) continue;
    const auto angle = static_cast<double>(random() % 1000);
    for (int c = -1; c < found->columns.cols && i % comm.size() == comm.rank(); ++c) {
      low_rank.rows.push_back(rows[i]);
      low_rank.cols.push_back(c < 0 ? -1 : first + c);
      low_rank.values.push_back(
          scale[i] * (c < 0 ? std::polar(std::sqrt(found->dropped), angle) : found->columns(i, c)));
    }
  }
  return true;
}

}  // namespace

double find_occupation(const Communicator& comm, const analysis::RankPlan& plan,
                       std::span<const PairValue> sigma, std::span<const PairValue> a) {
  // Joins value(in, loss) of each owned diagonal.
  const auto over_diagonals = [&](auto value, auto join) {
    const auto of_chunk = [&](std::size_t first, std::size_t end) {
      decltype(value(0.0, 0.0)) joined{};
      for (const analysis::RankPlan::Diagonal& diagonal :
           std::span(plan.diagonals).subspan(first, end - first)) {
        if (diagonal.pair < std::ssize(plan.owned_pairs))
          joined = join(joined, value(sigma[diagonal.pair].below.imag(), 2 * a[diagonal.pair].below.imag()));
      }
      return joined;
    };
    return threads::tallied(plan.diagonals.size(), of_chunk, join);
  };
  using Flows = std::array<double, 3>;  // the strength first
  const Flows strongest = over_diagonals(
      [](double in, double loss) {
        return Flows{loss != 0 ? std::abs(in) : 0, in, loss};
      },
      [](const Flows& x, const Flows& y) { return y[0] > x[0] ? y : x; });
  const auto all =
      comm.all_gather(std::array{strongest[0], strongest[0] > 0 ? strongest[1] / strongest[2] : 0});
  const double occupation = (*std::max_element(all.begin(), all.end()))[1];
  const int cleared = over_diagonals(
      [&](double in, double loss) {
        return (in != 0 ? 1 : 0) - (std::abs(in - occupation * loss) > tolerance * std::abs(in) ? 1 : 0);
      },
      std::plus());
  return comm.reduced(cleared, MPI_SUM) > 0 ? occupation : 0;
}

std::optional<LowRankSigma> find_low_rank_sigma(const Communicator& comm, const analysis::RankPlan& plan,
                                                dense::Kernels& kernels, const ShiftedSigma& sigma,
                                                const SigmaParts& parts, int most, Index base) {
  Blocks blocks(comm);
  if (!blocks.find(plan, sigma, std::size_t{rows_per_column} * most)) return std::nullopt;
  LowRankSigma low_rank;
  bool is_low_rank = true;
  int common = 0;  // columns that all ranks have rows of, which come first
  blocks.each_block([&](const Communicator& ranks, std::span<const Index> rows, std::span<const Item> items) {
    is_low_rank = is_low_rank &&
                  (!parts.hermitian || add_part(ranks, kernels, rows, items, 1, most, low_rank)) &&
                  (!parts.skew || add_part(ranks, kernels, rows, items, {0, 1}, most, low_rank));
    if (&ranks == &comm) common = static_cast<int>(low_rank.weights.size());
  });
  const std::span<const Complex> own = std::span(low_rank.weights).subspan(common);
  const auto before = static_cast<int>(comm.sum_before(std::ssize(own)));
  const std::vector<Complex> of_each = comm.all_gather_lists(own);
  const int total = common + static_cast<int>(of_each.size());
  if (comm.any(!is_low_rank) || total > most) return std::nullopt;

  for (Index& row : low_rank.rows) row += base;
  for (Index& col : low_rank.cols) col = base + (col < 0 ? total : col < common ? col : before + col);
  low_rank.weights.resize(common);
  low_rank.weights.insert(low_rank.weights.end(), of_each.begin(), of_each.end());
  low_rank.weights.emplace_back(0);
  low_rank.dropped = comm.reduced(low_rank.dropped, MPI_MAX);
  return low_rank;
}

}  // namespace findgf::engine
