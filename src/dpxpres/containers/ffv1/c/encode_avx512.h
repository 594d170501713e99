/* What both vector encoders on AVX-512 are made of: 64 lanes. A Mask has a bit for each lane. */
#include <immintrin.h>

#include "encode.h"

enum { LANES = 64, FEW_REGISTERS = false };
typedef __m512i Vec;
typedef __mmask64 Mask;
#define V(operation) _mm512_##operation

INLINE __m128i load_16(const uint8_t *at) { return _mm_loadu_si128((const __m128i *)at); }

INLINE Vec load_quarters(const uint8_t *const at[]) {
    Vec v = V(inserti32x4)(V(castsi128_si512)(load_16(at[0])), load_16(at[1]), 1);
    return V(inserti32x4)(V(inserti32x4)(v, load_16(at[2]), 2), load_16(at[3]), 3);
}

INLINE void store_quarters(uint8_t *const at[], Vec v) {
    _mm_storeu_si128((__m128i *)at[0], V(castsi512_si128)(v));
    _mm_storeu_si128((__m128i *)at[1], V(extracti32x4_epi32)(v, 1));
    _mm_storeu_si128((__m128i *)at[2], V(extracti32x4_epi32)(v, 2));
    _mm_storeu_si128((__m128i *)at[3], V(extracti32x4_epi32)(v, 3));
}

INLINE Vec repeated(const uint8_t bytes[16]) { return V(broadcast_i32x4)(load_16(bytes)); }

INLINE Mask below(Vec a, Vec b) { return V(cmplt_epi8_mask)(a, b); }
INLINE Mask equal(Vec a, Vec b) { return V(cmpeq_epi8_mask)(a, b); }
INLINE Mask lacks(Vec a, Vec bits) { return V(testn_epi8_mask)(a, bits); }
INLINE bool everywhere(Mask mask) { return _kortestc_mask64_u8(mask, mask); }
INLINE Vec choose(Mask mask, Vec yes, Vec no) { return V(mask_mov_epi8)(no, mask, yes); }
INLINE Vec cleared(Mask mask, Vec v) { return choose(mask, (Vec){0}, v); }
INLINE Vec negated(Mask mask, Vec v) { return V(mask_sub_epi8)(v, mask, (Vec){0}, v); }
INLINE Vec one_more_where(Mask mask, Vec v) { return V(mask_add_epi8)(v, mask, v, V(set1_epi8)(1)); }
INLINE bool any_word_above(Vec words, int limit) { return V(cmpgt_epi16_mask)(words, V(set1_epi16)(limit)); }

/* The range coders work on words, with half of the lanes in a vector. */
typedef __mmask32 WordMask;

INLINE int coder_lane(int half, int word) { return 32 * half + word; }

INLINE Vec coder_states(Vec states, int half) {
    const Vec dealt = V(permutexvar_epi64)(V(setr_epi64)(0, 4, 1, 5, 2, 6, 3, 7), states);
    return half ? V(unpackhi_epi8)((Vec){0}, dealt) : V(unpacklo_epi8)((Vec){0}, dealt);
}

INLINE WordMask coder_mask(const Mask *mask, int half) { return ((const WordMask *)mask)[half]; }
INLINE Vec choose_words(WordMask mask, Vec yes, Vec no) { return V(mask_mov_epi16)(no, mask, yes); }
INLINE Vec add_words_where(WordMask mask, Vec a, Vec b) { return V(mask_add_epi16)(a, mask, a, b); }

INLINE WordMask shift_small_words(Vec words, Vec *shifted) {
    const WordMask small = V(cmplt_epu16_mask)(words, V(set1_epi16)(256));
    *shifted = V(mask_slli_epi16)(words, small, words, 8);
    return small;
}

INLINE Vec count_where(WordMask mask, Vec counts) { return add_words_where(mask, counts, V(set1_epi16)(1)); }
