#include "bench/results.h"

#include <stdlib.h>
#include <string.h>

#define AS_TEXT(name, title, unit) {#name, title, unit},
const MeasureText measure_texts[MEASURE_COUNT] = {MEASURES(AS_TEXT)};

void results_add(Subject *subject, Measure measure, double sample, uint64_t answer) {
    Series *series = &subject->series[measure];
    if (series->count < MOST_SAMPLES)
        series->samples[series->count++] = sample;
    series->answer = series->answer * 1000003 + answer;
}

static int compare(const void *left, const void *right) {
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

double results_quantile(double *numbers, size_t count, double fraction) {
    const double place = fraction * (double)(count - 1);
    const size_t below = (size_t)place, above = below + (below + 1 < count);
    qsort(numbers, count, sizeof *numbers, compare);
    return numbers[below] + (numbers[above] - numbers[below]) * (place - (double)below);
}

Summary results_summary(const Series *series) {
    Series sorted = *series;
    const double median = results_quantile(sorted.samples, sorted.count, 0.5);
    return (Summary){median, sorted.samples[0], sorted.samples[sorted.count - 1]};
}

static double median_of(const Subject *subject, Measure measure) {
    return results_summary(&subject->series[measure]).median;
}

const Subject *results_reference(const Results *results, Measure measure) {
    const Subject *best = NULL;
    for (const Subject *subject = results->subjects; subject < results->subjects + results->count;
         subject++) {
        if (subject->series[measure].count == 0)
            continue;
        if (strcmp(subject->name, PLAIN_LMDB) == 0)
            return subject;
        if (!best || subject->is_baseline > best->is_baseline ||
            (subject->is_baseline == best->is_baseline &&
             median_of(subject, measure) < median_of(best, measure)))
            best = subject;
    }
    return best;
}

double results_ratio(const Results *results, const Subject *subject, Measure measure) {
    const double reference = median_of(results_reference(results, measure), measure);
    return reference > 0 ? median_of(subject, measure) / reference : 1;
}

const Subject *results_dissenter(const Results *results, Measure measure, const Subject **other) {
    *other = NULL;
    for (const Subject *subject = results->subjects; subject < results->subjects + results->count;
         subject++) {
        if (subject->series[measure].count == 0)
            continue;
        if (*other && (*other)->series[measure].answer != subject->series[measure].answer)
            return subject;
        *other = subject;
    }
    return NULL;
}
