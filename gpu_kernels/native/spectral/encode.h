// The encoder of prony and sparse-fourier: the plain sum of the tones at each time of the runs.
#pragma once
#include "../common/spike_lists.h"
#include "runs.h"

struct SpectralEncodeArguments {
  SpikeLists lists;
  SampleRuns matrix;
};

struct SpectralEncodeWork {
  static constexpr int kTogether = 7;  // runs that share one sine and cosine, their sums in registers

  const ToneTile tile;
  const int run_size;  // whole packs
  const Planes samples;

  UNSKETCH_FN SpectralEncodeWork(const SpectralEncodeArguments& arguments, Arena& arena)
      : tile(arguments.matrix, kTogether, arena),
        run_size(round_up(arguments.matrix.run_length, kLanes)),
        samples(Planes::take(arena, tile.width * run_size)) {}

  UNSKETCH_FN void add_tile(const Team& team, int tones) const {
    team.each_pack(samples.size / kTogether, [&](int i) {
      const int first_run = i / run_size * kTogether, place = i % run_size;
      Complex<Pack> sums[kTogether] = {};
      for (int tone = 0; tone < tones; ++tone) {
        const Complex<Pack> along = wave(tile.steps[tone], place - tile.matrix.run_length / 2);
        for (int run = 0; run < kTogether; ++run)
          sums[run] = sums[run].plus_product(along, tile.factors.at(tone * tile.width + first_run + run));
      }
      for (int run = 0; run < kTogether; ++run) {
        const int at = (first_run + run) * run_size + place;
        samples.set_pack(at, samples.pack(at) + sums[run]);
      }
    });
  }
};

UNSKETCH_FN void spectral_encode(const Team& team, const SpectralEncodeArguments& arguments,
                                 SpectralEncodeWork& work, Index item) {
  const SpikeList spikes = spike_list(arguments.lists, item);
  const ToneTile& tile = work.tile;
  const int trial_size = arguments.lists.measurement_count / arguments.matrix.trials;
  for (int trial = 0; trial < arguments.matrix.trials; ++trial) {
    work.samples.clear(team);
    tile.cover(team, trial, spikes.count, spikes.indices, [&](int first, int tones) {
      team.each(tones * tile.width, [&](int i) {
        const int j = first + i / tile.width;
        const Complex<Real> value = arguments.lists.complex_values
                                        ? Complex<Real>{spikes.values[2 * j], spikes.values[2 * j + 1]}
                                        : Complex<Real>{spikes.values[j], 0};
        tile.factors.set(i, tile.factors.at(i) * value.scaled(arguments.matrix.entry_size));
      });
      work.add_tile(team, tones);
    });
    // Padding can only follow the last sample: where there are several runs, each is whole packs.
    team.each(trial_size, [&](int i) {
      spikes.sketch[trial * trial_size + i] = work.samples.re[i % 2 * work.samples.size + i / 2];
    });
  }
}
