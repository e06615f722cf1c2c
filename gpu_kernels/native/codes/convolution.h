// Cyclic convolution with a fixed kernel, by an FFT of a power of two and its inverse.
//
// The forward transform leaves its output in bit-reversed order and the inverse takes it so: nothing is
// ever permuted. The stages below kSpan, there and back, are shuffles on a pack that stays in registers.
#pragma once
#include "columns.h"

// Made by gpu_kernels/codes/chirp.py. Each table is its real parts, then its imaginary parts.
struct ConvolutionTables {
  const Real* twiddles;         // [half + j] = exp(−iπ·j / half), for each power of two half < fft_size
  const Real* lane_twiddles;    // [log half][x < 32]: the twiddle of x, or 1 in a lower half
  const Real* kernel_spectrum;  // bit-reversed, and over fft_size
  int fft_size;                 // at least 128
};

UNSKETCH_FN ComplexPack operator+(ComplexPack a, ComplexPack b) { return {a.re + b.re, a.im + b.im}; }
UNSKETCH_FN ComplexPack operator-(ComplexPack a, ComplexPack b) { return {a.re - b.re, a.im - b.im}; }
UNSKETCH_FN ComplexPack operator*(ComplexPack a, ComplexPack b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
UNSKETCH_FN ComplexPack times_conjugate(ComplexPack a, ComplexPack b) {
  return {a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}

// A complex array, as `size` real parts and then the imaginary parts.
template <class Number>
struct Planar {
  Number* re;
  int size;
  UNSKETCH_FN ComplexPack operator[](int i) const { return {load(re + i), load(re + size + i)}; }
  UNSKETCH_FN void put(int i, ComplexPack pack) const {
    store(re + i, pack.re);
    store(re + size + i, pack.im);
  }
};

class Convolution {
 public:
  UNSKETCH_FN Convolution(const ConvolutionTables& tables, Real* scratch)
      : size_(tables.fft_size),
        data_{scratch, size_},
        twiddles_{tables.twiddles, size_},
        lane_twiddles_{tables.lane_twiddles, 5 * 32},
        spectrum_{tables.kernel_spectrum, size_} {}

  // `source(i)` gives the input pack at each i < count, and `sink(i, pack)` takes the output there.
  // The rest of the input is zeros. `count` is a multiple of kLanes, and the scratch holds 2 · fft_size.
  template <class Source, class Sink>
  UNSKETCH_FN void run(const Group& group, int count, Source source, Sink sink) const {
    const int top = size_ / 2;
    const ComplexPack zero{splat(0), splat(0)};
    group.each_pack(top, [&](int i) {
      split(i, top, i < count ? source(i) : zero, top + i < count ? source(top + i) : zero);
    });
    for (int half = top / 2; half > kSpan; half /= 2) {
      each_pair(group, half, [&](int i) { split(i, half, data_[i], data_[i + half]); });
    }
    each_pair(group, kSpan, [&](int i) {
      const ComplexPack lower = data_[i], upper = data_[i + kSpan], twiddle = twiddles_[kSpan + i % kSpan];
      const ComplexPack sum = filter(i, lower + upper);
      const ComplexPack difference = times_conjugate(filter(i + kSpan, (lower - upper) * twiddle), twiddle);
      data_.put(i, sum + difference);
      data_.put(i + kSpan, sum - difference);
    });
    for (int half = 2 * kSpan; half < top; half *= 2) {
      each_pair(group, half,
                [&](int i) { join(i, half, [&](int at, ComplexPack pack) { data_.put(at, pack); }); });
    }
    group.each_pack(smaller(top, count), [&](int i) {
      join(i, top, [&](int at, ComplexPack pack) {
        if (at < count) sink(at, pack);
      });
    });
  }

 private:
  int size_;
  Planar<Real> data_;
  Planar<const Real> twiddles_, lane_twiddles_, spectrum_;

  // f(i) for the lower of each two packs that are `half` apart.
  template <class F>
  UNSKETCH_FN void each_pair(const Group& group, int half, F f) const {
    group.each_pack(size_ / 2, [&](int j) { f(j + (j & -half)); });
  }

  UNSKETCH_FN void split(int i, int half, ComplexPack lower, ComplexPack upper) const {
    data_.put(i, lower + upper);
    data_.put(i + half, (lower - upper) * twiddles_[half + (i & (half - 1))]);
  }

  template <class Put>
  UNSKETCH_FN void join(int i, int half, Put put) const {
    const ComplexPack lower = data_[i],
                      upper = times_conjugate(data_[i + half], twiddles_[half + (i & (half - 1))]);
    put(i, lower + upper);
    put(i + half, lower - upper);
  }

  // The last stages of the transform, the product with the kernel's, and the first of the inverse.
  template <int kLogHalf = kLogSpan - 1>
  UNSKETCH_FN ComplexPack filter(int i, ComplexPack pack) const {
    const auto butterfly = [](ComplexPack each) {
      return ComplexPack{lane_butterfly<1 << kLogHalf>(each.re), lane_butterfly<1 << kLogHalf>(each.im)};
    };
    if constexpr (kLogHalf == 0) {
      return butterfly(butterfly(pack) * spectrum_[i]);
    } else {
      const ComplexPack twiddle = lane_twiddles_[32 * kLogHalf + i % kSpan];
      return butterfly(times_conjugate(filter<kLogHalf - 1>(i, butterfly(pack) * twiddle), twiddle));
    }
  }
};
