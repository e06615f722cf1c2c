// What the emulator's scheduler offers to device code. No system header comes in here: NVRTC has none,
// and they would be most of the compile time.
#pragma once

struct Dimensions {
  unsigned x;
};
extern Dimensions threadIdx, blockIdx, blockDim, gridDim;
extern unsigned char (*emulated_shared_memory)[];

namespace emulator {

using Bits = unsigned long long;

// Barriers order memory. An exchange, like the shuffles and votes built on it, does not.
void block_barrier();
void warp_barrier(unsigned mask);
// Waits for the whole warp, and returns the value of each lane.
const Bits* exchange(unsigned mask, Bits value);
// An allocation of its own that stands for these bytes of a workspace.
void* set_apart(void* array, Bits bytes);

struct Parameter {
  int kind;  // 'p'ointer, 'i'nteger, 'f'loat or 's'truct
  int bytes;
};

struct Entry {
  const char* name;
  const Parameter* parameters;  // ended by a kind of 0
  void (*call)(void** arguments);
};
extern const Entry entries[];  // ended by a null name
extern const bool flushes_denormals;

}  // namespace emulator
