/* A B+ tree. A table holds its count and its top node, which is tsp_NIL while it is empty.
 *
 * Invariants:
 * 1. A leaf holds keys and values in order. A branch holds, for each child, the lowest key that the
 *    child may have; its first key is not used.
 * 2. No node is empty, and all leaves are equally deep.
 */
#include "values/containers.h"
#include "values/pairs.h"
#include "values/probe.h"

enum { AT_COUNT, AT_TOP, TABLE_SLOTS };
enum { MOST_PAIRS = 120, FEW_PAIRS = MOST_PAIRS / 4, DEEPEST = 32 };

/* The way from the top down. In the leaf, the index is that of the first key not below the probe.
 */
typedef struct {
    struct {
        tsp_OID node;
        tsp_Word index;
    } steps[DEEPEST];
    int depth;
    bool found;
} Path;

static bool push(tsp_Store s, Path *path, tsp_OID node, bool *is_leaf) {
    const tsp_Format format = tsp_getFormat(s, node);
    if (path->depth == DEEPEST || (format != FORMAT_LEAF && format != FORMAT_BRANCH) ||
        pairs_count(s, node) == 0)
        return encoding_is_broken(s);
    *is_leaf = format == FORMAT_LEAF;
    path->steps[path->depth++].node = node;
    return true;
}

/* The first index from `low` on whose key is not below the probe. */
static tsp_Word search(const Probe *probe, tsp_OID node, tsp_Word low, bool *found) {
    tsp_Word high = pairs_count(probe->s, node);
    *found = false;
    while (low < high && !*found) {
        const tsp_Word middle = low + (high - low) / 2;
        const int order = probe_compare(probe, pairs_key(probe->s, node, middle));
        *found = order == 0;
        if (order < 0)
            high = middle;
        else
            low = middle + (order > 0);
    }
    return low;
}

static bool descend(const Probe *probe, tsp_OID table, Path *path) {
    tsp_Store s = probe->s;
    tsp_OID node = tsp_getWord(s, table, AT_TOP);
    path->depth = 0;
    path->found = false;
    for (bool is_leaf = node == tsp_NIL; !is_leaf && push(s, path, node, &is_leaf);) {
        tsp_Word index = search(probe, node, is_leaf ? 0 : 1, &path->found);
        if (!is_leaf) {
            index -= !path->found;
            node = pairs_value(s, node, index);
        }
        path->steps[path->depth - 1].index = index;
    }
    return !tsp_lastError(s);
}

static void add_to_count(tsp_Store s, tsp_OID table, int change) {
    const tsp_Value count = tsp_immediateToValue(s, tsp_getWord(s, table, AT_COUNT));
    tsp_setWord(s, table, AT_COUNT, tsp_valueToImmediate(s, count + change));
}

static tsp_OID new_node(tsp_Store s, tsp_Format format, tsp_Tagged key, tsp_Tagged value) {
    const tsp_OID node = tsp_newArray(s, format, 0);
    pairs_insert(s, node, 0, key, value);
    return node;
}

static bool is_past_the_end(tsp_Store s, const Path *path) {
    for (int level = 0; level < path->depth; level++)
        if (path->steps[level].index + (level + 1 < path->depth) <
            pairs_count(s, path->steps[level].node))
            return false;
    return true;
}

static void insert(tsp_Store s, tsp_OID table, const Path *path, tsp_Tagged key, tsp_Tagged value) {
    /* Keys that come in order would leave every node half empty. */
    const tsp_Word kept = is_past_the_end(s, path) ? MOST_PAIRS : MOST_PAIRS / 2;
    for (int level = path->depth - 1; level >= 0; level--) {
        const tsp_OID node = path->steps[level].node;
        pairs_insert(s, node, path->steps[level].index + (level + 1 < path->depth), key, value);
        if (pairs_count(s, node) <= MOST_PAIRS)
            return;
        value = tsp_newArray(s, tsp_getFormat(s, node), 0);
        pairs_hand_over(s, node, kept, value);
        key = pairs_key(s, value, 0);
    }
    const tsp_OID top = new_node(s, path->depth > 0 ? FORMAT_BRANCH : FORMAT_LEAF, key, value);
    if (path->depth > 0)
        pairs_insert(s, top, 0, tsp_NIL, path->steps[0].node);
    tsp_setWord(s, table, AT_TOP, top);
}

/* Joins a parent's child at `index` to the one before it, if they fit in one node. */
static bool merge(tsp_Store s, tsp_OID parent, tsp_Word index) {
    if (index == 0 || index >= pairs_count(s, parent))
        return false;
    const tsp_OID left = pairs_value(s, parent, index - 1), right = pairs_value(s, parent, index);
    if (pairs_count(s, left) + pairs_count(s, right) > MOST_PAIRS)
        return false;
    if (tsp_getFormat(s, right) == FORMAT_BRANCH)
        tsp_setWord(s, right, 0, pairs_key(s, parent, index));
    pairs_hand_over(s, right, 0, left);
    pairs_remove(s, parent, index);
    return true;
}

static void remove_found(tsp_Store s, tsp_OID table, const Path *path) {
    int level = path->depth - 1;
    pairs_remove(s, path->steps[level].node, path->steps[level].index);
    for (; level > 0 && pairs_count(s, path->steps[level].node) < FEW_PAIRS; level--) {
        const tsp_OID parent = path->steps[level - 1].node;
        const tsp_Word index = path->steps[level - 1].index;
        if (pairs_count(s, path->steps[level].node) == 0)
            pairs_remove(s, parent, index);
        else if (!merge(s, parent, index) && !merge(s, parent, index + 1))
            break;
    }
    tsp_OID top = path->steps[0].node;
    for (int i = 0;
         i < DEEPEST && tsp_getFormat(s, top) == FORMAT_BRANCH && pairs_count(s, top) == 1; i++)
        top = pairs_value(s, top, 0);
    tsp_setWord(s, table, AT_TOP, pairs_count(s, top) > 0 ? top : tsp_NIL);
}

