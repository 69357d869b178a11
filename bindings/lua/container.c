#include "bindings/lua/container.h"

static tsp_Key key_of(const Datum *key) {
    switch (key->kind) {
    case DATUM_INTEGER:
        return tsp_integerKey(key->integer);
    case DATUM_FLOAT:
        return tsp_doubleKey(key->number);
    case DATUM_STRING:
        return tsp_bytesKey(key->bytes, key->length);
    case DATUM_ATOM:
        return tsp_atomKey(key->bytes, key->length);
    case DATUM_OBJECT:
        return tsp_identityKey(key->word, key->label);
    default:
        return tsp_valueKey(key->word);
    }
}

/* Where the key would be in a list; past any list's end if it is no positive integer. */
static tsp_Word index_of(const Datum *key) {
    return key->kind == DATUM_INTEGER ? (tsp_Word)key->integer - 1 : UINT64_MAX;
}

bool container_get(tsp_Store s, tsp_OID oid, const Datum *key, tsp_Tagged *value) {
    const tsp_Type type = tsp_typeOf(s, oid);
    if (type == tsp_Type_TABLE)
        return (key->kind == DATUM_INTEGER || key->kind == DATUM_STRING) &&
               tsp_tableGet(s, oid, key_of(key), value);
    if (type != tsp_Type_LIST)
        return tsp_mapGet(s, oid, key_of(key), value);
    return tsp_listFind(s, oid, index_of(key), value);
}

static void put(tsp_Store s, tsp_OID oid, const Datum *key, tsp_Tagged value) {
    tsp_Type type = tsp_typeOf(s, oid);
    if (type == tsp_Type_MAP && index_of(key) == 0 && tsp_mapCount(s, oid) == 0) {
        tsp_clearToList(s, oid);
        type = tsp_Type_LIST;
    }
    if (type == tsp_Type_LIST && tsp_listFind(s, oid, index_of(key), NULL)) {
        tsp_listSet(s, oid, index_of(key), value);
    } else if (type == tsp_Type_LIST && index_of(key) == tsp_listLength(s, oid)) {
        tsp_listAppend(s, oid, value);
    } else {
        if (type == tsp_Type_LIST)
            tsp_listToMap(s, oid);
        (type == tsp_Type_TABLE ? tsp_tablePut : tsp_mapPut)(s, oid, key_of(key), value);
    }
}

void container_fill(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value) {
    const tsp_Tagged word = datum_store(s, value); /* first, so that it may collect */
    tsp_enter(s);
    put(s, oid, key, word);
    tsp_leave(s);
}

static void remove_key(tsp_Store s, tsp_OID oid, const Datum *key) {
    tsp_enter(s);
    const tsp_Type type = tsp_typeOf(s, oid);
    if (type == tsp_Type_LIST && index_of(key) + 1 == tsp_listLength(s, oid)) {
        tsp_listPop(s, oid);
    } else {
        if (type == tsp_Type_LIST)
            tsp_listToMap(s, oid);
        (type == tsp_Type_TABLE ? tsp_tableRemove : tsp_mapRemove)(s, oid, key_of(key));
    }
    tsp_leave(s);
}

typedef struct {
    tsp_OID oid;
    const Datum *key, *value;
} Assignment;

static void assign(tsp_Store s, void *context) {
    const Assignment *a = context;
    if (a->value->kind == DATUM_NIL)
        remove_key(s, a->oid, a->key);
    else
        container_fill(s, a->oid, a->key, a->value);
}

void container_set(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *value) {
    tsp_Tagged old;
    if (value->kind != DATUM_NIL || container_get(s, oid, key, &old))
        encoding_as_part_of(s, oid, assign, &(Assignment){oid, key, value});
}

static void append(tsp_Store s, void *context) {
    const Assignment *a = context;
    if (tsp_typeOf(s, a->oid) == tsp_Type_LIST)
        tsp_listAppend(s, a->oid, datum_store(s, a->value));
    else
        container_fill(s, a->oid,
                       &(Datum){DATUM_INTEGER,
                                .integer = (int64_t)((uint64_t)container_length(s, a->oid) + 1)},
                       a->value);
}

void container_append(tsp_Store s, tsp_OID oid, const Datum *unused, const Datum *value) {
    encoding_as_part_of(s, oid, append, &(Assignment){oid, unused, value});
}

