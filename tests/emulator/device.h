// The part of CUDA C++ that the kernels use, for a host compiler. Add an intrinsic here when a primitive
// first needs it.
#pragma once
#include "runtime.h"

#define __CUDACC_RTC__
#define __device__
#define __global__
#define __shared__
#define __forceinline__ inline
#define __noinline__
#define __align__(bytes)
#define __launch_bounds__(...)
// Turns the declaration of the block's array into that of a pointer to it.
#define shared_memory (*emulated_shared_memory)

namespace emulator {

template <class To, class From>
inline To same_bits(From from) {
  To to{};
  __builtin_memcpy(&to, &from, sizeof(To) < sizeof(From) ? sizeof(To) : sizeof(From));
  return to;
}

template <class T>
inline T shuffle(unsigned mask, T value, unsigned lane) {
  static_assert(!__is_class(T) && sizeof(T) <= 8, "CUDA shuffles numbers only");
  return same_bits<T>(exchange(mask, same_bits<Bits>(value))[lane % 32]);
}

// Relaxed, as on the device: an atomic orders nothing else.
template <class T, class Change>
inline T update(T* at, Change change) {
  T held;
  __atomic_load(at, &held, __ATOMIC_RELAXED);
  T changed = change(held);
  __atomic_store(at, &changed, __ATOMIC_RELAXED);  // no other fibre ran since the load
  return held;
}

template <class T>
constexpr int kKind = __is_class(T) ? 's' : 'i';
template <class T>
constexpr int kKind<T*> = 'p';
template <>
constexpr int kKind<float> = 'f';
template <>
constexpr int kKind<double> = 'f';

template <auto kFunction>
struct Launcher;
template <class... Parameters, void (*kFunction)(Parameters...)>
struct Launcher<kFunction> {
  static constexpr Parameter kParameters[] = {{kKind<Parameters>, sizeof(Parameters)}..., {0, 0}};
  struct Call {
    explicit Call(Parameters... arguments) { kFunction(arguments...); }
  };
  // Braces evaluate from left to right.
  static void call(void** arguments) { Call{*static_cast<Parameters*>(*arguments++)...}; }
};

}  // namespace emulator

#define EMULATED(name) {#name, emulator::Launcher<name>::kParameters, emulator::Launcher<name>::call}

inline void __syncthreads() { emulator::block_barrier(); }
inline void __syncwarp(unsigned mask = ~0u) { emulator::warp_barrier(mask); }

template <class T>
inline T __shfl_sync(unsigned mask, T value, int lane) {
  return emulator::shuffle(mask, value, lane);
}
template <class T>
inline T __shfl_xor_sync(unsigned mask, T value, int flipped) {
  return emulator::shuffle(mask, value, threadIdx.x ^ flipped);
}
inline unsigned __ballot_sync(unsigned mask, int vote) {
  const emulator::Bits* votes = emulator::exchange(mask, vote != 0);
  unsigned ballot = 0;
  for (int lane = 0; lane < 32; ++lane) ballot |= unsigned(votes[lane]) << lane;
  return ballot;
}

template <class T>
inline T atomicAdd(T* at, T value) {
  return emulator::update(at, [=](T held) { return held + value; });
}
template <class T>
inline T atomicCAS(T* at, T expected, T value) {
  return emulator::update(at, [=](T held) { return held == expected ? value : held; });
}

inline unsigned __float_as_uint(float value) { return emulator::same_bits<unsigned>(value); }
inline float __uint_as_float(unsigned bits) { return emulator::same_bits<float>(bits); }
inline long long __double_as_longlong(double value) { return emulator::same_bits<long long>(value); }
inline double __longlong_as_double(long long bits) { return emulator::same_bits<double>(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(emulator::Bits bits) { return __builtin_popcountll(bits); }
inline int __ffsll(long long bits) { return __builtin_ffsll(bits); }
inline emulator::Bits __umul64hi(emulator::Bits a, emulator::Bits b) {
  return static_cast<unsigned __int128>(a) * b >> 64;
}

extern "C" {
float fabsf(float), sqrtf(float), logf(float), atan2f(float, float);
double fabs(double), sqrt(double), log(double), atan2(double, double);
}
