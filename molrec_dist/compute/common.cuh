// Pasted before every .cu file. NVRTC has no standard headers, so this includes none.

typedef long long i64;
typedef unsigned long long u64;

constexpr int THREADS = 128;
constexpr int WARP = 32;
[[maybe_unused]] constexpr int WARPS = THREADS / WARP;
[[maybe_unused]] constexpr unsigned ALL_LANES = 0xffffffffu;

// Room for four blocks on a multiprocessor. Left to aim for more, the compiler spills registers.
#define KERNEL extern "C" __global__ void __launch_bounds__(THREADS, 4)

#ifdef __CUDACC__
__device__ inline float* dynamic_shared() {
  extern __shared__ float memory[];
  return memory;
}
#endif

__device__ inline float infinity() { return __int_as_float(0x7f800000); }
__device__ inline float not_a_number() { return __int_as_float(0x7fc00000); }
__device__ inline bool is_known(double value) { return fabs(value) < infinity(); }

template <typename T> __device__ inline T lesser(T a, T b) { return b < a ? b : a; }
template <typename T> __device__ inline T greater(T a, T b) { return b > a ? b : a; }

__device__ inline int lane_index() { return threadIdx.x % WARP; }
__device__ inline int warp_index() { return threadIdx.x / WARP; }
__device__ inline i64 thread_index() { return (i64)blockIdx.x * THREADS + threadIdx.x; }

template <typename T> __device__ inline T warp_sum(T value) {
  for (int step = WARP / 2; step; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
  return value;
}

template <typename T> __device__ inline T warp_max(T value) {
  for (int step = WARP / 2; step; step /= 2)
    value = greater(value, __shfl_xor_sync(ALL_LANES, value, step));
  return value;
}

// Every thread gets the sum, and sees all that the block wrote before the call.
template <typename T> __device__ inline T block_sum(T value) {
  __shared__ T of_warp[WARPS];
  value = warp_sum(value);
  if (lane_index() == 0) of_warp[warp_index()] = value;
  __syncthreads();
  T total = 0;
  for (int warp = 0; warp < WARPS; ++warp) total += of_warp[warp];
  __syncthreads();
  return total;
}
