package metrics

import "github.com/prometheus/client_golang/prometheus"

// The outcomes of a question of visibility.
const (
	VisibleBounded        = "bounded"
	VisibleEmpty          = "empty"
	VisibleInvalid        = "invalid"
	VisibleUntranslatable = "untranslatable"
	VisibleUnavailable    = "unavailable"
)

// Where its answer came from.
const (
	FromCache   = "cache"
	FromServers = "servers"
)

// Visibility measures POST /v1/visibility.
type Visibility struct {
	Requests *prometheus.CounterVec
	Seconds  *prometheus.HistogramVec
}

func (m *Metrics) addVisibility(f factory) {
	m.Visibility.Requests = f.counters("visibility_requests_total",
		"Questions of visibility, by outcome.",
		"outcome", VisibleBounded, VisibleEmpty, VisibleInvalid, VisibleUntranslatable,
		VisibleUnavailable)
	m.Visibility.Seconds = f.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "visibility_seconds",
		Help:    "Time to answer a question of visibility, by where the answer came from.",
		Buckets: []float64{.0005, .0025, .01, .025, .05, .1, .25, 1, 3},
	}, []string{"from"})
	for _, source := range []string{FromCache, FromServers} {
		m.Visibility.Seconds.WithLabelValues(source)
	}
}
