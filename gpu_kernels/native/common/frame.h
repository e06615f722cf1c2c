// The start and the end of every decoder: looking a sketch over, and reporting its spikes.
// Decoders work on measurements × Frame::scale, so that no square overflows or underflows.
#pragma once
#include "../team/team.h"
#include "rank.h"

// The same numbers as Stop in schemas/results.py.
enum Stop {
  kTolerance,
  kNoise,
  kSparsity,
  kStalled,
  kConverged,
  kMaxIterations,
  kAmbiguous,
  kInfinite,
  kAllLost
};

// A batch of sketches, the options, and room for the findings (gpu_kernels/findings.py).
struct Frames {
  const Real* measurements;
  int* counts;
  Index* indices;
  Real* values;
  Real* residuals;
  Real* levels;
  int* present;
  int* iterations;
  int* stops;
  int measurement_count;
  int capacity;
  int complex_values;
  int max_iterations;
  Real tolerance;
  Real noise;
};

struct Frame {
  const Real* measurements;  // as they came: unscaled, and NaN where lost
  int present;
  Real scale;   // a power of two that brings the root mean square near 1
  Real energy;  // ‖y‖², scaled like the rest
  Real noise;
  Real target;  // a residual energy at or below this explains the sketch
  Stop fitted;  // the rule that sets the target
};

UNSKETCH_FN bool is_lost(Real value) { return value != value; }
UNSKETCH_FN Pack zero_if_lost(Pack pack) { return pack == pack ? pack : splat(0); }

// The power of two that brings `size` into [1, 2), as far as normal numbers reach.
UNSKETCH_FN Real normaliser(Real size) {
  constexpr int kFraction = kSingle ? 23 : 52, kBias = kSingle ? 127 : 1023;
  const int exponent = int(bits_of(size) >> kFraction);
  return real_of(RealBits(larger(2 * kBias - exponent, 1)) << kFraction);
}

// A decoder's answer, in scaled units. Indices are distinct and the count is at most the capacity.
struct Answer {
  int count;
  const Index* indices;
  const Real* values;
  const Real* imag;  // null for real values
  Real* scratch;     // `count` entries
  Real residual;     // the energy that exactly these spikes leave in the measurements present
  int iterations;
  Stop stop;
};

UNSKETCH_FN void report(const Team& team, const Frames& frames, Index item, const Frame& frame,
                        const Answer& answer) {
  const int parts = frames.complex_values ? 2 : 1;
  Index* indices = frames.indices + item * frames.capacity;
  Real* values = frames.values + item * frames.capacity * parts;
  const Real unscale = 1 / frame.scale;
  team.each(answer.count, [&](int i) {
    const Real size =
        answer.imag ? squared(answer.values[i]) + squared(answer.imag[i]) : magnitude(answer.values[i]);
    answer.scratch[i] = smaller(size, kLargest);  // a NaN would share a place, and leave another unwritten
  });
  team.each(frames.capacity, [&](int i) {
    const bool used = i < answer.count;
    const int place = used ? rank_of(answer.scratch, answer.indices, answer.count, i) : i;
    indices[place] = used ? answer.indices[i] : 0;
    values[place * parts] = used ? answer.values[i] * unscale : 0;
    if (parts == 2) values[place * 2 + 1] = used && answer.imag ? answer.imag[i] * unscale : 0;
  });
  team.one([&] {
    frames.counts[item] = answer.count;
    frames.residuals[item] = frame.energy > 0 ? square_root(answer.residual / frame.energy) : 0;
    frames.levels[item] = square_root(frame.energy / larger(frame.present, 1)) * unscale;
    frames.present[item] = frame.present;
    frames.iterations[item] = answer.iterations;
    frames.stops[item] = answer.stop;
  });
}

// Fills in `frame`. Returns false, having reported the sketch, if it is invalid or needs no spikes.
UNSKETCH_FN bool open_frame(const Team& team, const Frames& frames, Index item, Frame& frame) {
  const int count = frames.measurement_count;
  const Real* y = frames.measurements + item * count;
  frame = {y, count, 1, 0, 0, 0, kTolerance};
  Real energy = team.sum_packs(count, [&](int i) { return squared(load_first(y + i, count - i)); });
  Real prescale = 1;
  // One pass settles most sketches. Lost values, infinities and extreme sizes all fail this test.
  if (!(energy > Real(1e-20) && energy < Real(1e30))) {
    frame.present = team.sum(count, [&](int i) { return int(!is_lost(y[i])); });
    const Real peak = team.argmax(count, [&](int i) { return magnitude(y[i]); }).value;
    const bool valid = frame.present > 0 && peak <= kLargest;
    frame.fitted = valid ? kTolerance : frame.present ? kInfinite : kAllLost;
    prescale = valid ? normaliser(peak) : 1;
    energy = team.sum_packs(valid ? count : 0, [&](int i) {
      return squared(zero_if_lost(load_first(y + i, count - i)) * prescale);
    });
  }
  if (energy > 0) {
    const Real present = Real(frame.present);
    const Real rescale = smaller(normaliser(square_root(energy / present)), normaliser(0) / prescale);
    frame.scale = prescale * rescale;
    frame.energy = energy * rescale * rescale;
    frame.noise = frames.noise * frame.scale;
    // The allowance is noise_allowance in gpu_kernels/findings.py.
    const Real noise_energy = squared(frame.noise) * (present + square_root(32 * present) + 16);
    const Real tolerated = squared(frames.tolerance) * frame.energy;
    frame.target = larger(tolerated, noise_energy);
    frame.fitted = noise_energy > tolerated ? kNoise : kTolerance;
  }
  if (frame.energy > frame.target) return true;
  report(team, frames, item, frame, {0, nullptr, nullptr, nullptr, nullptr, frame.energy, 0, frame.fitted});
  return false;
}
