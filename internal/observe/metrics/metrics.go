// Package metrics defines what the worker exports to Prometheus. No label holds a subject's or an object's id.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	dto "github.com/prometheus/client_model/go"

	"github.com/tuplesync/tuplesync/events"
)

// UnknownType labels an event whose subject names no event type.
const UnknownType = "unknown"

// Metrics is one process's metrics.
type Metrics struct {
	Registry *prometheus.Registry

	Events               *prometheus.CounterVec
	RevocationsUnapplied *prometheus.CounterVec
	Warnings             *prometheus.CounterVec
	TuplesWritten        prometheus.Counter
	TuplesDeleted        prometheus.Counter
	LateWritesUndone     prometheus.Counter
	ApplySeconds         prometheus.Histogram
	Retries              *prometheus.CounterVec
	DirectChanges        *prometheus.CounterVec

	Ready             prometheus.Gauge
	Pending           prometheus.Gauge
	OldestPending     prometheus.Gauge
	DeadLetters       prometheus.Gauge
	Drift             *prometheus.GaugeVec
	LedgerFacts       prometheus.Gauge
	UnconfirmedWrites prometheus.Gauge
	FailingTuples     prometheus.Gauge
	StoreMirrored     prometheus.Gauge
	HistoryGap        prometheus.Gauge
	RulesPending      prometheus.Gauge

	MongoSyncStopped prometheus.Gauge
	OutboxRows       *prometheus.CounterVec

	ScopeRequests  *prometheus.CounterVec
	ScopeSize      *prometheus.HistogramVec
	FilterRewrites prometheus.Counter

	clocks *clocks
}

// New registers every metric, with its series at zero, so that a rate sees the first increase.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(prometheus.WrapRegistererWithPrefix("tuplesync_", registry))
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	counters := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vector := auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
		for _, value := range values {
			vector.WithLabelValues(value)
		}
		return vector
	}
	gauge := func(name, help string) prometheus.Gauge {
		return auto.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	kinds := []string{"missing", "lingering", "foreign"}

	m := &Metrics{
		Registry: registry,
		Events:   auto.NewCounterVec(prometheus.CounterOpts{Name: "events_total", Help: "Events finished, by type and outcome."}, []string{"type", "outcome"}),
		RevocationsUnapplied: counters("revocations_unapplied_total", "Events that take access away and did not take effect.",
			"outcome", string(events.Rejected), string(events.Superseded)),
		Warnings:         counters("warnings_total", "Warnings on events that take access away, by code.", "code"),
		TuplesWritten:    counter("tuples_written_total", "Tuples that OpenFGA was told to hold."),
		TuplesDeleted:    counter("tuples_deleted_total", "Tuples that OpenFGA was told to drop."),
		LateWritesUndone: counter("late_writes_undone_total", "Tuples put right after an unconfirmed write."),
		ApplySeconds: auto.NewHistogram(prometheus.HistogramOpts{
			Name: "apply_seconds", Help: "Time from an event's arrival in the stream to its receipt.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 60, 300},
		}),
		Retries: counters("retries_total", "Failed attempts that are tried again, by cause.",
			"cause", "unreachable", "timeout", "conflict", "rate_limited", "auth", "server", "not_found", "nats", "mongodb", "rules"),
		DirectChanges: counters("direct_changes_total", "Changes made straight in OpenFGA, by the drift that they left.", "kind", append(kinds, "none")...),

		Ready:             gauge("ready", "1 while this replica can apply events."),
		Pending:           gauge("pending_events", "Events in the stream that are not yet acknowledged."),
		OldestPending:     gauge("oldest_pending_event_seconds", "Age of the oldest event that is not yet acknowledged."),
		DeadLetters:       gauge("dead_letters", "Rejected events that are stored."),
		Drift:             auto.NewGaugeVec(prometheus.GaugeOpts{Name: "drift_tuples", Help: "Tuples that the last full comparison left, by kind."}, []string{"kind"}),
		LedgerFacts:       gauge("ledger_facts", "Facts in the ledger."),
		UnconfirmedWrites: gauge("unconfirmed_writes", "Writes to OpenFGA that may still land."),
		FailingTuples:     gauge("failing_tuples", "Tuples that OpenFGA keeps failing to write or delete, while it takes others."),
		StoreMirrored:     gauge("store_mirrored", "1 while the store has mirrored copies that the rules do not govern."),
		HistoryGap:        gauge("history_gap", "1 while the ledger is known to lack events that left the stream unread."),
		RulesPending:      gauge("rules_pending", "1 while this replica's rules are not the ones that the ledger has applied."),

		MongoSyncStopped: gauge("mongo_sync_stopped", "1 while the last comparison with MongoDB failed, read nothing or would have removed too many."),
		OutboxRows:       counters("outbox_rows_total", "Rows of the outbox, by what became of them.", "outcome", "moved", "set_aside"),
	}
	for _, eventType := range append(events.Types(), UnknownType) {
		for _, outcome := range []events.Outcome{events.Applied, events.Superseded, events.Rejected} {
			m.Events.WithLabelValues(eventType, string(outcome))
		}
	}
	for _, code := range events.WarningCodes() {
		m.Warnings.WithLabelValues(string(code))
	}
	for _, kind := range kinds {
		m.Drift.WithLabelValues(kind)
	}
	m.clocks = newClocks()
	registry.MustRegister(m.clocks)
	m.addScope(promauto.With(registry))
	return m
}

// addScope has the names that CAIPE's dashboards already use.
func (m *Metrics) addScope(auto promauto.Factory) {
	m.ScopeRequests = auto.NewCounterVec(prometheus.CounterOpts{Name: "rag_graph_request_total", Help: "Scopes answered, by kind."}, []string{"scope"})
	m.ScopeSize = auto.NewHistogramVec(prometheus.HistogramOpts{
		Name: "rag_graph_scope_size", Help: "Ids in a scope.", Buckets: []float64{0, 1, 4, 16, 64, 128, 256},
	}, []string{"scope"})
	m.FilterRewrites = auto.NewCounter(prometheus.CounterOpts{Name: "rag_graph_filter_rewrites_total", Help: "Bounded scopes answered, each with its filters."})
	for _, kind := range []string{"admin", "bounded", "empty"} {
		m.ScopeRequests.WithLabelValues(kind)
		m.ScopeSize.WithLabelValues(kind)
	}
}

// SetFlag sets a gauge to 1 or 0.
func SetFlag(gauge prometheus.Gauge, on bool) {
	if on {
		gauge.Set(1)
	} else {
		gauge.Set(0)
	}
}

// Total sums every series of some counters.
func Total(counters ...prometheus.Collector) uint64 {
	series := make(chan prometheus.Metric)
	go func() {
		defer close(series)
		for _, counter := range counters {
			counter.Collect(series)
		}
	}()
	var total float64
	for one := range series {
		var read dto.Metric
		if one.Write(&read) == nil {
			total += read.GetCounter().GetValue()
		}
	}
	return uint64(total)
}
