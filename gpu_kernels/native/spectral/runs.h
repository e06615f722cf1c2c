// Products with Fourier rows whose times come in runs: start, start + stride, start + 2 × stride, ….
// The runs of a trial share their stride, so an entry is (a factor of its run) × (a factor of its place
// in the run), and one sine and cosine serves several rows.
#pragma once
#include "turns.h"

// Times are fractions of the length, for turn_at.
struct SampleRuns {
  const Word* strides;  // one a trial
  const Word* starts;   // one a run, trial by trial
  int trials;
  int runs;  // in a trial
  int run_length;
  Real entry_size;  // 1 / √length, which the products leave out
};

class RunProducts {
 public:
  UNSKETCH_FN RunProducts(const SampleRuns& matrix, Arena& arena)
      : matrix_(matrix),
        width_(round_up(matrix.runs, kTogether)),
        steps_(arena.take<Word>(kTile)),
        phases_(arena.take<RealBits>(kTile * width_)),
        factors_(Planes::take(arena, kTile * width_)) {}

  // Each run is padded to whole packs.
  UNSKETCH_FN int run_size() const { return round_up(matrix_.run_length, kLanes); }
  UNSKETCH_FN int sample_count() const { return matrix_.trials * matrix_.runs * run_size(); }

  // samples = the sum of `count` tones. value(j) is a Complex<Real>.
  template <class Value>
  UNSKETCH_FN void synthesise(const Team& team, int count, const Index* positions, Value value,
                              Planes samples) const {
    team.each_pack(2 * samples.size, [&](int i) { store(samples.re + i, splat(0)); });
    each_tile(team, count, positions, [&](int trial, int first, int tones) {
      team.each(tones * matrix_.runs, [&](int i) {
        const int tone = i / matrix_.runs, at = tone * width_ + i % matrix_.runs;
        factors_.set(at, factors_.at(at) * value(first + tone));
      });
      team.each_pack(width_ / kTogether * run_size(), [&](int i) {
        add_runs(trial, i / run_size() * kTogether, i % run_size(), tones, samples);
      });
    });
  }

  // products[j] = the inner product of tone j with `samples`. Runs must be whole packs.
  UNSKETCH_FN void correlate(const Team& team, int count, const Index* positions, Planes samples,
                             Planes products) const {
    team.each(count, [&](int j) { products.set(j, {0, 0}); });
    each_tile(team, count, positions, [&](int trial, int first, int tones) {
      team.each_group(tones, [&](const Group& group, int tone) {
        Complex<Pack> total{};
        for (int place = group.rank() * kLanes; place < run_size(); place += Group::kSize * kLanes) {
          total = total.plus_product(fold_runs(trial, tone, place, samples),
                                     wave(steps_[tone], place).conjugate());
        }
        const Complex<Real> sum{group.sum(Group::kSize, [&](int) { return lane_sum(total.re); }),
                                group.sum(Group::kSize, [&](int) { return lane_sum(total.im); })};
        group.one([&] { products.set(first + tone, products.at(first + tone) + sum); });
      });
    });
  }

 private:
  static constexpr int kTile = 64;     // tones whose factors are held at once
  static constexpr int kTogether = 7;  // runs whose sums stay in registers

  // Calls f(trial, first tone, tones) with the steps and factors of those tones in place.
  template <class F>
  UNSKETCH_FN void each_tile(const Team& team, int count, const Index* positions, F f) const {
    for (int trial = 0; trial < matrix_.trials; ++trial) {
      const Word* starts = matrix_.starts + 2 * trial * matrix_.runs;
      for (int first = 0; first < count; first += kTile) {
        const int tones = smaller(kTile, count - first);
        team.each_group(tones, [&](const Group& group, int tone) {
          const Index position = positions[first + tone];
          group.one([&] { steps_[tone] = turn_at(matrix_.strides + 2 * trial, position); });
          group.each(width_, [&](int run) {
            phases_[tone * width_ + run] =
                run < matrix_.runs ? phase_of(turn_at(starts + 2 * run, position)) : 0;
          });
        });
        team.each_pack(tones * width_, [&](int i) { factors_.set_pack(i, unit(load(phases_ + i))); });
        f(trial, first, tones);
      }
    }
  }

  UNSKETCH_FN int sample_at(int trial, int run, int place) const {
    return (trial * matrix_.runs + run) * run_size() + place;
  }

  UNSKETCH_FN void add_runs(int trial, int first_run, int place, int tones, Planes samples) const {
    Complex<Pack> sums[kTogether] = {};
    for (int tone = 0; tone < tones; ++tone) {
      const Complex<Pack> along = wave(steps_[tone], place);
      for (int run = 0; run < kTogether; ++run)
        sums[run] = sums[run].plus_product(along, factors_.at(tone * width_ + first_run + run));
    }
    for (int run = 0; run < kTogether; ++run) {
      const int at = sample_at(trial, first_run + run, place);
      if (first_run + run < matrix_.runs) samples.set_pack(at, samples.pack(at) + sums[run]);
    }
  }

  // The sum over the runs of sample × conjugate factor. Four chains hide the latency of the additions.
  UNSKETCH_FN Complex<Pack> fold_runs(int trial, int tone, int place, Planes samples) const {
    Complex<Pack> by_re{}, by_im{};
    for (int run = 0; run < matrix_.runs; ++run) {
      const Complex<Pack> sample = samples.pack(sample_at(trial, run, place));
      const Complex<Real> factor = factors_.at(tone * width_ + run);
      by_re = by_re + sample.scaled(splat(factor.re));
      by_im = by_im + sample.scaled(splat(factor.im));
    }
    return {by_re.re + by_im.im, by_re.im - by_im.re};
  }

  const SampleRuns& matrix_;
  const int width_;
  Word* const steps_;
  RealBits* const phases_;
  const Planes factors_;
};
