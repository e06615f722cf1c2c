// Names the tones of a residual from its samples, without a pass over the length.
//
// A trial's stride shuffles the spectrum: a tone then turns by some `step` from sample to sample. A block
// is two neighbouring runs. Its windowed transform sorts the tones into buckets by the top bits of their
// steps, and the phases of one bucket in blocks ever further from the first give the remaining bits.
#pragma once
#include "runs.h"

struct BucketTables {
  const Real* window;           // sums to 1, so that a bucket reads a tone's own size
  const Real* twiddles;         // re, im of exp(−2πi j / buckets)
  const int* bit_reversal;      // of each place in a block
  const Index* shifts;          // of each block from its trial's first, in strides
  const Word* inverse_strides;  // modulo the length, as fractions of it
  Index length;
  int bucket_bits;
};

class Buckets {
 public:
  UNSKETCH_FN Buckets(const SampleRuns& matrix, const BucketTables& tables, Arena& arena)
      : matrix_(matrix),
        tables_(tables),
        blocks_((matrix.runs + 1) / 2),
        width_(round_up(matrix.trials * blocks_, kLanes)),
        spectra_(Planes::take(arena, buckets() * width_)),
        energies_(arena.take<Real>(slots())),
        named_(arena.take<Index>(slots())) {}

  UNSKETCH_FN int slots() const { return buckets() * matrix_.trials; }

  // Lists, once each, the positions named by buckets whose tone has over `least` energy in a sample.
  UNSKETCH_FN int name_tones(const Team& team, Planes residual, Real least, Index* positions) const {
    transform(team, residual);
    team.each(slots(), [&](int slot) {
      Real total = 0;
      for (int block = 0; block < blocks_; ++block) total += reading(slot, block).energy();
      energies_[slot] = total / blocks_;
    });
    team.each(slots(), [&](int slot) { named_[slot] = energies_[slot] > least ? locate(slot) : -1; });
    return team.compact(
        slots(), [&](int slot) { return named_[slot] >= 0 && first_to_name(named_[slot]) == slot; },
        [&](int slot, int place, bool) { positions[place] = named_[slot]; });
  }

 private:
  // The mean of |reading|⁴ over its mean |reading|² squared is 1 for a lone tone, 1.32 with a second of
  // half its size, and 2 for noise.
  static constexpr Real kMostUnevenness = Real(1.35);
  // The window gives the next bucket on a tone's side at least a quarter of the energy.
  static constexpr Real kLeastNeighbourShare = Real(0.08);

  UNSKETCH_FN int buckets() const { return 1 << tables_.bucket_bits; }
  UNSKETCH_FN int slot_of(int bucket, int trial) const {
    return (bucket & (buckets() - 1)) * matrix_.trials + trial;
  }
  UNSKETCH_FN Complex<Real> reading(int slot, int block) const {
    return spectra_.at(slot / matrix_.trials * width_ + slot % matrix_.trials * blocks_ + block);
  }

  // All blocks at once. A row holds one bucket of each, so a butterfly works on whole rows.
  UNSKETCH_FN void transform(const Team& team, Planes residual) const {
    team.each_group(width_, [&](const Group& group, int column) {
      const bool used = column < matrix_.trials * blocks_;
      const int run = column / blocks_ * matrix_.runs + larger(2 * (column % blocks_) - 1, 0);
      group.each(buckets(), [&](int place) {
        const Complex<Real> sample = used ? residual.at(run * matrix_.run_length + place) : Complex<Real>{};
        spectra_.set(tables_.bit_reversal[place] * width_ + column, sample.scaled(tables_.window[place]));
      });
    });
    for (int level = 0; level < tables_.bucket_bits; ++level) {
      team.each_group(buckets() / 2, [&](const Group& group, int pair) {
        const int low = pair & ((1 << level) - 1), row = 2 * pair - low;
        const Real* parts = tables_.twiddles + (low << (tables_.bucket_bits - level));
        const Complex<Real> twiddle{parts[0], parts[1]};
        group.each_pack(width_, [&](int column) {
          const int upper = row * width_ + column, lower = upper + (width_ << level);
          const Complex<Pack> kept = spectra_.pack(upper), turned = spectra_.pack(lower) * twiddle;
          spectra_.set_pack(upper, kept + turned);
          spectra_.set_pack(lower, kept - turned);
        });
      });
    }
  }

  // The position of the tone that has this bucket to itself, or −1.
  UNSKETCH_FN Index locate(int slot) const {
    const Real normal = 1 / energies_[slot];
    Real unevenness = 0;
    for (int block = 0; block < blocks_; ++block)
      unevenness += squared(reading(slot, block).energy() * normal);
    if (!(unevenness < kMostUnevenness * blocks_)) return -1;

    const int bucket = slot / matrix_.trials, trial = slot % matrix_.trials;
    const Complex<Real> reference = reading(slot, 0).conjugate();
    Word step = Word(bucket) << (64 - tables_.bucket_bits);
    for (int block = 1; block < blocks_; ++block) {
      const Index shift = tables_.shifts[block];
      const Real surprise = signed_turns(turn_of(reading(slot, block) * reference) - step * shift);
      // A tone over a bucket away seems to be on the other side, where the neighbour is then empty.
      if (block == 1 &&
          energies_[slot_of(bucket + (surprise < 0 ? -1 : 1), trial)] * normal < kLeastNeighbourShare)
        return -1;
      step += as_turn(surprise / Real(shift));
    }
    const Index shuffled = nearest_position(step, tables_.length);
    return nearest_position(turn_at(tables_.inverse_strides + 2 * trial, shuffled), tables_.length);
  }

  // A position can be named only by the two buckets either side of it in each trial.
  UNSKETCH_FN int first_to_name(Index position) const {
    for (int trial = 0; trial < matrix_.trials; ++trial) {
      const int below = int(turn_at(matrix_.strides + 2 * trial, position) >> (64 - tables_.bucket_bits));
      for (int bucket = below; bucket <= below + 1; ++bucket)
        if (named_[slot_of(bucket, trial)] == position) return slot_of(bucket, trial);
    }
    return -1;
  }

  const SampleRuns& matrix_;
  const BucketTables& tables_;
  const int blocks_;  // in a trial
  const int width_;
  const Planes spectra_;
  Real* const energies_;
  Index* const named_;
};
