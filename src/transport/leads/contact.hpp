#pragma once

#include "transport/leads/bands.hpp"
#include "transport/leads/spread_matrix.hpp"

namespace findgf::transport {

/// A block on a contact's unknowns. Of a large one, a rank has only the rows and the columns that are dealt
/// to it in turn, as SystemEntries does.
class ContactBlock {
 public:
  ContactBlock() = default;
  explicit ContactBlock(ZMatrix whole)
      : rows_(whole.rows()), cols_(whole.cols()), columns_(std::move(whole)) {}
  /// Collective.
  explicit ContactBlock(const SpreadMatrix& spread)
      : rows_(spread.rows()),
        cols_(spread.cols()),
        ranks_(spread.products().comm().size()),
        columns_(spread.dealt_columns()),
        turned_rows_(spread.transposed().dealt_columns()) {}

  [[nodiscard]] int rows() const { return rows_; }
  [[nodiscard]] int cols() const { return cols_; }
  [[nodiscard]] bool empty() const { return rows_ == 0 || cols_ == 0; }
  [[nodiscard]] Complex in_own_column(int i, int j) const {
    return columns_(i, ranks_ == 1 ? j : j / ranks_);
  }
  [[nodiscard]] Complex in_own_row(int i, int j) const {
    return ranks_ == 1 ? columns_(i, j) : turned_rows_(j, i / ranks_);
  }

 private:
  int rows_ = 0;
  int cols_ = 0;
  int ranks_ = 1;
  ZMatrix columns_;
  ZMatrix turned_rows_;
};

/// What a contact does at one energy, on its *unknowns*: the sites that it touches and, at a pole of its
/// self-energy, one more for each of its orbitals.
struct Embedding {
  bool is_bordered = false;
  ContactBlock self_energy{};  ///< is subtracted from A: Σr, if not bordered
  ZMatrix source{};            ///< a column for each open channel, at unit flux; Γ = source · source†
  ZMatrix readout{};           ///< gives a state's amplitudes in the outgoing channels
  double uncertainty = 0;

  // If the sites overlap the lead's first cell by s, where a state is φ: s φ = overlap · ψ + overlap_source,
  // for ψ on the unknowns and in the lead's own channels. Else these are empty.
  ContactBlock overlap{};
  ZMatrix overlap_source{};
  ContactBlock overlap_back{};  ///< the same from the other side of Gr; above the real axis only

  /// With a broadening and an overlap, Γ may be slightly indefinite. So many of the first columns are then
  /// subtracted from it.
  int negative_channels = 0;
  /// With a broadening, every column is a channel, and this says how many would be open without it.
  std::optional<int> open_without_broadening{};
  bool is_diagonal = false;  ///< all three matrices are one number times the identity

  [[nodiscard]] int channels() const { return source.cols(); }
  /// readout · states.
  [[nodiscard]] ZMatrix amplitudes_of(const ZMatrix& states) const {
    return is_diagonal ? readout(0, 0) * states : readout * states;
  }
  [[nodiscard]] double sign_of(int channel) const { return channel < negative_channels ? -1 : 1; }
};

/// For any Σr, with the eigenvectors of its Γ for channels.
Embedding embedding_of(ZMatrix self_energy);

/// Anything that gives one terminal of one subsystem its Σr. The rest of transport knows no more of a lead
/// than this. The calls that are not const are collective over a group of ranks.
class Contact {
 public:
  Contact() = default;
  Contact(const Contact&) = delete;
  Contact& operator=(const Contact&) = delete;
  virtual ~Contact() = default;

  /// On the real axis or above it. Throws a numerical Error where there is none, and the energy then moves.
  virtual Embedding at(Complex energy, bool with_overlap) = 0;
  /// The same at a real energy, with the broadening that the spectra are to have.
  virtual Embedding broadened_at(double energy) { return at(energy, /*with_overlap=*/false); }
  /// With their edges between `low` and `high`, at which integrals are cut. Collective over `all`.
  virtual Bands bands(const Communicator& all, double low, double high) = 0;
  virtual bool is_below_bands(double energy) = 0;
  /// Whether at() may give a bordered embedding.
  [[nodiscard]] virtual bool may_have_poles() const = 0;
};

}  // namespace findgf::transport
