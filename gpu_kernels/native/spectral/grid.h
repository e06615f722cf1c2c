// Products with the rows of sparse-fourier, in time that grows as tones + samples, not tones × samples.
//
// This is a non-uniform FFT. A tone is smeared over a few points of a grid twice as long as a run, the grid
// is transformed, and dividing by the smear's own transform leaves the samples, correct to rounding.
//
// Samples are stored by trial, then place, then run; the grid by point, then run. So all the runs of a
// trial are transformed at once, and a butterfly works on whole rows.
#pragma once
#include "runs.h"

// gpu_kernels/spectral/grid.py makes these.
struct GridTables {
  const Real* twiddles;     // re, im of exp(−2πi j / points)
  const int* bit_reversal;  // of each point
  const Real* smear;    // polynomials for the taps' weights: a row of kTapRow for each power, highest first
  const Real* unsmear;  // for each place in a run
  int point_bits;
};

class Grid {
 public:
  UNSKETCH_FN Grid(const SampleRuns& matrix, const GridTables& tables, Arena& arena)
      : matrix_(matrix),
        tables_(tables),
        cells_(Planes::take(arena, points() * round_up(matrix.runs, kLanes))),
        tile_(matrix, kLanes, arena),
        weights_(arena.take<Real>(ToneTile::kTones * kTapStride)) {}

  UNSKETCH_FN int points() const { return 1 << tables_.point_bits; }
  UNSKETCH_FN int width() const { return tile_.width; }
  UNSKETCH_FN int sample_count() const { return sample_at(matrix_.trials, 0); }
  UNSKETCH_FN int sample_at(int trial, int place) const {
    return (trial * matrix_.run_length + place) * width();
  }
  UNSKETCH_FN int point_below(Word step) const { return int(step >> (64 - tables_.point_bits)); }
  UNSKETCH_FN Complex<Real> at(int point, int run) const { return cells_.at(point * width() + run); }

  // samples = the sum of `count` tones.
  UNSKETCH_FN void synthesise(const Team& team, int count, const Index* positions, Planes values,
                              Planes samples) const {
    for (int trial = 0; trial < matrix_.trials; ++trial) {
      cells_.clear(team);
      tile_.cover(team, trial, count, positions, [&](int first, int tones) {
        weigh(team, tones);
        team.each_pack(tones * width(), [&](int i) {
          const int tone = i / width(), run = i % width(), lowest = lowest_point(tone);
          const Complex<Pack> factor = tile_.factors.pack(i) * values.at(first + tone);
          for (int tap = 0; tap < kTaps; ++tap) {
            const int cell = tables_.bit_reversal[wrapped(lowest + tap)] * width() + run;
            const Real weight = weights_[tone * kTapStride + tap];
            scatter_add(cells_.re + cell, factor.re * weight);
            scatter_add(cells_.im() + cell, factor.im * weight);
          }
        });
      });
      butterflies(team);
      team.each_pack(matrix_.run_length * width(), [&](int i) {
        // The transform is the forward one, so time runs backwards in it.
        const int place = i / width(), cell = wrapped(matrix_.run_length / 2 - place) * width() + i % width();
        samples.set_pack(sample_at(trial, 0) + i, cells_.pack(cell).scaled(splat(tables_.unsmear[place])));
      });
    }
  }

