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
