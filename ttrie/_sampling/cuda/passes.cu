// The passes over merged tables. Compiled once for each REAL (float or double) and WIDTH.
//
// A vector at any bond is padded with zeros to one Line of WIDTH numbers. A row of either end
// table is one line, and a row of an inner table is a matrix of WIDTH lines. Rows are numbered
// through all tables in *slot* order: the first table, the last one, then the inner ones.
//
// No two threads of a launch write to the same place, and none reads what another writes. So
// there are no atomics and no barriers, and every sum is taken in a fixed order.

typedef REAL real;
typedef long long index_t;

// The alignment lets a thread move 16 bytes at a time.
struct alignas(16) Line {
    real at[WIDTH];
};

// What a sweep makes of the entry x of each sample. From 0 up, it takes y^quantity instead.
enum { MISFIT = -1, ENTRY = -2 };

// Unrolling both loops of a wide product would spill more registers than it saves.
constexpr int UNROLLED_LINES = WIDTH <= 8 ? WIDTH : 1;

__device__ inline index_t thread_number() {
    return (index_t)blockIdx.x * blockDim.x + threadIdx.x;
}

// Where an item starts, if the first `ends` items take one line each and the others WIDTH.
__device__ inline index_t first_line(index_t item, index_t ends) {
    return item < ends ? item : ends + (item - ends) * WIDTH;
}

__device__ inline real dot(const Line& first, const Line& second) {
    real sum = 0;
#pragma unroll
    for (int b = 0; b < WIDTH; ++b) sum += first.at[b] * second.at[b];
    return sum;
}

// sum + factor * line
__device__ inline Line add_scaled(Line sum, real factor, const Line& line) {
#pragma unroll
    for (int b = 0; b < WIDTH; ++b) sum.at[b] += factor * line.at[b];
    return sum;
}

// sum + vector * matrix
__device__ inline Line add_product(Line sum, const Line& vector, const Line* matrix) {
#pragma unroll UNROLLED_LINES
    for (int a = 0; a < WIDTH; ++a) sum = add_scaled(sum, vector.at[a], matrix[a]);
    return sum;
}

// matrix * vector
__device__ inline Line apply(const Line* matrix, const Line& vector) {
    Line product;
#pragma unroll UNROLLED_LINES
    for (int a = 0; a < WIDTH; ++a) product.at[a] = dot(matrix[a], vector);
    return product;
}

// One thread per sample, for `size` samples from `start` on. `rows` is (slots, count).
//
// Each sample yields a number: its `quantity`, or if `sloped` its change along `slopes`. `terms`
// gets weight * number^2, or for ENTRY the number itself. With `keep`, the sample's share of
// J^T weight number is left as outer(prefix, suffix) for each inner slot, and as the suffix
// alone for the two ends. `prefixes` is (slots - 2, size) and `suffixes` is (slots, size).
#define SWEEP_PARAMETERS                                                                        \
    index_t size, index_t start, index_t count, index_t slots, index_t end_rows,                \
        index_t quantity, index_t weighted, index_t keep, const int* __restrict__ rows,         \
        const real* __restrict__ values, const real* __restrict__ weights,                      \
        const Line* __restrict__ tables, const Line* __restrict__ slopes,                       \
        real* __restrict__ terms, Line* __restrict__ prefixes, Line* __restrict__ suffixes
#define SWEEP_ARGUMENTS                                                                         \
    size, start, count, slots, end_rows, quantity, weighted, keep, rows, values, weights,       \
        tables, slopes, terms, prefixes, suffixes

