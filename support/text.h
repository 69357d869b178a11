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

/* Copies a name for a message, as UTF-8: any other byte becomes "?". One that does not fit in
 * `size` bytes, which are at least 4, is cut between characters and ends in "...". */
void text_excerpt(char *excerpt, size_t size, const char *text);

/* Removes the passwords of any URI in the text. It takes rather too much than too little, since
 * they may be badly escaped. */
void text_hide_secrets(char *text);

#endif
