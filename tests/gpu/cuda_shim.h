// Enough of CUDA to run the package's kernels on one CPU thread.
//
// Each CUDA thread is a fibre. A fibre runs until it must wait, and a warp runs until all its lanes
// wait for the block. That is the most skew that a device is allowed, so a missing barrier shows.

#include <ucontext.h>

#include <cmath>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#else
#define __sanitizer_start_switch_fiber(...)
#define __sanitizer_finish_switch_fiber(...)
#endif

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(...)
#define __syncthreads() shim::barrier(shim::BLOCK, __LINE__)
#define __syncwarp() shim::barrier(shim::WARP, __LINE__)

struct { unsigned x; } static threadIdx, blockIdx;

namespace shim {

enum State { RUNNING, WARP, BLOCK, DONE };
enum Fault { NONE, DIVERGED_WARP, DIVERGED_BLOCK };
constexpr int LANES = 32;
constexpr size_t STACK_BYTES = 1 << 16;

struct Fibre {
  ucontext_t context;
  State state;
  int line;
  // Two, in turns, so that a lane may offer its next value before the others have read the last.
  unsigned long long offered[2];
  int turn;
  char stack[STACK_BYTES];
};

static std::vector<Fibre> fibres;
static ucontext_t scheduler;
static const void* scheduler_stack;
static size_t scheduler_stack_bytes;
static std::function<void()> body;
static char* shared;
static int skipped_line;

inline void wait(State state, int line) {
  Fibre& me = fibres[threadIdx.x];
  me.state = state, me.line = line;
  void* saved = nullptr;
  __sanitizer_start_switch_fiber(state == DONE ? nullptr : &saved, scheduler_stack, scheduler_stack_bytes);
  swapcontext(&me.context, &scheduler);
  __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
}

inline void barrier(State state, int line) {
  if (line != skipped_line) wait(state, line);
}

inline void begin() {
  __sanitizer_finish_switch_fiber(nullptr, &scheduler_stack, &scheduler_stack_bytes);
  body();
  wait(DONE, 0);
}

inline void resume(int thread) {
  threadIdx.x = thread;
  void* saved = nullptr;
  __sanitizer_start_switch_fiber(&saved, fibres[thread].stack, STACK_BYTES);
  swapcontext(&scheduler, &fibres[thread].context);
  __sanitizer_finish_switch_fiber(saved, nullptr, nullptr);
}

inline bool wait_alike(int first, int count) {
  for (int thread = first; thread < first + count; ++thread)
    if (fibres[thread].state != fibres[first].state || fibres[thread].line != fibres[first].line)
      return false;
  return true;
}

inline Fault run_block(int threads, bool backwards) {
  for (Fibre& fibre : fibres) {
    getcontext(&fibre.context);
    fibre.context.uc_stack = {fibre.stack, 0, STACK_BYTES};
    fibre.turn = 0;
    makecontext(&fibre.context, begin, 0);
    // The sanitizer would otherwise clear what it knows of this stack at every switch.
    fibre.context.uc_stack = {};
  }
  do {
    for (int warp = 0; warp < threads; warp += LANES) {
      const int first = backwards ? threads - LANES - warp : warp;
      do {
        for (int lane = 0; lane < LANES; ++lane) resume(first + (backwards ? LANES - 1 - lane : lane));
        if (!wait_alike(first, LANES)) return DIVERGED_WARP;
      } while (fibres[first].state == WARP);
    }
    if (!wait_alike(0, threads)) return DIVERGED_BLOCK;
  } while (fibres[0].state != DONE);
  return NONE;
}

struct Launch {
  long long blocks, threads, shared_bytes, backwards, skipped_line;
};

inline int launch(const Launch& how, std::function<void()> kernel) {
  body = kernel, skipped_line = how.skipped_line;
  fibres.resize(how.threads);
  Fault fault = NONE;
  for (long long block = 0; block < how.blocks && !fault; ++block) {
    blockIdx.x = how.backwards ? how.blocks - 1 - block : block;
    // Exactly as large as asked, for the sanitizer; and NaN, since a device does not clear it.
    shared = (char*)malloc(how.shared_bytes);
    memset(shared, 0xff, how.shared_bytes);
    fault = run_block(how.threads, how.backwards);
    free(shared);
  }
  return fault;
}

// Returns which of each lane's offers is this one. Unlike `__syncwarp`, a device does not order
// memory here; the kernels do not count on it to.
template <typename T> int offer(T value) {
  Fibre& me = fibres[threadIdx.x];
  const int turn = me.turn ^= 1;
  memcpy(&me.offered[turn], &value, sizeof value);
  wait(WARP, -1);
  return turn;
}

template <typename T> T offered_by(int lane, int turn) {
  T value;
  memcpy(&value, &fibres[threadIdx.x / LANES * LANES + lane].offered[turn], sizeof value);
  return value;
}

}  // namespace shim

template <typename T> T __shfl_sync(unsigned, T value, int lane) {
  return shim::offered_by<T>(lane, shim::offer(value));
}
template <typename T> T __shfl_xor_sync(unsigned mask, T value, int flipped) {
  return __shfl_sync(mask, value, threadIdx.x % shim::LANES ^ flipped);
}
template <typename T> T __shfl_up_sync(unsigned mask, T value, int by) {
  const int lane = threadIdx.x % shim::LANES;
  return __shfl_sync(mask, value, lane < by ? lane : lane - by);
}
inline unsigned __ballot_sync(unsigned, bool vote) {
  const int turn = shim::offer(vote);
  unsigned votes = 0;
  for (int lane = 0; lane < shim::LANES; ++lane) votes |= unsigned(shim::offered_by<bool>(lane, turn)) << lane;
  return votes;
}
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int atomicAdd(int* total, int more) { return (*total += more) - more; }
inline float __int_as_float(int bits) {
  float value;
  memcpy(&value, &bits, sizeof value);
  return value;
}
inline float* dynamic_shared() { return (float*)shim::shared; }
