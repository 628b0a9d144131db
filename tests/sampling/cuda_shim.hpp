// Just enough of CUDA to run kernels without barriers on a CPU, one thread after another.

#include <utility>

#define __global__
#define __device__

struct Dimensions {
    unsigned x;
};
static Dimensions blockIdx, blockDim, threadIdx;

// A letter for each type of parameter, by which the caller checks its arguments. A pointer to
// anything but int is one to REAL, which the kernels group in lines.
template <class T> constexpr char letter = '?';
template <> constexpr char letter<long long> = 'q';
template <> constexpr char letter<const int*> = 'i';
template <class T> constexpr char letter<const T*> = sizeof(REAL) == 4 ? 'f' : 'd';
template <class T> constexpr char letter<T*> = sizeof(REAL) == 4 ? 'F' : 'D';

template <class... Parameters> static const char* signature(void (*)(Parameters...)) {
    static const char letters[] = {letter<Parameters>..., 0};
    return letters;
}

// As in cuLaunchKernel, `arguments` holds the address of each argument.
template <class... Parameters, std::size_t... k>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<k...>) {
    kernel(*static_cast<Parameters*>(arguments[k])...);
}

// Runs the threads whose number has the bits of `mask` set as in `bits`.
template <class... Parameters>
static void run(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, void** arguments,
         unsigned mask, unsigned bits) {
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x) {
        for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {
            if (((blockIdx.x * threads + threadIdx.x) & mask) != bits) continue;
            call(kernel, arguments, std::index_sequence_for<Parameters...>());
        }
    }
}

#define EXPORT(kernel)                                                                        \
    extern "C" const char* signature_##kernel() { return signature(kernel); }                 \
    extern "C" void run_##kernel(unsigned blocks, unsigned threads, void** arguments,         \
                                 unsigned mask, unsigned bits) {                              \
        run(kernel, blocks, threads, arguments, mask, bits);                                  \
    }