template <bool sloped>
__device__ inline void sweep_sample(SWEEP_PARAMETERS) {
    const index_t place = thread_number(), sample = start + place;
    if (place >= size) return;
    const index_t first = rows[sample], last = rows[count + sample];
    const Line zero = {};

    Line prefix = tables[first], moved = sloped ? slopes[first] : zero;
    for (index_t slot = 2; slot < slots; ++slot) {
        const index_t line = first_line(rows[slot * count + sample], end_rows);
        if (keep) prefixes[(slot - 2) * size + place] = prefix;
        if (sloped) {
            moved = add_product(add_product(zero, moved, tables + line), prefix, slopes + line);
        }
        prefix = add_product(zero, prefix, tables + line);
    }

    real number;
    if (sloped) {
        number = dot(moved, tables[last]) + dot(prefix, slopes[last]);
    } else if (quantity < 0) {
        number = dot(prefix, tables[last]);
        if (quantity == MISFIT) number -= values[sample];
    } else {
        number = 1;
        for (index_t power = 0; power < quantity; ++power) number *= values[sample];
    }
    const real factor = weighted ? weights[sample] * number : number;
    terms[sample] = quantity == ENTRY ? number : factor * number;
    if (!keep) return;

    suffixes[size + place] = add_scaled(zero, factor, prefix);
    Line suffix = add_scaled(zero, factor, tables[last]);
    for (index_t slot = slots - 1; slot >= 2; --slot) {
        suffixes[slot * size + place] = suffix;
        suffix = apply(tables + first_line(rows[slot * count + sample], end_rows), suffix);
    }
    suffixes[place] = suffix;
}

extern "C" __global__ void sweep(SWEEP_PARAMETERS) { sweep_sample<false>(SWEEP_ARGUMENTS); }

extern "C" __global__ void sweep_sloped(SWEEP_PARAMETERS) { sweep_sample<true>(SWEEP_ARGUMENTS); }

// One thread per column of each piece from `first_piece` on: adds up what a sweep of `size`
// samples kept. A piece is `shares[piece_starts[piece] : piece_starts[piece + 1]]`, all of one
// row, and a share is slot * size + place.
extern "C" __global__ void sum_pieces(
    index_t threads, index_t first_piece, index_t end_pieces, index_t size,
    const int* __restrict__ shares, const int* __restrict__ piece_starts,
    const Line* __restrict__ prefixes, const Line* __restrict__ suffixes,
    Line* __restrict__ piece_sums) {
    const index_t thread = thread_number();
    if (thread >= threads) return;
    const index_t piece = first_piece + thread / WIDTH;
    const int column = thread % WIDTH, begin = piece_starts[piece], end = piece_starts[piece + 1];
    Line* out = piece_sums + first_line(piece, end_pieces);

    if (piece < end_pieces) {
        real sum = 0;
        for (int k = begin; k < end; ++k) sum += suffixes[shares[k]].at[column];
        out->at[column] = sum;
        return;
    }
    Line sums = {};
#pragma unroll 1
    for (int k = begin; k < end; ++k) {
        sums = add_scaled(sums, suffixes[shares[k]].at[column], prefixes[shares[k] - 2 * size]);
    }
#pragma unroll
    for (int a = 0; a < WIDTH; ++a) out[a].at[column] = sums.at[a];
}

// One thread per entry of each run from `first_run` on, of which those before `end_runs` have
// one line: adds the pieces `run_starts[run] : run_starts[run + 1]` to row `run_rows[run]`.
extern "C" __global__ void sum_runs(
    index_t threads, index_t first_run, index_t end_runs, index_t end_pieces, index_t end_rows,
    const int* __restrict__ run_rows, const int* __restrict__ run_starts,
    const Line* __restrict__ piece_sums, Line* __restrict__ sums) {
    const index_t thread = thread_number();
    if (thread >= threads) return;
    const index_t line = first_line(first_run, end_runs) + thread / WIDTH;
    const index_t run = line < end_runs ? line : end_runs + (line - end_runs) / WIDTH;
    const index_t a = line - first_line(run, end_runs), column = thread % WIDTH;

    real sum = 0;
    for (index_t piece = run_starts[run]; piece < run_starts[run + 1]; ++piece) {
        sum += piece_sums[first_line(piece, end_pieces) + a].at[column];
    }
    sums[first_line(run_rows[run], end_rows) + a].at[column] += sum;
}
