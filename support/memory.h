/* Large blocks of memory. */
#ifndef SUPPORT_MEMORY_H
#define SUPPORT_MEMORY_H

#include <stddef.h>

/* An allocator of our own tells ASan which of its bytes are free. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define MEMORY_POISON ASAN_POISON_MEMORY_REGION
#define MEMORY_UNPOISON ASAN_UNPOISON_MEMORY_REGION
#else
#define MEMORY_POISON(start, size) ((void)0)
#define MEMORY_UNPOISON(start, size) ((void)0)
#endif

enum { HUGE_PAGE_BYTES = 2 << 20 };

/* Asks for huge pages under a block, if it is large. They spare most of its page faults and TLB
 * misses. */
void memory_prefer_huge_pages(void *block, size_t size);

#endif
