// A team's scratch memory. A kernel's Work struct takes its arrays from an Arena in its constructor,
// hottest first. That constructor runs once without memory, to learn the sizes, so it must only take.
// Arrays start uninitialised and keep the previous item's contents.
#pragma once

struct Arena {
  Byte* near;  // CUDA shared memory
  Index near_limit;
  Byte* far;  // whatever does not fit there; everything on the CPU
  Index near_used = 0;
  Index far_used = 0;

  template <class T>
  UNSKETCH_FN T* take(Index count) {
    const Index bytes = round_up(count * Index(sizeof(T)), kAlignment);
    if (near_used + bytes > near_limit) return take_far<T>(count);
    near_used += bytes;
    return reinterpret_cast<T*>(reinterpret_cast<Word>(near) + near_used - bytes);
  }

  // For large or rarely used arrays, which should not crowd the others out of shared memory.
  template <class T>
  UNSKETCH_FN T* take_far(Index count) {
    const Index bytes = round_up(count * Index(sizeof(T)), kAlignment);
    far_used += bytes;
    return reinterpret_cast<T*>(reinterpret_cast<Word>(far) + far_used - bytes);
  }
};
