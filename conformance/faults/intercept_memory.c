/* These run before the sanitizers are ready, and so must not be instrumented. */
#include "conformance/faults/intercept.h"

#include <errno.h>
#include <stddef.h>

#ifdef __SANITIZE_ADDRESS__
#define REAL(name) "__interceptor_" #name
#else
#define REAL(name) "__libc_" #name
#endif

#define PLAIN __attribute__((no_sanitize("address", "undefined")))
#define EXPORTED __attribute__((visibility("default"))) PLAIN

void *real_malloc(size_t size) __asm__(REAL(malloc));
void *real_calloc(size_t count, size_t size) __asm__(REAL(calloc));
void *real_realloc(void *memory, size_t size) __asm__(REAL(realloc));
EXPORTED void *replaced_malloc(size_t size) __asm__("malloc");
EXPORTED void *replaced_calloc(size_t count, size_t size) __asm__("calloc");
EXPORTED void *replaced_realloc(void *memory, size_t size) __asm__("realloc");

static _Thread_local bool is_armed, is_lasting, has_failed;
static _Thread_local uint64_t countdown;

void intercept_memory(uint64_t number, bool lasting) {
    countdown = number;
    is_lasting = lasting;
    has_failed = false;
    is_armed = true;
}

bool intercept_memory_end(void) {
    is_armed = false;
    return has_failed;
}

static PLAIN bool fails(void) {
    if (!is_armed || (has_failed ? !is_lasting : countdown-- > 0))
        return false;
    errno = ENOMEM;
    return has_failed = true;
}

void *replaced_malloc(size_t size) {
    return fails() ? NULL : real_malloc(size);
}

void *replaced_calloc(size_t count, size_t size) {
    return fails() ? NULL : real_calloc(count, size);
}

void *replaced_realloc(void *memory, size_t size) {
    return fails() ? NULL : real_realloc(memory, size);
}
