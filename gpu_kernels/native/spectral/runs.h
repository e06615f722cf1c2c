// Fourier rows whose times come in runs, evenly spaced by a stride. The runs of a trial share their
// stride, so a tone's entry is (a factor of the run) × (a wave that turns by one step a place).
#pragma once
#include "turns.h"

// Times are fractions of the length, for turn_at.
struct SampleRuns {
  const Word* strides;  // one a trial
  const Word* middles;  // the time at place run_length / 2 of each run, trial by trial
  int trials;
  int runs;  // in a trial
  int run_length;
  Real entry_size;  // 1 / √length, which the products leave out
};

// The steps and factors, in one trial, of a few tones at a time.
struct ToneTile {
  static constexpr int kTones = 64;

  const SampleRuns& matrix;
  const int width;  // the runs, and padding
  Word* const steps;
  RealBits* const phases;
  const Planes factors;  // a row of `width` for each tone

  UNSKETCH_FN ToneTile(const SampleRuns& matrix, int multiple, Arena& arena)
      : matrix(matrix),
        width(round_up(matrix.runs, multiple)),
        steps(arena.take<Word>(kTones)),
        phases(arena.take<RealBits>(kTones * width)),
        factors(Planes::take(arena, kTones * width)) {}

  // Calls f(first tone, tones) for each tile.
  template <class F>
  UNSKETCH_FN void cover(const Team& team, int trial, int count, const Index* positions, F f) const {
    const Word* middles = matrix.middles + 2 * trial * matrix.runs;
    for (int first = 0; first < count; first += kTones) {
      const int tones = smaller(kTones, count - first);
      team.each(tones, [&](int tone) {
        const Index position = positions[first + tone];
        steps[tone] = turn_at(matrix.strides + 2 * trial, position);
        RealBits* row = phases + tone * width;
        for (int run = 0; run < matrix.runs; ++run) row[run] = phase_of(turn_at(middles + 2 * run, position));
        for (int run = matrix.runs; run < width; ++run) row[run] = 0;
      });
      team.each_pack(tones * width, [&](int i) { factors.set_pack(i, unit(load(phases + i))); });
      f(first, tones);
    }
  }
};
