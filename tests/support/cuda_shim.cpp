// Runs the project's CUDA source on a CPU, one thread after another. For tests only.
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __forceinline__ inline

struct Index {
    unsigned x, y;
};
static thread_local Index threadIdx, blockIdx, blockDim, gridDim;

using std::exp, std::expm1, std::fmin, std::ilogb, std::ldexp, std::log, std::log1p, std::sqrt;
template <typename Real> Real sinpi(Real x) { return Real(std::sin(M_PI * x)); }
inline float __fmul_rn(float a, float b) { return a * b; }
inline double __dmul_rn(double a, double b) { return a * b; }
inline void atomicAdd(unsigned* total, unsigned term) { *total += term; }

#include "kernels.cu"

// Types are coded by size, plus 16 if unsigned, 32 if floating and 64 for a pointer to one.
template <typename T> constexpr int code() {
    using Plain = std::remove_cv_t<std::remove_pointer_t<T>>;
    return sizeof(Plain) + 16 * std::is_unsigned_v<Plain> + 32 * std::is_floating_point_v<Plain> +
           64 * std::is_pointer_v<T>;
}

// A real launch would take the bytes of a wrong argument without complaint. This one refuses.
template <typename... Parameters, std::size_t... I>
int run_checked(void (*kernel)(Parameters...), std::index_sequence<I...>, const unsigned* shape, int count,
        void** values, const int* codes) {
    if (count != sizeof...(Parameters) || ((codes[I] != code<Parameters>()) || ...)) return 1;
    gridDim = {shape[0], shape[1]};
    blockDim = {shape[2], shape[3]};
    // Backwards, so that code which relies on the order of threads shows itself.
    for (blockIdx.y = gridDim.y; blockIdx.y--;)
        for (blockIdx.x = gridDim.x; blockIdx.x--;)
            for (threadIdx.y = blockDim.y; threadIdx.y--;)
                for (threadIdx.x = blockDim.x; threadIdx.x--;)
                    kernel(*static_cast<Parameters*>(values[I])...);
    return 0;
}

template <typename... Parameters, typename... Rest> int run(void (*kernel)(Parameters...), Rest... rest) {
    return run_checked(kernel, std::index_sequence_for<Parameters...>{}, rest...);
}

extern "C" int launch(const char* name, const unsigned* shape, int count, void** values,
                      const int* codes) {
#define NAMED(kernel) \
    if (!std::strcmp(name, #kernel)) return run(kernel, shape, count, values, codes);
    KERNELS
    return 2;
}
