/* Operations: work that a commit can do again on a newer state, instead of conflicting with it.
 * This is for the library's own containers and layers; api/merge.h says how it works.
 *
 * What an operation reads and writes counts only through its result. So it must depend on nothing
 * but its record and the store, and show the program nothing but that result. */
#ifndef CORE_OPERATION_H
#define CORE_OPERATION_H

#include <stdbool.h>
#include <stddef.h>
#include <tsp.h>

/* Does the operation again, inside a compound call, and returns whether the result is the same. The
 * record is a copy, which is followed by its attachment. */
typedef bool (*Repeat)(tsp_Store s, const void *record);

typedef struct {
    Repeat repeat;
    const void *record, *attachment;
    size_t record_size, attachment_size;
    tsp_Tagged keys[2]; /* that it will need again: new scalars among them outlast collection */
} Operation;

/* Begins one on a public object, in a compound call of its own. Returns false if there is no need,
 * as with one writer or inside another; the caller then just does the work. */
bool operation_begin(tsp_Store s, tsp_OID container);

/* Returns as tsp_leave does. */
bool operation_end(tsp_Store s, const Operation *operation);

/* Where one repeated operation can leave word for a later one of the same merge. It starts as
 * zeros.
 */
enum { OPERATION_NOTE_WORDS = 3 };
tsp_Word *operation_note(tsp_Store s);

/* For a layer. Between these, which nest, what it reads of stored private objects is never checked,
 * and what it writes to them lasts only as far as the operations that it logs would write it again.
 */
void operation_begin_private(tsp_Store s);
void operation_log_private(tsp_Store s, const Operation *operation);
void operation_end_private(tsp_Store s);

/* Makes this transaction conflict with any change to an object that it has used. */
void operation_forbid_merging(tsp_Store s);

#endif
