// Makes sketches fit for matrix products: scaled to about 1, and zero where lost.
#pragma once
#include "../common/frame.h"

struct Opening {
  Frames frames;  // each sketch is reported as if no spike had been found
  Real* cleaned;
  Real* summaries;  // scale, energy, target, negligible_energy, and the noise if that sets the target
  Real significance;
};

struct NoWork {
  template <class Arguments>
  UNSKETCH_FN NoWork(const Arguments&, Arena&) {}
};

// No fit can be relied on to leave less energy than this.
UNSKETCH_FN Real rounding_energy(const Frame& frame) { return squared(4 * kEpsilon) * frame.energy; }

// A spike on a unit column with less energy than this may be noise or rounding. `significance` is the
// number of variances that noise alone is unlikely to reach on any column.
UNSKETCH_FN Real negligible_energy(const Frame& frame, Real significance) {
  const Real unseen = frame.fitted == kNoise ? significance * squared(frame.noise) : frame.target / 4;
  return larger(unseen, 4 * rounding_energy(frame));
}

UNSKETCH_FN void open_sketch(const Team& team, const Opening& opening, NoWork&, Index item) {
  Frame frame;
  if (open_frame(team, opening.frames, item, frame)) {
    report(team, opening.frames, item, frame,
           {0, nullptr, nullptr, nullptr, nullptr, frame.energy, 0, frame.fitted});
  }
  const int count = opening.frames.measurement_count;
  Real* cleaned = opening.cleaned + item * count;
  const Real* measurements = frame.measurements;
  const Real scale = frame.scale;
  const bool valid = frame.fitted < kInfinite;
  team.each(count,
            [&](int i) { cleaned[i] = valid & !is_lost(measurements[i]) ? measurements[i] * scale : 0; });
  team.one([&] {
    Real* summary = opening.summaries + 5 * item;
    summary[0] = frame.scale;
    summary[1] = frame.energy;
    summary[2] = frame.target;
    summary[3] = negligible_energy(frame, opening.significance);
    summary[4] = frame.fitted == kNoise ? frame.noise : 0;
  });
}
