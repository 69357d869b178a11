#include "bench/report.h"

#include <inttypes.h>
#include <string.h>
#include <tsp.h>

Figure report_figure(double number) {
    Figure figure;
    int decimals = 0;
    if (number >= 999.5)
        return figure_of_count((uint64_t)(number + 0.5));
    for (double scaled = number; scaled < 99.95 && decimals < 6; decimals++)
        scaled *= 10;
    snprintf(figure.text, sizeof figure.text, "%.*f", decimals, number);
    return figure;
}

void report_plan(const Plan *plan) {
    printf("libtsp %s, %s parts, %" PRIu64 " runs, seed %" PRIu64 ". Less is better.",
           tsp_version(), figure_of_count(plan->parts).text, plan->runs, plan->seed);
}

typedef void Row(const Results *results, Measure measure, const Subject *subject, bool is_first);

static void print_rows(const Results *results, Row *row) {
    bool is_first = true;
    for (Measure measure = 0; measure < MEASURE_COUNT; measure++) {
        for (size_t i = 0; i < results->count; i++) {
            if (results->subjects[i].series[measure].count == 0)
                continue;
            row(results, measure, &results->subjects[i], is_first);
            is_first = false;
        }
    }
}

static void table_row(const Results *results, Measure measure, const Subject *subject,
                      bool is_first) {
    const Summary summary = results_summary(&subject->series[measure]);
    const Subject *above = results->subjects;
    (void)is_first;
    while (above->series[measure].count == 0)
        above++;
    if (above == subject)
        printf("\n%s (%s)\n", measure_texts[measure].title, measure_texts[measure].unit);
    printf("%10s %10s %10s %8sx  %s%s\n", report_figure(summary.median).text,
           report_figure(summary.least).text, report_figure(summary.most).text,
           report_figure(results_ratio(results, subject, measure)).text, subject->name,
           subject == results_reference(results, measure) ? " (reference)" : "");
}

void report_table(const Results *results) {
    report_plan(&results->plan);
    printf("\n\n%10s %10s %10s %9s\n", "median", "least", "most", "ratio");
    print_rows(results, table_row);
}

/* A spreadsheet would take a leading sign for a formula. */
static void print_csv_text(const char *text) {
    fputs(*text && strchr("=+-@", *text) ? "\"'" : "\"", stdout);
    for (; *text; text++)
        printf(*text == '"' ? "\"%c" : "%c", *text);
    fputs("\",", stdout);
}

static void csv_row(const Results *results, Measure measure, const Subject *subject,
                    bool is_first) {
    const Summary summary = results_summary(&subject->series[measure]);
    (void)is_first;
    print_csv_text(measure_texts[measure].name);
    print_csv_text(measure_texts[measure].unit);
    print_csv_text(subject->name);
    print_csv_text(results_reference(results, measure)->name);
    printf("%g,%g,%g,%g\n", summary.median, summary.least, summary.most,
           results_ratio(results, subject, measure));
}

void report_csv(const Results *results) {
    puts("measure,unit,subject,reference,median,least,most,ratio");
    print_rows(results, csv_row);
}

static void json_row(const Results *results, Measure measure, const Subject *subject,
                     bool is_first) {
    const Series *series = &subject->series[measure];
    const Summary summary = results_summary(series);
    printf("%s\n{\"measure\":\"%s\",\"unit\":\"%s\",\"subject\":", is_first ? "" : ",",
           measure_texts[measure].name, measure_texts[measure].unit);
    print_json_text(stdout, subject->name);
    fputs(",\"reference\":", stdout);
    print_json_text(stdout, results_reference(results, measure)->name);
    printf(",\"median\":%g,\"least\":%g,\"most\":%g,\"ratio\":%g,\"answer\":\"%016" PRIx64
           "\",\"samples\":[",
           summary.median, summary.least, summary.most, results_ratio(results, subject, measure),
           series->answer);
    for (size_t i = 0; i < series->count; i++)
        printf("%s%g", i > 0 ? "," : "", series->samples[i]);
    fputs("]}", stdout);
}

void report_json(const Results *results) {
    const Plan *plan = &results->plan;
    printf(
        "{\"version\":\"%s\",\"seed\":%" PRIu64 ",\"parts\":%" PRIu64 ",\"atomic_parts\":%" PRIu64
        ",\"tree_depth\":%" PRIu64 ",\"runs\":%" PRIu64 ",\"results\":[",
        tsp_version(), plan->seed, plan->parts, plan->atomic_parts, plan->tree_depth, plan->runs);
    print_rows(results, json_row);
    puts("]}");
}
