// The encoder of prony and sparse-fourier: the sum of the tones at each time of the runs.
#pragma once
#include "../common/spike_lists.h"
#include "runs.h"

struct SpectralEncodeArguments {
  SpikeLists lists;
  SampleRuns matrix;
};

struct SpectralEncodeWork {
  RunProducts products;
  Planes samples;

  UNSKETCH_FN SpectralEncodeWork(const SpectralEncodeArguments& arguments, Arena& arena)
      : products(arguments.matrix, arena), samples(Planes::take(arena, products.sample_count())) {}
};

UNSKETCH_FN void spectral_encode(const Team& team, const SpectralEncodeArguments& arguments,
                                 SpectralEncodeWork& work, Index item) {
  const SpikeList spikes = spike_list(arguments.lists, item);
  const auto value = [&](int j) {
    const Complex<Real> given = arguments.lists.complex_values
                                    ? Complex<Real>{spikes.values[2 * j], spikes.values[2 * j + 1]}
                                    : Complex<Real>{spikes.values[j], 0};
    return given.scaled(arguments.matrix.entry_size);
  };
  work.products.synthesise(team, spikes.count, spikes.indices, value, work.samples);
  // Padding can only follow the last sample: several runs are always whole packs.
  team.each(arguments.lists.measurement_count,
            [&](int i) { spikes.sketch[i] = work.samples.re[i % 2 * work.samples.size + i / 2]; });
}
