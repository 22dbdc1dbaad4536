package metrics

import (
	"fmt"
	"hash/crc32"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	maxSources    = 50
	maxLabelBytes = 64
	// otherSources labels the sources that found no place.
	otherSources = "(other)"
	// recentMinutes is how far back from a source's latest event its skew is taken.
	recentMinutes = 5
	// quietAfter is when a source's series goes, and its place is free.
	quietAfter = 10 * time.Minute
)

var skewDescription = prometheus.NewDesc("tuplesync_publisher_clock_skew_seconds",
	"Arrival in the stream minus the stated time, nearest zero among a source's recent events. "+
		"Positive is a slow clock.",
	[]string{"source"}, nil)

// ObserveClock records an event's arrival in the stream minus its stated time. It allocates only
// for a new source.
func (m *Metrics) ObserveClock(source string, skew time.Duration) { m.clocks.observe(source, skew) }

// clocks is the collector of the publishers' clocks. Its times count from started.
type clocks struct {
	started time.Time

	mu      sync.Mutex
	sources map[string]*recentSkews
	others  recentSkews
	pruned  time.Duration
}

func newClocks() *clocks {
	return &clocks{
		started: time.Now(),
		sources: map[string]*recentSkews{},
		others:  recentSkews{worst: true},
	}
}

func (c *clocks) observe(source string, skew time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Since(c.started)
	recent := c.sources[source]
	if recent == nil {
		recent = c.place(source, now)
	}
	recent.add(now, skew)
}

// place finds room for a new source, or else returns the series that the others share.
func (c *clocks) place(source string, now time.Duration) *recentSkews {
	// Every event of a source with no place comes here, so look for room only once a second.
	if now-c.pruned >= time.Second {
		c.prune(now)
	}
	if len(c.sources) >= maxSources {
		return &c.others
	}
	recent := &recentSkews{}
	c.sources[strings.Clone(source)] = recent
	return recent
}

func (c *clocks) prune(now time.Duration) {
	c.pruned = now
	maps.DeleteFunc(c.sources, func(_ string, recent *recentSkews) bool {
		return recent.quiet(now)
	})
}

// Describe implements prometheus.Collector.
func (*clocks) Describe(out chan<- *prometheus.Desc) { out <- skewDescription }

// Collect implements prometheus.Collector.
func (c *clocks) Collect(out chan<- prometheus.Metric) {
	for label, skew := range c.byLabel() {
		out <- prometheus.MustNewConstMetric(
			skewDescription, prometheus.GaugeValue, skew.Seconds(), label)
	}
}

func (c *clocks) byLabel() map[string]time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Since(c.started)
	c.prune(now)
	skews := map[string]time.Duration{}
	if !c.others.quiet(now) {
		skews[otherSources] = c.others.value()
	}
	for source, recent := range c.sources {
		// Two sources can have one label, and a repeated series would fail the whole scrape.
		label, skew := sourceLabel(source), recent.value()
		if skew.Abs() >= skews[label].Abs() {
			skews[label] = skew
		}
	}
	return skews
}

// sourceLabel is short and printable. A source that had to be changed gets a checksum, to stay
// apart from others.
func sourceLabel(source string) string {
	label := strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '?'
	}, source)
	if label == source && len(label) <= maxLabelBytes {
		return label
	}
	suffix := fmt.Sprintf("~%08x", crc32.ChecksumIEEE([]byte(source)))
	return strings.ToValidUTF8(label[:min(len(label), maxLabelBytes-len(suffix))], "") + suffix
}

// recentSkews keeps one skew for each recent minute: that nearest zero, since an event that
// waited in a queue, or was sent again, says nothing of its publisher's clock.
type recentSkews struct {
	// worst keeps the farthest instead, so that among many sources a good clock hides no bad one.
	worst   bool
	latest  time.Duration
	minutes [recentMinutes]minuteSkew
}

type minuteSkew struct {
	// number counts from 1, so the zero value is unused.
	number int64
	skew   time.Duration
}

func minuteOf(at time.Duration) int64 { return int64(at/time.Minute) + 1 }

func (r *recentSkews) add(now, skew time.Duration) {
	r.latest = now
	number := minuteOf(now)
	kept := &r.minutes[number%recentMinutes]
	if kept.number != number || r.prefers(skew, kept.skew) {
		*kept = minuteSkew{number: number, skew: skew}
	}
}

func (r *recentSkews) prefers(skew, other time.Duration) bool {
	if r.worst {
		return skew.Abs() > other.Abs()
	}
	return skew.Abs() < other.Abs()
}

func (r *recentSkews) value() time.Duration {
	last := minuteOf(r.latest)
	skew := r.minutes[last%recentMinutes].skew
	for _, kept := range r.minutes {
		if kept.number > max(last-recentMinutes, 0) && r.prefers(kept.skew, skew) {
			skew = kept.skew
		}
	}
	return skew
}

func (r *recentSkews) quiet(now time.Duration) bool {
	unused := r.minutes[minuteOf(r.latest)%recentMinutes].number == 0
	return unused || now-r.latest >= quietAfter
}
