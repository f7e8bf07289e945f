#include "transport/leads/crystal.hpp"

#include <numbers>
#include <random>

#include "support/checks.hpp"
#include "transport/leads/doubling.hpp"

namespace findgf::testing {
namespace {

using namespace transport;

class RandomLayers {
 public:
  explicit RandomLayers(unsigned seed) : random_(seed), is_real_(seed % 2 == 0) {}

  ZMatrix matrix(int rows, int cols) {
    ZMatrix result(rows, cols);
    for (int k = 0; k < rows * cols; ++k)
      result.data()[k] = Complex(number(), is_real_ ? 0 : number()) / std::sqrt(rows);
    return result;
  }
  ZMatrix hermitian(int size) {
    const ZMatrix half = matrix(size, size);
    return 0.5 * (half + half.adjoint());
  }
  /// h01 has `rank` singular values near 1, and the others near `rest`.
  PrincipalLayer layer(int m, int rank, double rest, bool has_overlap) {
    PrincipalLayer result{2.0 * hermitian(m), matrix(m, rank) * matrix(rank, m) + rest * matrix(m, m),
                          ZMatrix::identity(m), ZMatrix(m, m)};
    if (has_overlap) {
      result.s00.add(0.1, hermitian(m));
      result.s01 = 0.03 * result.h01;
    }
    return result;
  }
  double number() { return normal_(random_); }

