/* Small jobs on strings. */
#ifndef SUPPORT_TEXT_H
#define SUPPORT_TEXT_H

#include <stdbool.h>
#include <stdint.h>
#include <tsp.h>

/* Decimal digits, and if `scaled` an optional K, M or G. The result is below 2^50. */
bool text_to_number(const char *text, bool scaled, uint64_t *number);

/* A new string, to be released with free; or NULL. */
char *text_format(const char *format, ...) TSP_PRINTF(1, 2);

/* Removes the passwords of any URI in the text. It takes rather too much than too little, since
 * they may be badly escaped. */
void text_hide_secrets(char *text);

#endif
