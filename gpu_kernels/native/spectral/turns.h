// Angles as integers, in which a full turn is 2^64, and the complex numbers that they stand for.
// A tone at `position` turns by position × t / length at time t; no float sees that product.
#pragma once
#include "../common/frame.h"
#include "../common/phasor.h"

constexpr Real kTurnRadians = Real(6.283185307179586);

template <class T>
struct Complex {
  T re;
  T im;

  UNSKETCH_FN Complex operator+(Complex other) const { return {re + other.re, im + other.im}; }
  UNSKETCH_FN Complex operator-(Complex other) const { return {re - other.re, im - other.im}; }
  template <class U>
  UNSKETCH_FN Complex operator*(Complex<U> other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
  // Written so that each product fuses with an addition.
  template <class U>
  UNSKETCH_FN Complex plus_product(Complex a, Complex<U> b) const {
    return {re + a.re * b.re - a.im * b.im, im + a.re * b.im + a.im * b.re};
  }
  UNSKETCH_FN Complex scaled(T factor) const { return {re * factor, im * factor}; }
  UNSKETCH_FN Complex conjugate() const { return {re, -im}; }
  UNSKETCH_FN T energy() const { return re * re + im * im; }
};

// A complex array: `size` real parts, then as many imaginary ones. `size` is whole packs.
struct Planes {
  Real* re;
  int size;

  static UNSKETCH_FN Planes take(Arena& arena, int count) {
    const int size = round_up(count, kLanes);
    return {arena.take<Real>(2 * Index(size)), size};
  }

  UNSKETCH_FN void clear(const Team& team) const {
    team.each_pack(2 * size, [&](int i) { store(re + i, splat(0)); });
  }
  UNSKETCH_FN Real* im() const { return re + size; }
  UNSKETCH_FN Complex<Real> at(int i) const { return {re[i], im()[i]}; }
  UNSKETCH_FN Complex<Pack> pack(int i) const { return {load(re + i), load(im() + i)}; }
  UNSKETCH_FN void set(int i, Complex<Real> value) const { re[i] = value.re, im()[i] = value.im; }
  UNSKETCH_FN void set_pack(int i, Complex<Pack> value) const {
    store(re + i, value.re), store(im() + i, value.im);
  }
};

// position × fraction, modulo 1. The fraction has 128 bits, high word first.
UNSKETCH_FN Word turn_at(const Word* fraction, Index position) {
  return Word(position) * fraction[0] + multiply_high(position, fraction[1]);
}

// The position whose share of `length` is nearest to this turn.
UNSKETCH_FN Index nearest_position(Word turn, Index length) {
  const Index position = multiply_high(turn, length) + (turn * Word(length) >> 63);
  return position == length ? 0 : position;
}

// Anything but a number from −1 to 1 gives no turn at all.
UNSKETCH_FN Word as_turn(Real turns) {
  return magnitude(turns) <= 1 ? Word(Index(turns * Real(0x1p62))) << 2 : 0;
}
UNSKETCH_FN Real signed_turns(Word turn) { return Real(Index(turn)) * Real(0x1p-64); }
UNSKETCH_FN Word turn_of(Complex<Real> value) {
  return as_turn(arc_tangent(value.im, value.re) * (1 / kTurnRadians));
}

UNSKETCH_FN RealBits phase_of(Word turn) { return RealBits(kSingle ? (turn + (1u << 31)) >> 32 : turn); }

UNSKETCH_FN Complex<Pack> unit(BitsPack phase) {
  const Phasor point = phasor(phase);
  return {point.cosine, point.sine};
}

// The pack at time `first` of a wave that turns by `step` each time.
UNSKETCH_FN Complex<Pack> wave(Word step, int first) {
  return unit(phase_of(step * Word(first)) + lane_numbers() * phase_of(step));
}

// Complex measurement i in the decoder's units. Padding, which is not `inside` the sketch, counts as lost.
UNSKETCH_FN Complex<Real> scaled_sample(const Frame& frame, int i, bool inside) {
  if (!inside) return {real_of(~RealBits(0)), real_of(~RealBits(0))};
  return Complex<Real>{frame.measurements[2 * i], frame.measurements[2 * i + 1]}.scaled(frame.scale);
}

// Zero where the measurement is lost.
UNSKETCH_FN Pack where_present(Pack measured, Pack pack) { return measured == measured ? pack : splat(0); }
