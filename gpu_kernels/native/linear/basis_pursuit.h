// The two halves of a basis pursuit step, which the matrix products come between. Each moves its variable,
// reflects it through the new point, and draws the result toward an anchor by 1 / (age + 2).
#pragma once
#include "open.h"

struct Stride {
  const Real* steps;  // of each sketch: its threshold
  const Real* ages;   // and its steps since the anchor was set, before this round
  int step;           // of this round
};

UNSKETCH_FN Real anchor_share(const Stride& stride, Index sketch) {
  return 1 / (stride.ages[sketch] + Real(stride.step + 2));
}

// An item is this many entries of one signal. basis_pursuit.py has the same number.
constexpr int kShrinkRun = 4096;

struct Shrinking {
  Stride stride;
  Real* iterate;
  const Real* anchor;
  const Real* pull;  // Aᵀ · multipliers
  Real* shrunk;      // null unless wanted
  Real* reflected;
  int length;
  int complex_values;
};

template <int kParts, bool kKeep>
UNSKETCH_FN void shrink_run(const Team& team, int count, Real step, Real share, Real* __restrict__ iterate,
                            const Real* __restrict__ anchor, const Real* __restrict__ pull,
                            Real* __restrict__ shrunk, Real* __restrict__ reflected) {
  team.each(count, [=](int entry) {
    Real moved[kParts], energy = 0;
    for (int part = 0; part < kParts; ++part) {
      moved[part] = iterate[entry * kParts + part] + step * pull[entry * kParts + part];
      energy += squared(moved[part]);
    }
    const Real size = kParts == 1 ? magnitude(moved[0]) : square_root(energy);
    const Real kept = kParts == 1 ? 0 : larger(size - step, Real(0)) / larger(size, step);
    for (int part = 0; part < kParts; ++part) {
      const int i = entry * kParts + part;
      const Real value = kParts == 1 ? moved[0] - larger(-step, smaller(moved[0], step)) : kept * moved[part];
      const Real mirrored = 2 * value - iterate[i];
      if constexpr (kKeep) shrunk[i] = value;
      reflected[i] = mirrored;
      // A shrunk entry only ever decays, and on a CPU subnormal numbers are slow.
      const Real next = mirrored + share * (anchor[i] - mirrored);
      iterate[i] = magnitude(next) > squared(kEpsilon) * step ? next : 0;
    }
  });
}

template <int kParts>
UNSKETCH_FN void shrink_item(const Team& team, const Shrinking& task, Index item) {
  const int runs = (task.length + kShrinkRun - 1) / kShrinkRun, first = int(item % runs) * kShrinkRun;
  const int count = smaller(kShrinkRun, task.length - first);
  const Index sketch = item / runs, at = (sketch * task.length + first) * kParts;
  const Real step = task.stride.steps[sketch], share = anchor_share(task.stride, sketch);
  if (task.shrunk) {
    shrink_run<kParts, true>(team, count, step, share, task.iterate + at, task.anchor + at, task.pull + at,
                             task.shrunk + at, task.reflected + at);
  } else {
    shrink_run<kParts, false>(team, count, step, share, task.iterate + at, task.anchor + at, task.pull + at,
                              nullptr, task.reflected + at);
  }
}

// The signal's half: soft thresholding.
UNSKETCH_FN void shrink(const Team& team, const Shrinking& task, NoWork&, Index item) {
  task.complex_values ? shrink_item<2>(team, task, item) : shrink_item<1>(team, task, item);
}

struct Lifting {
  Stride stride;
  Real* iterate;
  const Real* anchor;
  Real* lifted;
  const Real* images;  // A · reflected
  const Real* sketches;
  const Real* masks;   // null if nothing is lost
  const Real* bounds;  // a diagonal matrix that is at least A·Aᵀ
  const Real* radii;
  int measurement_count;
};

constexpr int kNewtonSteps = 12;

// The multipliers' half. With d = step · bounds and v = d · u + y − images, the new u is t·v / (1 + t·d),
// for the t at which ‖v / (1 + t·d)‖ is the radius. The reciprocal of that norm is concave in t, so
// Newton's method climbs to it from 0; in one step, if the bounds are all equal.
UNSKETCH_FN void lift(const Team& team, const Lifting& task, NoWork&, Index item) {
  const int count = task.measurement_count;
  const Index at = item * count;
  const Real step = task.stride.steps[item], share = anchor_share(task.stride, item);
  const Real* bounds = task.bounds;
  Real *iterate = task.iterate + at, *lifted = task.lifted + at;
  const Real *sketch = task.sketches + at, *image = task.images + at, *anchor = task.anchor + at;
  team.each(count, [=](int i) { lifted[i] = step * bounds[i] * iterate[i] + sketch[i] - image[i]; });
  if (const Real* mask = task.masks) team.each(count, [=](int i) { lifted[i] *= mask[at + i]; });
  Real t = 0, radius = task.radii[item];
  for (int turn = 0; turn < kNewtonSteps; ++turn) {
    const auto damped = [&](int i, bool slope) {
      const Pack bound = load_first(bounds + i, count - i) * step, damping = 1 / (1 + bound * t);
      const Pack energy = squared(load_first(lifted + i, count - i) * damping);
      return slope ? energy * bound * damping : energy;
    };
    const Real energy = team.sum_packs(count, [&](int i) { return damped(i, false); });
    if (turn == 0) radius = larger(radius, kEpsilon * square_root(energy));
    if (!(energy > squared(radius) * (1 + (turn ? 64 * kEpsilon : 0)))) break;
    const Real slope = team.sum_packs(count, [&](int i) { return damped(i, true); });
    t += (square_root(energy) / radius - 1) * energy / slope;
  }
  team.each(count, [=](int i) {
    const Real value = t * lifted[i] / (1 + t * step * bounds[i]), mirrored = 2 * value - iterate[i];
    lifted[i] = value;
    iterate[i] = mirrored + share * (anchor[i] - mirrored);
  });
}
