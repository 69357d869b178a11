/* Recognizes an image, makes a new one, and gives it the built-in names. */
#include "image.h"

#include "evaluator.h"
#include "primitives.h"
#include "value.h"

#include <tsp/table.h>

/* "Lisp", and the version of the layout in value.h. */
#define MAGIC INT64_C(0x4c69737001)

/* Other programs use the same client bits for their own ends, hence the magic number. */
static bool isImage(tsp_Store s, tsp_Tagged root) {
    return tsp_isOID(root) && tsp_getFormat(s, root) == value_format(IMAGE) &&
           tsp_nSlots(s, root) == IMAGE_SLOTS &&
           tsp_getWord(s, root, IMAGE_MAGIC) == tsp_valueToImmediate(s, MAGIC);
}

static void makeImage(tsp_Store s) {
    tsp_OID image = tsp_newArray(s, value_format(IMAGE), IMAGE_SLOTS);
    tsp_setRoot(s, image);
    tsp_setWord(s, image, IMAGE_MAGIC, tsp_valueToImmediate(s, MAGIC));
    tsp_setWord(s, image, IMAGE_SYMBOLS, tsp_newTable(s));
    tsp_prepareAndCommit(s);
}

/* Binds the names that the image lacks: all at first, and later those that this program has gained.
 */
static void defineBuiltIns(Lisp *L, Type type, const char *(*nameOf)(size_t number)) {
    for (size_t number = 0; nameOf(number); number++) {
        Value symbol = value_intern(L, nameOf(number));
        if (tsp_getMeta(L->store, symbol) == value_constant(L, UNBOUND))
            value_setGlobal(L, symbol, value_immediate(L, type, (int64_t)number));
    }
}

/* Where nothing may be made, as under mode=ro, the failure to open is the one to report. */
static tsp_Store draft(const char *uri, tsp_Error *error) {
    tsp_Error refusal;
    tsp_Store s = tsp_draftStore(uri, tsp_FALSE, &refusal);
    if (!s && refusal.code != tsp_Failure_READ_ONLY)
        *error = refusal;
    return s;
}

void image_open(Lisp *L, const char *uri) {
    L->store = tsp_openStore(uri, &L->error);
    bool isNew = !L->store && L->error.code == tsp_Failure_NOT_FOUND;
    if (isNew)
        L->store = draft(uri, &L->error);
    if (!L->store)
        longjmp(L->onFailure, 1);
    machine_start(L);

    if (isNew)
        makeImage(L->store);
    L->image = tsp_getRoot(L->store);
    if (!isImage(L->store, L->image))
        machine_fail(L, "%s is not a Lisp image", tsp_storeName(L->store));
    L->readOnly = tsp_isReadOnly(L->store);
    if (!L->readOnly) {
        defineBuiltIns(L, SYNTAX, evaluator_formName);
        defineBuiltIns(L, PRIMITIVE, primitives_name);
        tsp_prepareAndCommit(L->store);
    }
    L->committedEra = value_era(L);
    if (isNew)
        tsp_publishStore(L->store);
}
