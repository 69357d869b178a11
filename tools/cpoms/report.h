/* Printing statistics. */
#ifndef TOOLS_CPOMS_REPORT_H
#define TOOLS_CPOMS_REPORT_H

#include "backends/cpoms/statistics.h"

/* Laid out as the sample in PPRR-29, at most 100 columns wide. */
void report_text(const Statistics *statistics);

/* One object, with no line end. */
void report_json(const Statistics *statistics);

#endif
