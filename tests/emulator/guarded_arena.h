// Under AddressSanitizer each array of a workspace is an allocation of its own, so that running from one
// into the next is caught too. The product's arena, renamed, still does the accounting.
struct Arena : PackedArena {
  template <class T>
  T* take(Index count) {
    return apart(PackedArena::take<T>(count), count);
  }
  template <class T>
  T* take_far(Index count) {
    return apart(PackedArena::take_far<T>(count), count);
  }

  template <class T>
  T* apart(T* array, Index count) {
    if (near == nullptr) return array;  // only the sizes are being asked
    return static_cast<T*>(emulator::set_apart(array, round_up(count * Index(sizeof(T)), kAlignment)));
  }
};
