/* Where an inline call goes when the window cannot answer. */
#include <tsp.h>

static tsp_Word miss(tsp_Store s, tsp_Word word, tsp_Word index, int call) {
    if (call == tsp_Window_GET_WORD)
        return tsp_getWord(s, word, index);
    /* clang-format off */
    switch (call) {
    case tsp_Window_GET_BYTE:     return tsp_getByte(s, word, index);
    case tsp_Window_N_SLOTS:      return tsp_nSlots(s, word);
    case tsp_Window_GET_FORMAT:   return tsp_getFormat(s, word);
    case tsp_Window_IS_IMMUTABLE: return (tsp_Word)tsp_isImmutable(s, word);
    case tsp_Window_GET_META:     return tsp_getMeta(s, word);
    case tsp_Window_TO_IMMEDIATE: return tsp_valueToImmediate(s, (tsp_Value)word);
    case tsp_Window_TO_VALUE:     return (tsp_Word)tsp_immediateToValue(s, word);
    default:                      break;
    }
    /* clang-format on */
    tsp_fail(s, tsp_Failure_UNSUPPORTED, "this program needs a newer libtsp");
    return 0;
}

tsp_Word (*const tsp_windowMiss)(tsp_Store s, tsp_Word word, tsp_Word index, int call) = miss;
