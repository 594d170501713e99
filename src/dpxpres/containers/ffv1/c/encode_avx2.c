/* The vector encoder on AVX2: 32 lanes. A Mask is a byte of all ones or all zeros for each lane. */
#include <immintrin.h>

#include "encode.h"

enum { LANES = 32, QUICK_TABLES = false, FEW_REGISTERS = true };
typedef __m256i Vec;
typedef __m256i Mask;
#define V(operation) _mm256_##operation

INLINE Vec load_quarters(const uint8_t *const at[]) {
    return _mm256_loadu2_m128i((const __m128i *)at[1], (const __m128i *)at[0]);
}
INLINE void store_quarters(uint8_t *const at[], Vec v) { _mm256_storeu2_m128i((__m128i *)at[1], (__m128i *)at[0], v); }
INLINE Vec repeated(const uint8_t bytes[16]) {
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)bytes));
}

/* These work on bytes, and `below` takes them as signed. */
INLINE Mask below(Vec a, Vec b) { return V(cmpgt_epi8)(b, a); }
INLINE Mask equal(Vec a, Vec b) { return V(cmpeq_epi8)(a, b); }
INLINE Mask lacks(Vec a, Vec bits) { return equal(a & bits, (Vec){0}); }
INLINE bool everywhere(Mask mask) { return V(movemask_epi8)(mask) == -1; }
INLINE Vec cleared(Mask mask, Vec v) { return ~mask & v; }
INLINE Vec negated(Mask mask, Vec v) { return V(sign_epi8)(v, mask | V(set1_epi8)(1)); }
INLINE Vec one_more_where(Mask mask, Vec v) { return V(sub_epi8)(v, mask); }
INLINE bool any_word_above(Vec words, int limit) {
    return V(movemask_epi8)(V(cmpgt_epi16)(words, V(set1_epi16)(limit)));
}

/* Only the top bit of each byte of the mask counts. For the intrinsic, GCC adds a needless comparison. */
INLINE Vec choose(Mask mask, Vec yes, Vec no) {
    Vec chosen;
    __asm__("vpblendvb %3, %2, %1, %0" : "=x"(chosen) : "x"(no), "xm"(yes), "x"(mask));
    return chosen;
}

/* A shuffle reads 16 entries, and gives 0 for a negative index. So each row of 16 is stored as its difference from the
 * row before, and the index falls by 16 from one row to the next. */
typedef struct {
    Vec rows[16];
} Table;

static void fill_table(Table *table, const uint8_t entries[256]) {
    for (int row = 0; row < 16; row++)
        table->rows[row] = repeated(entries + 16 * row) ^ (row % 8 ? repeated(entries + 16 * (row - 1)) : (Vec){0});
}

INLINE Vec look_up(const Table *table, Vec index) {
    __asm__ volatile("" : "+r"(table)); /* Keeps the compiler from copying the table to the stack before each loop. */
    Vec rest = index & V(set1_epi8)(127), low = {0}, high = {0};
#pragma GCC unroll 8
    for (int row = 0; row < 8; row++, rest = V(sub_epi8)(rest, V(set1_epi8)(16))) {
        low ^= V(shuffle_epi8)(table->rows[row], rest), high ^= V(shuffle_epi8)(table->rows[8 + row], rest);
        __asm__(""
                : "+x"(low), "+x"(high), "+x"(rest)); /* Keeps the compiler from an order that runs out of registers. */
    }
    return choose(index, high, low);
}

/* The range coders work on words, with half of the lanes in a vector. */
typedef __m256i WordMask;

/* Which lane a word of a half serves. */
INLINE int coder_lane(int half, int word) { return word / 8 * 16 + half * 8 + word % 8; }

/* Each state is the high byte of its word. */
INLINE Vec coder_states(Vec states, int half) {
    return half ? V(unpackhi_epi8)((Vec){0}, states) : V(unpacklo_epi8)((Vec){0}, states);
}
INLINE WordMask coder_mask(const Mask *mask, int half) {
    return half ? V(unpackhi_epi8)(*mask, *mask) : V(unpacklo_epi8)(*mask, *mask);
}
INLINE Vec choose_words(WordMask mask, Vec yes, Vec no) { return choose(mask, yes, no); }
INLINE Vec add_words_where(WordMask mask, Vec a, Vec b) { return V(add_epi16)(a, b & mask); }

/* Moves the words below 256 up by a byte, and says which they were. */
INLINE WordMask shift_small_words(Vec words, Vec *shifted) {
    const Vec if_small = V(slli_epi16)(V(min_epu16)(words, V(set1_epi16)(256)), 8); /* Or else 0, which no range is. */
    *shifted = V(max_epu16)(words, if_small);
    return V(cmpeq_epi16)(*shifted, if_small);
}

INLINE Vec count_where(WordMask mask, Vec counts) { return V(sub_epi16)(counts, mask); }

#include "encode_lanes.h"

const SliceEncoder slice_encoder_avx2 = {LANES, encode_slices};
