package metrics

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func scrapeSkews(t *testing.T, m *Metrics) map[string]float64 {
	families, err := m.Registry.Gather()
	require.NoError(t, err)
	skews := map[string]float64{}
	for _, family := range families {
		if family.GetName() != "tuplesync_publisher_clock_skew_seconds" {
			continue
		}
		for _, series := range family.GetMetric() {
			skews[series.GetLabel()[0].GetValue()] = series.GetGauge().GetValue()
		}
	}
	return skews
}

func TestSkewIsTheRecentValueNearestZero(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New()
		assert.Empty(t, scrapeSkews(t, m))
		for _, skew := range []time.Duration{time.Hour, -2 * time.Second, 3 * time.Second} {
			m.ObserveClock("ui", skew)
		}
		for range recentMinutes {
			assert.Equal(t, map[string]float64{"ui": -2}, scrapeSkews(t, m))
			time.Sleep(time.Minute)
			m.ObserveClock("ui", 40*time.Second)
		}
		time.Sleep(quietAfter - time.Second)
		assert.Equal(t, map[string]float64{"ui": 40}, scrapeSkews(t, m))
		time.Sleep(time.Second)
		assert.Empty(t, scrapeSkews(t, m))
	})
}

func TestSourcesAreBoundedAndQuietOnesFreeTheirPlace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := New()
		for i := range 500 {
			m.ObserveClock(fmt.Sprint("s", i), time.Duration(i%100)*time.Second)
		}
		skews := scrapeSkews(t, m)
		assert.Len(t, skews, maxSources+1)
		assert.Equal(t, 99.0, skews[otherSources])

		time.Sleep(quietAfter)
		m.ObserveClock("late", time.Second)
		assert.Equal(t, map[string]float64{"late": 1}, scrapeSkews(t, m))
	})
}

func TestSourceLabelsAreShortPrintableAndApart(t *testing.T) {
	m, long := New(), strings.Repeat("é", 500)
	sources := []string{long + "a", long + "b", "a\n\x1b\u202e", "a\xff", sourceLabel(long + "a")}
	for _, source := range sources {
		m.ObserveClock(source, time.Second)
	}
	skews := scrapeSkews(t, m)
	assert.Len(t, skews, 4)
	for label := range skews {
		assert.LessOrEqual(t, len(label), maxLabelBytes)
		assert.NotRegexp(t, `\pC`, label)
	}
}

func TestObservingAClockAllocatesNothing(t *testing.T) {
	m := New()
	for i := range maxSources {
		m.ObserveClock(fmt.Sprint("s", i), 0)
	}
	for _, source := range []string{"s1", "one too many"} {
		assert.Zero(t, testing.AllocsPerRun(100, func() { m.ObserveClock(source, time.Second) }))
	}
}
