#include "support/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LARGEST_NUMBER_BITS = 50 };

bool text_to_number(const char *text, bool scaled, uint64_t *number) {
    static const char units[] = "KkMmGg";
    const size_t digits = strspn(text, "0123456789");
    const char *unit = scaled && text[digits] ? strchr(units, text[digits]) : NULL;
    const unsigned shift = unit ? 10 * (1 + (unsigned)(unit - units) / 2) : 0;
    *number = strtoull(text, NULL, 10);
    if (digits == 0 || text[digits + (unit != NULL)] || *number >> (LARGEST_NUMBER_BITS - shift))
        return false;
    *number <<= shift;
    return true;
}

char *text_format(const char *format, ...) {
    char *text;
    va_list arguments;
    va_start(arguments, format);
    const int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return length >= 0 ? text : NULL;
}

uint32_t text_code_point(const uint8_t *at, size_t length) {
    uint32_t code = *at & (0xffU >> length);
    for (size_t i = 1; i < length; i++)
        code = code << 6 | (at[i] & 0x3fU);
    return code;
}

size_t text_character_length(const uint8_t *at, size_t left) {
    static const uint32_t lowest[] = {0, 0, 0x80, 0x800, 0x10000};
    const size_t length = *at < 0x80 ? 1 : *at < 0xc0 ? 0 : *at < 0xe0 ? 2 : *at < 0xf0 ? 3 : 4;
    if (length < 2 || length > left)
        return length == 1;
    for (size_t i = 1; i < length; i++)
        if ((at[i] & 0xc0) != 0x80)
            return 0;
    const uint32_t code = text_code_point(at, length);
    return code >= lowest[length] && code <= 0x10ffff && code >> 11 != 0xd800 >> 11 ? length : 0;
}

void text_mask_controls(char *text, size_t size) {
    for (size_t at = 0; at < size; at++)
        memset(text + at, '?', text_control_length((const uint8_t *)text + at, size - at));
}

void text_excerpt(char *excerpt, size_t size, const char *text) {
    static const char ellipsis[] = "...";
    const size_t total = strlen(text), room = total < size ? total : size - sizeof ellipsis;
    size_t at = 0;
    while (at < room) {
        const size_t length = text_character_length((const uint8_t *)text + at, total - at);
        if (at + length > room)
            break;
        memcpy(excerpt + at, length > 0 ? text + at : "?", length > 0 ? length : 1);
        at += length > 0 ? length : 1;
    }
    snprintf(excerpt + at, size - at, "%s", at < total ? ellipsis : "");
}

static void cut(char *from, const char *to) {
    memmove(from, to, strlen(to) + 1);
}

/* In a message, a URI is followed by a colon and a space. */
static char *end_of_uri(char *text) {
    return strstr(text, ": ") ? strstr(text, ": ") : text + strlen(text);
}

void text_hide_secrets(char *text) {
    char *option = strchr(text, '?') ? strstr(strchr(text, '?'), "password=") : NULL;
    if (option)
        cut(option + strlen("password="), end_of_uri(option));
    for (char *user = text; (user = strstr(user, ":/"));) {
        user += user[2] == '/' ? 3 : 2;
        char *password = user + strcspn(user, ":/@ ");
        const char *host = *password == ':'
                               ? memrchr(password, '@', (size_t)(end_of_uri(password) - password))
                               : NULL;
        if (host)
            cut(password, host);
    }
}