 private:
  std::mt19937 random_;
  std::normal_distribution<double> normal_;
  bool is_real_;
};

SparseLayer sparse(const PrincipalLayer& layer) {
  std::vector<SparseLayer::Link> links;
  for (int i = 0; i < layer.size(); ++i) {
    for (int j = 0; j < layer.size(); ++j)
      links.push_back({i, j, layer.h00(i, j), layer.h01(i, j), layer.s00(i, j), layer.s01(i, j)});
  }
  return {layer.size(), std::move(links)};
}

double off(const ZMatrix& got, const ZMatrix& expected) {
  return (got - expected).largest() / expected.largest();
}

/// By adding a cell at a time, which needs an energy well above the axis.
ZMatrix green_by_recursion(const PrincipalLayer& layer, Complex energy) {
  const ZMatrix forth = layer.h01 - energy * layer.s01;
  const ZMatrix back = layer.h01.adjoint() - energy * layer.s01.adjoint();
  ZMatrix green(layer.size(), layer.size());
  for (int k = 0; k < 600; ++k)
    green = dense::Lu(energy * layer.s00 - layer.h00 - forth * green * back).inverse();
  return green;
}

TEST(Crystal, DoublingAgreesWithTheModes) {
  Products products;
  constexpr int seeds = 400;
  int compared = 0;
  for (int seed = 0; seed < seeds; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    RandomLayers random(seed);
    const int m = 1 + seed * 7 % 41;
    const PrincipalLayer layer =
        random.layer(m, seed % 3 == 0 ? m : 1 + seed * 5 % m,
                     std::array{0.0, 1e-14, 1e-10, 1e-6, 1e-2}[seed % 5], seed % 7 < 2);
    const double energy = 1.5 * random.number();
    const std::optional<Surfaces> found = surfaces_by_doubling(products, layer, energy, 1);
    if (!found) continue;
    ++compared;
    for (const End end : {ahead, behind}) {
      const Surface expected = surface_by_modes(end == ahead ? layer : layer.reversed(), energy, 0);
      const auto& [green, states, is_bordered, modes, uncertainty, is_spread, sectors] = (*found)[end];
      ASSERT_FALSE(expected.is_bordered);
      EXPECT_LT(off(green, expected.green), 1e-10);
      EXPECT_EQ(states.cols(), expected.states.cols());
      EXPECT_LT((states * states.adjoint() - Complex(0, 1) * (green - green.adjoint())).largest(),
                1e-13 * std::pow(1 + green.largest(), 2));
    }
  }
  // The rest are near a pole or have lost a digit, and go to the modes.
  EXPECT_GT(compared, 0.85 * seeds);
}

TEST(Crystal, AboveTheAxisItAgreesWithRecursionAndMeetsTheModes) {
  Products products;
  int compared = 0;
  for (int seed = 0; seed < 40; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    RandomLayers random(seed);
    const int m = 1 + seed % 9;
    const PrincipalLayer layer = random.layer(m, 1 + seed * 5 % m, 0, seed % 3 == 0);
    const Complex energy(random.number(), 0.3);
    const Surfaces far = surfaces_above_axis(products, layer, energy);
    EXPECT_LT(off(far[ahead].green, green_by_recursion(layer, energy)), 1e-12);
    EXPECT_LT(off(far[behind].green, green_by_recursion(layer.reversed(), energy)), 1e-12);
    const Surface on_axis = surface_by_modes(layer, energy.real(), 1);
    if (on_axis.is_bordered) continue;
    ++compared;
    EXPECT_LT(off(surfaces_above_axis(products, layer, {energy.real(), 1e-9})[ahead].green, on_axis.green),
              1e-6);
  }
  EXPECT_GE(compared, 38);
}

/// `copies` of a cell round a cylinder, with a flux through it, and with the orbitals in the order of
/// `place`.
PrincipalLayer tube(RandomLayers& random, int m, int copies, Complex twist, std::span<const int> place) {
  const PrincipalLayer cell = random.layer(m, m, 0, true);
  const ZMatrix across = random.matrix(m, m);
  const ZMatrix zero(m * copies, m * copies);
  PrincipalLayer layer{zero, zero, zero, zero};
  for (int copy = 0; copy < copies; ++copy) {
    for (const auto block : PrincipalLayer::blocks) (layer.*block).set_block(copy * m, copy * m, cell.*block);
    const ZMatrix hopping = (copy + 1 == copies ? twist : 1) * across;
    layer.h00.set_block(copy * m, (copy + 1) % copies * m, hopping);
    layer.h00.set_block((copy + 1) % copies * m, copy * m, hopping.adjoint());
  }
  for (const auto block : PrincipalLayer::blocks) layer.*block = (layer.*block).among(place);
  return layer;
}

std::vector<int> shuffled(int count, unsigned seed) {
  std::vector<int> place(count);
  std::iota(place.begin(), place.end(), 0);
  std::shuffle(place.begin(), place.end(), std::mt19937(seed));
  return place;
}

TEST(Crystal, ALeadThatRepeatsAcrossIsSolvedAtEachK) {
  Products products;
  for (unsigned seed = 0; seed < 8; ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    RandomLayers random(seed);
    const int copies = 5 + 3 * static_cast<int>(seed);
    const auto layer = std::make_shared<PrincipalLayer>(
        tube(random, 4, copies, seed % 2 == 0 ? 1 : std::polar(1.0, 0.9), shuffled(4 * copies, seed)));
    const Crystal crystal(products, sparse(*layer), 1);
    // In a real one, k and −k stay together.
    EXPECT_EQ(crystal.sector_count(), seed % 2 == 0 ? copies / 2 + 1 : copies);
    const double energy = random.number();
    const Surface found = crystal.solve(products, energy, {false, true})[behind];
    const Surface expected = surface_by_modes(layer->reversed(), energy, 1);
    EXPECT_LT(off(found.green, expected.green), 1e-10);
    EXPECT_LT(off(found.states * found.states.adjoint(), expected.states * expected.states.adjoint()), 1e-10);

    layer->h00(0, 0) += 1e-9;
    EXPECT_LT(off(Crystal(products, sparse(*layer), 1).solve(products, energy, {true, false})[ahead].green,
                  surface_by_modes(*layer, energy, 1).green),
              1e-10);
  }
}

TEST(Crystal, IsKnownAgainInAnyNumbering) {
  for (unsigned seed = 0; seed < 6; ++seed) {
    RandomLayers first(seed);
    RandomLayers second(seed);
    const PrincipalLayer layer = tube(first, 3, 6, 1, shuffled(18, seed));
    PrincipalLayer other = tube(second, 3, 6, 1, shuffled(18, seed + 100));
    const std::vector<int> place =
        find_renumbering(sparse(layer), sparse(other)).value_or(std::vector<int>(18));
    EXPECT_EQ(off(layer.h00.among(place), other.h00), 0);
    EXPECT_FALSE(find_renumbering(sparse(layer), sparse(other).reversed()));
    other.h01(2, 2) += 1e-12;
    EXPECT_FALSE(find_renumbering(sparse(layer), sparse(other)));
  }
}

TEST(Crystal, FindsBandEdgesOffTheMesh) {
  // Two sites a cell of a chain with second neighbours: E = −2 cos k − 1.4 cos 2k, which has a maximum
  // inside.
  PrincipalLayer layer{ZMatrix(2, 2), -0.7 * ZMatrix::identity(2), ZMatrix::identity(2), ZMatrix(2, 2)};
  layer.h00(0, 1) = layer.h00(1, 0) = layer.h01(1, 0) = -1;
  Products products;
  Bands bands;
  add_bands(parallel::Communicator::duplicate(MPI_COMM_SELF), products, layer, -9, 9, bands);
  std::ranges::sort(bands.edges);
  ASSERT_EQ(bands.edges.size(), 3);
  for (std::size_t k = 0; const double edge : {-3.4, 0.6, 1.4 + 1 / 2.8})
    EXPECT_NEAR(bands.edges[k++], edge, 1e-13);
  EXPECT_TRUE(bands.is_open(1.757));
  EXPECT_FALSE(bands.is_open(1.758));
}

}  // namespace
}  // namespace findgf::testing
