package main

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// samples is the values of one measurement, in the order of the runs.
type samples []float64

func (s samples) percentile(p float64) float64 {
	sorted := slices.Sorted(slices.Values(s))
	rank := int(math.Ceil(p * float64(len(s))))
	return sorted[rank-1]
}

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

func (s samples) mean() (mean float64) {
	for _, value := range s {
		mean += value / float64(len(s))
	}
	return mean
}

func (s samples) text(format string) string {
	if len(s) == 1 {
		return fmt.Sprintf(format, s[0])
	}
	withRange := format + " (" + format + " to " + format + ")"
	return fmt.Sprintf(withRange, s.median(), slices.Min(s), slices.Max(s))
}

// over divides each value by the baseline's value of the same run.
func (s samples) over(baseline samples) (ratios samples) {
	for i := range s {
		ratios = append(ratios, s[i]/baseline[i])
	}
	return ratios
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func microsecondsEach(d time.Duration, count int) float64 {
	return milliseconds(d) * 1000 / float64(count)
}

func timed(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}
