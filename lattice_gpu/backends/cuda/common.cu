// What every kernel shares. `Real` is defined before this, as float or double.
//
// A kernel's first parameters are `count` fields and `items` things to do in each. No thread waits
// for another, and no sum's order depends on the batch, so a field's numbers are always the same.

typedef unsigned int u32;
typedef long long i64;

#define KERNEL extern "C" __global__ void
#define HELPER __device__ __forceinline__
#define READ(type) const type* __restrict__

// Items run along x. A grid is at most 65,535 blocks high, so a thread may take several fields.
// It seldom does, and unrolling that loop would cost every thread a long division.
#define FOR_EACH(item, number)                                                       \
    const i64 item = i64(blockIdx.x) * blockDim.x + threadIdx.x;                     \
    if (item >= items) return;                                                       \
    _Pragma("unroll 1")                                                              \
    for (i64 number = i64(blockIdx.y) * blockDim.y + threadIdx.y; number < count;    \
         number += i64(gridDim.y) * blockDim.y)

// Every lattice has three axes here. Those that it lacks come first, with a side of 1.
struct Point {
    u32 along[3];
};

HELPER Point point_at(u32 site, READ(u32) sides) {
    const u32 row = site / sides[2];
    return {{row / sides[1], row % sides[1], site % sides[2]}};
}

// A product that is rounded by itself, and never fused with the sum that follows.
HELPER float product(float a, float b) { return __fmul_rn(a, b); }
HELPER double product(double a, double b) { return __dmul_rn(a, b); }

// A sum and what it rounded off, as in estimators/sums.py. Two floats hold 48 bits, and on most
// cards cost far less than one double.
template <typename Part> struct Wide {
    Part high = 0, low = 0;

    HELPER void add(Part term, Part terms_low = 0) {
        const Part total = high + term, seen = total - high;
        const Part lost = (high - (total - seen)) + (term - seen) + (low + terms_low);
        high = total + lost;
        low = lost - (high - total);
    }

    HELPER void store(Part* pair) const {
        pair[0] = high;
        pair[1] = low;
    }
};
