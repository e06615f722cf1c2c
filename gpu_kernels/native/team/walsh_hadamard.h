// The Walsh–Hadamard transform, out[u] = Σ (−1)^popcount(u & x) · in[x], in natural order and unscaled.
//
// The stages below kSpan are shuffles. The others go three to a pass, on eight packs held in registers,
// so 512 floats cross memory once. Neighbouring lanes always touch neighbouring entries: on CUDA every
// access is coalesced and free of bank conflicts.
#pragma once
#include "lanes.h"

template <int kStep = 1>
UNSKETCH_FN Pack lane_stages(Pack pack, int size = kSpan) {
  if constexpr (kStep == kSpan) {
    return pack;
  } else {
    return kStep < size ? lane_stages<2 * kStep>(lane_butterfly<kStep>(pack), size) : pack;
  }
}

// The transform of 2^kStages packs, `stride` apart from entry `first`. Recursion unrolls it for any compiler.
template <int kStages>
struct PackTree {
  PackTree<kStages - 1> lower, upper;

  template <class Source>
  UNSKETCH_FN void transform(int first, int stride, Source& source) {
    lower.transform(first, stride, source);
    upper.transform(first + (stride << (kStages - 1)), stride, source);
    lower.butterflies(upper);
  }
  UNSKETCH_FN void butterflies(PackTree& other) {
    lower.butterflies(other.lower);
    upper.butterflies(other.upper);
  }
  template <class Sink>
  UNSKETCH_FN void emit(int first, int stride, Sink& sink) const {
    lower.emit(first, stride, sink);
    upper.emit(first + (stride << (kStages - 1)), stride, sink);
  }
};

template <>
struct PackTree<0> {
  Pack pack;

  template <class Source>
  UNSKETCH_FN void transform(int first, int, Source& source) {
    pack = source(first);
  }
  UNSKETCH_FN void butterflies(PackTree& other) {
    const Pack sum = pack + other.pack;
    other.pack = pack - other.pack;
    pack = sum;
  }
  template <class Sink>
  UNSKETCH_FN void emit(int first, int, Sink& sink) const {
    sink(first, pack);
  }
};

// kStages stages, of which the first pairs entries `stride` apart.
template <int kStages, class Crew, class Source, class Sink>
UNSKETCH_FN void hadamard_pass(const Crew& crew, int size, int stride, Source source, Sink sink) {
  crew.each_pack(size >> kStages, [&](int i) {
    // On the CPU i is a multiple of kLanes. Saying so makes every offset in the first pass a constant.
    const int first = (i & -stride) << kStages | (i & (stride - 1) & -kLanes);
    PackTree<kStages> packs;
    packs.transform(first, stride, source);
    packs.emit(first, stride, sink);
  });
}

// Transforms 2^log_size entries, by a Team or a Group. `source(i)` gives the input Pack at entry i and
// `sink(i, pack)` takes the output, once for each i of each_pack and in no set order. `scratch` holds
// 2^log_size entries; the source may read it at i, and the sink may write it at i. If a pack is longer
// than the transform, its further lanes are further transforms, so zeros stay zeros.
template <class Crew, class Source, class Sink>
UNSKETCH_FN void walsh_hadamard(const Crew& crew, int log_size, Real* scratch, Source source, Sink sink) {
  const int size = 1 << log_size;
  const auto read = [=](int i) { return load(scratch + i); };
  const auto write = [=](int i, Pack pack) { store(scratch + i, pack); };
  int done = kLogSpan;
  if (log_size >= kLogSpan + 3) {
    hadamard_pass<3>(crew, size, kSpan, [&](int i) { return lane_stages(source(i)); }, write);
    for (done += 3; done + 3 < log_size; done += 3) hadamard_pass<3>(crew, size, 1 << done, read, write);
  } else {
    crew.each_pack(larger(size, kSpan), [&](int i) {
      const Pack pack = lane_stages(i < size ? source(i) : splat(0), size);
      if (i < size) write(i, pack);
    });
  }
  switch (log_size - done) {
    case 3:
      return hadamard_pass<3>(crew, size, size >> 3, read, sink);
    case 2:
      return hadamard_pass<2>(crew, size, size >> 2, read, sink);
    case 1:
      return hadamard_pass<1>(crew, size, size >> 1, read, sink);
    default:
      return crew.each_pack(size, [&](int i) { sink(i, read(i)); });
  }
}

// In place.
template <class Crew>
UNSKETCH_FN void walsh_hadamard(const Crew& crew, int log_size, Real* values) {
  walsh_hadamard(
      crew, log_size, values, [=](int i) { return load(values + i); },
      [=](int i, Pack pack) { store(values + i, pack); });
}
