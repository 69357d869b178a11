#include "tools/common/print.h"

#include "support/text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

bool print_is_utf8(const void *text, size_t size) {
    for (size_t at = 0, length; at < size; at += length)
        if ((length = text_character_length((const uint8_t *)text + at, size - at)) == 0)
            return false;
    return true;
}

static void print_escape(FILE *out, unsigned code) {
    static const char special[] = "\"\\\n\r\t", letters[] = "\"\\nrt";
    const char *found = code > 0 && code < 0x80 ? strchr(special, (int)code) : NULL;
    if (found)
        fprintf(out, "\\%c", letters[found - special]);
    else
        fprintf(out, "\\u%04x", code);
}

void print_json_characters(FILE *out, const void *text, size_t size) {
    const uint8_t *bytes = text;
    size_t printed = 0;
    for (size_t at = 0; at < size;) {
        const size_t length = text_character_length(bytes + at, size - at);
        const size_t next = at + (length > 0 ? length : 1);
        if (length == 0 || bytes[at] == '"' || bytes[at] == '\\' ||
            text_control_length(bytes + at, length) > 0) {
            fwrite(bytes + printed, 1, at - printed, out);
            print_escape(out, length > 0 ? text_code_point(bytes + at, length) : 0xfffd);
            printed = next;
        }
        at = next;
    }
    if (printed < size)
        fwrite(bytes + printed, 1, size - printed, out);
}

void print_json_string(FILE *out, const void *text, size_t size) {
    fputc('"', out);
    print_json_characters(out, text, size);
    fputc('"', out);
}

char *print_to_text(void (*print)(FILE *out, const void *context), const void *context) {
    char *text = NULL;
    size_t size;
    FILE *memory = open_memstream(&text, &size);
    if (memory)
        print(memory, context);
    if (memory && fclose(memory) == 0)
        return text;
    free(text);
    return NULL;
}

void print_json_printed(FILE *out, void (*print)(FILE *out, const void *context),
                        const void *context) {
    char *text = print_to_text(print, context);
    if (text)
        print_json_text(out, text);
    else
        fputs("null", out);
    free(text);
}

void print_json_text(FILE *out, const char *text) {
    print_json_string(out, text, strlen(text));
}

void print_double(FILE *out, double number) {
    char text[32];
    for (int digits = 15; digits <= 17; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if (strtod(text, NULL) == number)
            break;
    }
    fprintf(out, "%s%s", text, strpbrk(text, ".en") ? "" : ".0");
}

Figure figure_of_bytes(uint64_t bytes) {
    static const char *const units[] = {"KiB", "MiB", "GiB", "TiB"};
    Figure figure;
    double scaled = (double)bytes / 1024;
    size_t unit = 0;
    for (; scaled >= 1024 && unit + 1 < sizeof units / sizeof *units; unit++)
        scaled /= 1024;
    if (bytes < 1024)
        snprintf(figure.text, sizeof figure.text, "%" PRIu64 " bytes", bytes);
    else
        snprintf(figure.text, sizeof figure.text, "%.1f %s", scaled, units[unit]);
    return figure;
}

Figure figure_of_count(uint64_t count) {
    Figure figure = {""};
    char digits[24];
    const int length = snprintf(digits, sizeof digits, "%" PRIu64, count);
    for (int i = 0, at = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            figure.text[at++] = ',';
        figure.text[at++] = digits[i];
    }
    return figure;
}

void print_name(FILE *out, const char *name) {
    const char *c = name;
    while (*c > ' ' && *c <= '~' && *c != '"')
        c++;
    if (*c)
        print_json_text(out, name);
    else
        fputs(name, out);
}