tsp_OID tsp_newTable(tsp_Store s) {
    return tsp_newArray(s, FORMAT_TABLE, TABLE_SLOTS);
}

tsp_Word table_count(tsp_Store s, tsp_OID table) {
    if (!encoding_expect(s, table, tsp_Type_TABLE))
        return 0;
    return (tsp_Word)tsp_immediateToValue(s, tsp_getWord(s, table, AT_COUNT));
}

static tsp_Tagged value_at(tsp_Store s, const Path *path) {
    return pairs_value(s, path->steps[path->depth - 1].node, path->steps[path->depth - 1].index);
}

tsp_Bool table_get(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged *value) {
    Probe probe;
    Path path;
    const bool found = probe_enter(&probe, s, table, tsp_Type_TABLE, key) &&
                       descend(&probe, table, &path) && path.found;
    if (value)
        *value = found ? value_at(s, &path) : tsp_NIL;
    return probe_leave(&probe) && found;
}

void table_put(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Tagged value) {
    Probe probe;
    Path path;
    if (probe_enter(&probe, s, table, tsp_Type_TABLE, key) && descend(&probe, table, &path)) {
        if (path.found) {
            pairs_set_value(s, path.steps[path.depth - 1].node, path.steps[path.depth - 1].index,
                            value);
        } else {
            insert(s, table, &path, probe_store(&probe), value);
            add_to_count(s, table, 1);
        }
    }
    probe_leave(&probe);
}

tsp_Bool table_remove(tsp_Store s, tsp_OID table, tsp_Key key) {
    Probe probe;
    Path path;
    const bool found = probe_enter(&probe, s, table, tsp_Type_TABLE, key) &&
                       descend(&probe, table, &path) && path.found;
    if (found) {
        remove_found(s, table, &path);
        add_to_count(s, table, -1);
    }
    return probe_leave(&probe) && found;
}

/* Extends the path to the first or last entry under a node. */
static bool descend_to_edge(tsp_Store s, Path *path, tsp_OID node, bool forward) {
    for (bool is_leaf = false; !is_leaf; node = value_at(s, path)) {
        if (!push(s, path, node, &is_leaf))
            return false;
        path->steps[path->depth - 1].index = forward ? 0 : pairs_count(s, node) - 1;
    }
    return true;
}

/* If the leaf's index has run off either end, moves to the nearest entry that way. */
static bool settle(tsp_Store s, Path *path, bool forward) {
    const int leaf_depth = path->depth;
    while (path->depth > 0 &&
           path->steps[path->depth - 1].index >= pairs_count(s, path->steps[path->depth - 1].node))
        if (--path->depth > 0)
            path->steps[path->depth - 1].index += forward ? 1 : (tsp_Word)-1;
    return path->depth > 0 &&
           (path->depth == leaf_depth || descend_to_edge(s, path, value_at(s, path), forward));
}

static void point(tsp_Store s, tsp_OID table, const Path *path, tsp_Cursor *cursor) {
    const tsp_OID leaf = path->steps[path->depth - 1].node;
    *cursor = (tsp_Cursor){table, pairs_key(s, leaf, path->steps[path->depth - 1].index),
                           value_at(s, path), tsp_NIL};
}

static bool go_to_edge(tsp_Store s, tsp_OID table, bool forward, tsp_Cursor *cursor) {
    Path path;
    path.depth = 0;
    tsp_enter(s);
    const bool found = table_count(s, table) > 0 &&
                       descend_to_edge(s, &path, tsp_getWord(s, table, AT_TOP), forward);
    if (found)
        point(s, table, &path, cursor);
    return tsp_leave(s) && found;
}

typedef enum { AT_OR_AFTER, AFTER, BEFORE } Relation;

static bool seek(tsp_Store s, tsp_OID table, tsp_Key key, Relation relation, tsp_Cursor *cursor) {
    Probe probe;
    Path path;
    bool found = probe_enter(&probe, s, table, tsp_Type_TABLE, key) &&
                 descend(&probe, table, &path) && path.depth > 0;
    if (found) {
        path.steps[path.depth - 1].index +=
            relation == BEFORE ? (tsp_Word)-1 : relation == AFTER && path.found;
        found = settle(s, &path, relation != BEFORE);
    }
    if (found)
        point(s, table, &path, cursor);
    /* A step that does not advance would make the caller loop for ever. */
    if (found && relation != AT_OR_AFTER &&
        (relation == AFTER ? -1 : 1) * (int64_t)probe_compare(&probe, cursor->key) <= 0)
        encoding_is_broken(s);
    return probe_leave(&probe) && found;
}

tsp_Bool table_first(tsp_Store s, tsp_OID table, tsp_Cursor *cursor) {
    return go_to_edge(s, table, true, cursor);
}

tsp_Bool table_last(tsp_Store s, tsp_OID table, tsp_Cursor *cursor) {
    return go_to_edge(s, table, false, cursor);
}

tsp_Bool table_seek(tsp_Store s, tsp_OID table, tsp_Key key, tsp_Cursor *cursor) {
    return seek(s, table, key, AT_OR_AFTER, cursor);
}

tsp_Bool table_next(tsp_Store s, tsp_Cursor *cursor) {
    return seek(s, cursor->container, tsp_valueKey(cursor->key), AFTER, cursor);
}

tsp_Bool table_previous(tsp_Store s, tsp_Cursor *cursor) {
    return seek(s, cursor->container, tsp_valueKey(cursor->key), BEFORE, cursor);
}
