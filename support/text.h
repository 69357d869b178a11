/* Small jobs on strings. */
#ifndef SUPPORT_TEXT_H
#define SUPPORT_TEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <tsp.h>

/* Decimal digits, and if `scaled` an optional K, M or G. The result is below 2^50. */
bool text_to_number(const char *text, bool scaled, uint64_t *number);

/* A new string, to be released with free; or NULL. */
char *text_format(const char *format, ...) TSP_PRINTF(1, 2);

/* The length of the valid UTF-8 sequence at `at`, or 0. */
size_t text_character_length(const uint8_t *at, size_t left);

/* The code point of a sequence of that length. */
uint32_t text_code_point(const uint8_t *at, size_t length);

/* The length of the character at `at` if it would act on a terminal, or else 0. Those are the
 * controls, the separators of lines and paragraphs, and the marks that reverse the text near them.
 */
static inline size_t text_control_length(const uint8_t *at, size_t left) {
    if (*at < 0x80)
        return *at < ' ' || *at == 0x7f;
    if (*at == 0xc2)
        return left >= 2 && at[1] >= 0x80 && at[1] < 0xa0 ? 2 : 0;
    if (*at != 0xe2 || left < 3)
        return 0;
    const unsigned rest = (unsigned)at[1] << 8 | at[2];
    return (rest >= 0x80a8 && rest <= 0x80ae) || (rest >= 0x81a6 && rest <= 0x81a9) ? 3 : 0;
}

/* Overwrites each byte of such characters with "?". */
void text_mask_controls(char *text, size_t size);

/* Copies a name for a message, as UTF-8: any other byte becomes "?". One that does not fit in
 * `size` bytes, which are at least 4, is cut between characters and ends in "...". */
void text_excerpt(char *excerpt, size_t size, const char *text);

/* Removes the passwords of any URI in the text. It takes rather too much than too little, since
 * they may be badly escaped. */
void text_hide_secrets(char *text);

#endif
