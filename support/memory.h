/* Large blocks of memory. */
#ifndef SUPPORT_MEMORY_H
#define SUPPORT_MEMORY_H

#include <stddef.h>

enum { HUGE_PAGE_BYTES = 2 << 20 };

/* Asks for huge pages under a block, if it is large. They spare most of its page faults and TLB
 * misses. */
void memory_prefer_huge_pages(void *block, size_t size);

#endif