static void shift(tsp_Store s, void *context) {
    const Assignment *a = context;
    if (a->value->kind == DATUM_NIL)
        tsp_listRemove(s, a->oid, index_of(a->key));
    else
        tsp_listInsert(s, a->oid, index_of(a->key), datum_store(s, a->value));
}

void container_shift(tsp_Store s, tsp_OID list, const Datum *key, const Datum *value) {
    encoding_as_part_of(s, list, shift, &(Assignment){list, key, value});
}

static void increase(tsp_Store s, void *context) {
    const Assignment *a = context;
    const bool is_list = tsp_typeOf(s, a->oid) == tsp_Type_LIST;
    if (is_list && !tsp_listFind(s, a->oid, index_of(a->key), NULL))
        container_fill(s, a->oid, a->key, a->value);
    else
        tsp_increase(s, a->oid, is_list ? tsp_integerKey(a->key->integer - 1) : key_of(a->key),
                     a->value->integer);
}

void container_increase(tsp_Store s, tsp_OID oid, const Datum *key, const Datum *amount) {
    encoding_as_part_of(s, oid, increase, &(Assignment){oid, key, amount});
}

tsp_Word container_count(tsp_Store s, tsp_OID oid) {
    const tsp_Type type = tsp_typeOf(s, oid);
    return (type == tsp_Type_LIST    ? tsp_listLength
            : type == tsp_Type_TABLE ? tsp_tableCount
                                     : tsp_mapCount)(s, oid);
}

static bool has_index(tsp_Store s, tsp_OID oid, int64_t index) {
    tsp_Tagged value;
    return container_get(s, oid, &(Datum){DATUM_INTEGER, .integer = index}, &value);
}

int64_t container_length(tsp_Store s, tsp_OID oid) {
    if (tsp_typeOf(s, oid) == tsp_Type_LIST)
        return (int64_t)tsp_listLength(s, oid);
    if (!has_index(s, oid, 1))
        return 0;
    /* A sequence ends a little below the count, so the search starts there. With holes, it may end
     * above. */
    int64_t present = 1, absent = (int64_t)(container_count(s, oid) % INT64_MAX) + 1;
    if (has_index(s, oid, absent)) {
        for (present = absent; present < INT64_MAX; present = absent) {
            absent = present > INT64_MAX / 2 ? INT64_MAX : present * 2;
            if (!has_index(s, oid, absent))
                break;
        }
    }
    for (int64_t step = 1; absent - present > 1; step += step <= INT64_MAX / 2 ? step : 0) {
        const int64_t half = (absent - present) / 2, middle = absent - (step < half ? step : half);
        *(has_index(s, oid, middle) ? &present : &absent) = middle;
    }
    return present;
}

static Next next_in_list(tsp_Store s, tsp_OID list, const Datum *key, tsp_Cursor *entry) {
    const tsp_Word index = index_of(key) + 1;
    if (!tsp_listFind(s, list, index, &entry->value) || (key->kind != DATUM_NIL && index == 0))
        return key->kind == DATUM_NIL || tsp_listFind(s, list, index - 1, NULL) ? NEXT_END
                                                                                : NEXT_NO_SUCH_KEY;
    entry->key = tsp_newInteger(s, (int64_t)index + 1);
    return NEXT_ENTRY;
}

Next container_next(tsp_Store s, tsp_OID oid, const Datum *key, tsp_Cursor *entry) {
    const tsp_Type type = tsp_typeOf(s, oid);
    const bool is_table = type == tsp_Type_TABLE;
    if (type == tsp_Type_LIST)
        return next_in_list(s, oid, key, entry);
    if (key->kind == DATUM_NIL)
        return (is_table ? tsp_tableFirst : tsp_mapFirst)(s, oid, entry) ? NEXT_ENTRY : NEXT_END;
    if ((is_table && !container_get(s, oid, key, &entry->value)) ||
        !(is_table ? tsp_tableSeek : tsp_mapFind)(s, oid, key_of(key), entry))
        return NEXT_NO_SUCH_KEY;
    return (is_table ? tsp_tableNext : tsp_mapNext)(s, entry) ? NEXT_ENTRY : NEXT_END;
}
