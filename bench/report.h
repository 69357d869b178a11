/* Printing results. */
#ifndef BENCH_REPORT_H
#define BENCH_REPORT_H

#include "bench/results.h"
#include "tools/common/print.h"

void report_table(const Results *results);
void report_csv(const Results *results);
void report_json(const Results *results);
void report_html(const Results *results);

/* One measure's chart, as an SVG image. */
void report_svg(const Results *results, Measure measure);

/* With three significant digits. */
Figure report_figure(double number);
void report_plan(const Plan *plan);

#endif