  // products[j] = the inner product of tone j with `samples`, whose padding is zero.
  UNSKETCH_FN void correlate(const Team& team, int count, const Index* positions, Planes samples,
                             Planes products) const {
    for (int trial = 0; trial < matrix_.trials; ++trial) {
      transform(team, [&](int point, int run) {
        const int place = wrapped(point + matrix_.run_length / 2);
        if (place >= matrix_.run_length) return Complex<Pack>{};
        return samples.pack(sample_at(trial, place) + run).scaled(splat(tables_.unsmear[place]));
      });
      tile_.cover(team, trial, count, positions, [&](int first, int tones) {
        weigh(team, tones);
        team.each_pack(tones * width(), [&](int i) {
          const int tone = i / width(), run = i % width(), lowest = lowest_point(tone);
          Complex<Pack> total{};
          for (int tap = 0; tap < kTaps; ++tap) {
            const Pack weight = splat(weights_[tone * kTapStride + tap]);
            total = total + cells_.pack(wrapped(lowest + tap) * width() + run).scaled(weight);
          }
          tile_.factors.set_pack(i, total * tile_.factors.pack(i).conjugate());
        });
        team.each(tones, [&](int tone) {
          Complex<Pack> total{};
          for (int run = 0; run < width(); run += kLanes)
            total = total + tile_.factors.pack(tone * width() + run);
          const Complex<Real> sum{lane_sum(total.re), lane_sum(total.im)};
          products.set(first + tone, trial ? products.at(first + tone) + sum : sum);
        });
      });
    }
  }

  // Fills the grid with the Fourier transform, along the points, of the packs input(point, run).
  template <class Input>
  UNSKETCH_FN void transform(const Team& team, Input input) const {
    team.each_pack(cells_.size,
                   [&](int i) { cells_.set_pack(i, input(tables_.bit_reversal[i / width()], i % width())); });
    butterflies(team);
  }

 private:
  // Each tap gains about a digit.
  static constexpr int kTaps = kSingle ? 8 : 16, kPowers = kTaps + 2, kTapRow = 16;
  static constexpr int kTapStride = kTaps > kLanes ? kTaps : kLanes;

  UNSKETCH_FN int wrapped(int point) const { return point & (points() - 1); }
  UNSKETCH_FN int lowest_point(int tone) const { return point_below(tile_.steps[tone]) - kTaps / 2 + 1; }

  UNSKETCH_FN void weigh(const Team& team, int tones) const {
    team.each_pack(tones * kTapStride, [&](int i) {
      // From −1 at the point below the tone to 1 at the one above.
      const Real between =
          2 * signed_turns((tile_.steps[i / kTapStride] << tables_.point_bits) ^ Word(1) << 63);
      Pack weight = splat(0);
      for (int power = 0; power < kPowers; ++power)
        weight = weight * between + load(tables_.smear + power * kTapRow + i % kTapStride);
      store(weights_ + i, weight);
    });
  }

  UNSKETCH_FN Complex<Real> twiddle(int low, int level) const {
    const Real* parts = tables_.twiddles + (low << (tables_.point_bits - level));
    return {parts[0], parts[1]};
  }

  // Decimation in time, from bit-reversed rows. Two levels a pass halve the trips to memory.
  UNSKETCH_FN void butterflies(const Team& team) const {
    const int odd = tables_.point_bits % 2;
    team.each_pack(odd * cells_.size / 2, [&](int i) {
      const int cell = 2 * i - i % width();
      const Complex<Pack> a = cells_.pack(cell), b = cells_.pack(cell + width());
      cells_.set_pack(cell, a + b);
      cells_.set_pack(cell + width(), a - b);
    });
    for (int level = odd; level < tables_.point_bits; level += 2) {
      team.each_pack(cells_.size / 4, [&](int i) {
        const int quad = i / width(), low = quad & ((1 << level) - 1), span = width() << level;
        const int cell = i + 3 * (quad - low) * width();
        const Complex<Real> inner = twiddle(low, level), outer = twiddle(low, level + 1);
        const Complex<Pack> a = cells_.pack(cell), b = cells_.pack(cell + span) * inner;
        const Complex<Pack> c = cells_.pack(cell + 2 * span), d = cells_.pack(cell + 3 * span) * inner;
        const Complex<Pack> sum = (c + d) * outer, difference = (c - d) * Complex<Real>{outer.im, -outer.re};
        cells_.set_pack(cell, a + b + sum);
        cells_.set_pack(cell + span, a - b + difference);
        cells_.set_pack(cell + 2 * span, a + b - sum);
        cells_.set_pack(cell + 3 * span, a - b - difference);
      });
    }
  }

  const SampleRuns& matrix_;
  const GridTables& tables_;
  const Planes cells_;
  const ToneTile tile_;
  Real* const weights_;
};
