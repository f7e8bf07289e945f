// The calls that take a block of columns.

#include <cmath>

#include "engine/implementation.hpp"

namespace findgf {
namespace {

using engine::Source;

constexpr int widest_batch = 128;

/// Calls visit(first, count) for batches of nearly equal width, in whole vectors.
template <class Visit>
void each_batch(int columns, Visit visit) {
  const int batches = (columns + widest_batch - 1) / widest_batch;
  const int width = batches == 0 ? 0 : ((columns + batches - 1) / batches + 7) / 8 * 8;
  for (int first = 0; first < columns; first += width) visit(first, std::min(width, columns - first));
}

void require_finite(std::span<const Complex> values, const std::string& name) {
  for (const Complex value : values) {
    if (std::isfinite(value.real()) && std::isfinite(value.imag())) continue;
    throw Error(Failure::input, name + " have a value that is not finite (NaN or infinity)");
  }
}

}  // namespace

std::vector<Source> Solver::Implementation::sources_of(const Columns& b) {
  if (comm_.reduced(b.count, MPI_MIN) != comm_.reduced(b.count, MPI_MAX)) {
    throw Error(Failure::input, "the ranks disagree on the number of columns");
  }
  comm_.together([&] {
    if (b.count < 0) throw Error(Failure::input, "the number of columns is negative");
    require_length(b.at.cols.size(), b.at.rows.size(), "the columns' list of column indices");
    require_length(b.values.size(), b.at.rows.size(), "the block of columns");
    engine::validate_indices(b.at.rows, base_, size_, "a row index of the columns");
    engine::validate_indices(b.at.cols, base_, b.count, "a column index of the columns");
    require_finite(b.values, "the columns");
  });
  if (!directory_) directory_.emplace(comm_, analysis_.plan, size_, base_);
  if (!factors_.has_all_multipliers && b.count > 0) {
    request_.all_multipliers = true;
    const auto& steps = analysis_.plan.steps;
    if (comm_.any(std::any_of(steps.begin(), steps.end(),
                              [](const engine::Step& step) { return !step.inverts; }))) {
      run_factorisation();
    }
  }
  std::vector<Source> sources = directory_->deliver(b);
  for (Source& source : sources) source.value *= engine::Values::row_scale(a_[source.pair]);
  return sources;
}

void Solver::Implementation::apply(const Columns& b, std::span<const Index> rows, std::span<Complex> result) {
  require_factors();
  const std::vector<Source> sources = sources_of(b);
  const std::size_t width = b.count;
  comm_.together([&] {
    engine::validate_indices(rows, base_, size_, "a wanted row");
    require_length(result.size(), rows.size() * width, "the array for the rows of Gr times the columns");
  });
  using Request = engine::Directory::Request;
  const std::vector<Request> requests = directory_->request(rows);

  // Answers are laid out by who asked.
  const std::vector<engine::Step>& steps = analysis_.plan.steps;
  std::vector<std::vector<int>> places(comm_.size());
  std::vector<std::vector<Complex>> answers(comm_.size());
  std::vector<std::size_t> answer_at;
  std::vector<bool> is_asked;
  std::vector<bool> needed;
  comm_.together([&] {
    is_asked.resize(analysis_.plan.pair_count());
    for (const Request& request : requests) {
      is_asked[request.pair] = true;
      answer_at.push_back(width * places[request.asker].size());
      places[request.asker].push_back(request.place);
    }
    for (int rank = 0; rank < comm_.size(); ++rank) answers[rank].resize(width * places[rank].size());
    for (const engine::Step& step : steps) {
      const auto outputs = step.outputs();
      needed.push_back(
          std::any_of(outputs.begin(), outputs.end(), [&](const auto& e) { return is_asked[e.pair]; }));
    }
    walk_.close_upward(needed);
  });

  each_batch(b.count, [&](int first, int count) {
    columns_.run(walk_, factors_, sources, first, count, needed, [&](int k, const dense::Matrix& y) {
      factors_.steps[k].each(steps[k].outputs(), [&](int pair, int place, int /*the same*/) {
        if (!is_asked[pair]) return;
        const double scale = engine::Values::col_scale(a_[pair]);
        auto request = std::partition_point(requests.begin(), requests.end(),
                                            [&](const Request& r) { return r.pair < pair; });
        for (; request != requests.end() && request->pair == pair; ++request) {
          Complex* answer = &answers[request->asker][answer_at[request - requests.begin()] + first];
          for (int c = 0; c < count; ++c) answer[c] = scale * y(c, place);
        }
      });
    });
  });
  const std::vector<int> my_places = comm_.deal<int>(places);
  const std::vector<Complex> my_answers = comm_.deal<Complex>(answers);
  for (std::size_t k = 0; k < my_places.size(); ++k) {
    std::copy_n(my_answers.data() + k * width, width, result.data() + my_places[k] * width);
  }
  update_counts();
}

void Solver::Implementation::add_outer_products(std::span<const Source> sources,
                                                std::span<const Complex> weights) {
  const std::vector<bool> needed = engine::wanted_steps(walk_);
  const auto all = [&](auto holds) { return std::all_of(weights.begin(), weights.end(), holds); };
  const bool hermitian = all([](Complex weight) { return weight.imag() == 0; });
  const bool skew = all([](Complex weight) { return weight.real() == 0; });
  dense::Kernels& kernels = algebra_.kernels();
  dense::Buffer batch_weights;
  comm_.together([&] { batch_weights = {kernels.workspace(), widest_batch, 1}; });
  each_batch(static_cast<int>(weights.size()), [&](int first, int count) {
    for (int c = 0; c < count; ++c) batch_weights.set(c, 0, weights[first + c]);
    columns_.run(walk_, factors_, sources, first, count, needed, [&](int k, const dense::Matrix& y) {
      const auto dot = [&](int i, int j) {
        kernels.count(count);
        return kernels.table().weighted_dot(y.block(0, i, count, 1), y.block(0, j, count, 1), batch_weights);
      };
      factors_.steps[k].each(analysis_.plan.steps[k].outputs(), [&](int pair, int row, int col) {
        const Complex value = dot(row, col);
        k_[pair].below += value;
        if (row != col)
          k_[pair].above += hermitian || skew ? (hermitian ? 1.0 : -1.0) * std::conj(value) : dot(col, row);
      });
    });
  });
}

void Solver::Implementation::lesser_from_columns(const Columns& b, std::span<const Complex> weights,
                                                 std::span<Complex> gless) {
  require_factors();
  const std::vector<Source> sources = sources_of(b);
  comm_.together([&] {
    require_length(weights.size(), b.count, "the list of weights");
    require_length(gless.size(), analysis_.wanted.size(), "the array for G<");
    require_finite(weights, "the weights");
  });
  do {
    clear(k_);
    add_outer_products(sources, weights);
    for (const Source& source : sources) k_[source.pair].above = 1;  // see check_lesser()
    bring_home(k_);
  } while (analysis_.plan.complete && !accept_lesser(values_.check_lesser(a_, k_)));
  values_.unscale_lesser(k_, 1);
  hand_out(k_, gless);
}

}  // namespace findgf
