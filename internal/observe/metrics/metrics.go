// Package metrics defines what the worker exports to Prometheus. No label holds a subject's or an
// object's id.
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
	TuplesExpired        prometheus.Counter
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
	ExpiryOverdue     prometheus.Gauge
	UnfinishedLists   prometheus.Gauge

	MongoSyncStopped prometheus.Gauge
	OutboxRows       *prometheus.CounterVec
	InputMessages    *prometheus.CounterVec
	InputPending     *prometheus.GaugeVec

	ScopeRequests  *prometheus.CounterVec
	ScopeSize      *prometheus.HistogramVec
	FilterRewrites prometheus.Counter
	Visibility     Visibility

	clocks *clocks
}

// New registers every metric, with its series at zero, so that a rate sees the first increase.
func New() *Metrics {
	m := &Metrics{Registry: prometheus.NewRegistry(), clocks: newClocks()}
	m.Registry.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		m.clocks,
	)
	own := factory{promauto.With(prometheus.WrapRegistererWithPrefix("tuplesync_", m.Registry))}
	m.addEvents(own)
	m.addTuples(own)
	m.addState(own)
	m.addSources(own)
	m.addVisibility(own)
	// These have no prefix, since CAIPE's dashboards already use their names.
	m.addScope(factory{promauto.With(m.Registry)})
	return m
}

func (m *Metrics) addEvents(f factory) {
	m.Events = f.NewCounterVec(
		prometheus.CounterOpts{Name: "events_total", Help: "Events finished, by type and outcome."},
		[]string{"type", "outcome"})
	outcomes := []events.Outcome{events.Applied, events.Superseded, events.Rejected}
	for _, eventType := range append(events.Types(), UnknownType) {
		for _, outcome := range outcomes {
			m.Events.WithLabelValues(eventType, string(outcome))
		}
	}
	m.RevocationsUnapplied = f.counters("revocations_unapplied_total",
		"Events that take access away and did not take effect.",
		"outcome", string(events.Rejected), string(events.Superseded))
	m.Warnings = f.counters("warnings_total",
		"Warnings on events that take access away, by code.",
		"code")
	for _, code := range events.WarningCodes() {
		m.Warnings.WithLabelValues(string(code))
	}
	m.ApplySeconds = f.NewHistogram(prometheus.HistogramOpts{
		Name:    "apply_seconds",
		Help:    "Time from an event's arrival in the stream to its receipt.",
		Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 60, 300},
	})
	m.Pending = f.gauge("pending_events",
		"Events in the stream that are not yet acknowledged.")
	m.OldestPending = f.gauge("oldest_pending_event_seconds",
		"Age of the oldest event that is not yet acknowledged.")
	m.DeadLetters = f.gauge("dead_letters",
		"Rejected events that are stored.")
	m.UnfinishedLists = f.gauge("unfinished_lists",
		"Complete lists that lack a part, and so have removed nobody.")
}

func (m *Metrics) addTuples(f factory) {
	m.TuplesWritten = f.counter("tuples_written_total",
		"Tuples that OpenFGA was told to hold.")
	m.TuplesDeleted = f.counter("tuples_deleted_total",
		"Tuples that OpenFGA was told to drop.")
	m.TuplesExpired = f.counter("tuples_expired_total",
		"Tuples that OpenFGA was told to drop because they had expired.")
	m.ExpiryOverdue = f.gauge("expiry_overdue_seconds",
		"Time since the oldest expiry whose tuples are not all removed.")
	m.LateWritesUndone = f.counter("late_writes_undone_total",
		"Tuples put right after an unconfirmed write.")
	m.UnconfirmedWrites = f.gauge("unconfirmed_writes",
		"Writes to OpenFGA that may still land.")
	m.FailingTuples = f.gauge("failing_tuples",
		"Tuples that OpenFGA keeps failing to write or delete, while it takes others.")

	kinds := []string{"missing", "lingering", "foreign"}
	m.DirectChanges = f.counters("direct_changes_total",
		"Changes made straight in OpenFGA, by the drift that they left.",
		"kind", append(kinds, "none")...)
	m.Drift = f.NewGaugeVec(prometheus.GaugeOpts{
		Name: "drift_tuples",
		Help: "Tuples that the last full comparison left, by kind.",
	}, []string{"kind"})
	for _, kind := range kinds {
		m.Drift.WithLabelValues(kind)
	}
}

func (m *Metrics) addState(f factory) {
	m.Ready = f.gauge("ready",
		"1 while this replica can apply events.")
	m.Retries = f.counters("retries_total",
		"Failed attempts that are tried again, by cause.",
		"cause", "unreachable", "timeout", "conflict", "rate_limited", "auth", "server",
		"not_found", "too_many", "refused", "nats", "mongodb", "rules")
	m.LedgerFacts = f.gauge("ledger_facts",
		"Facts in the ledger.")
	m.StoreMirrored = f.gauge("store_mirrored",
		"1 while the store has mirrored copies that the rules do not govern.")
	m.HistoryGap = f.gauge("history_gap",
		"1 while the ledger is known to lack events that left the stream unread.")
	m.RulesPending = f.gauge("rules_pending",
		"1 while this replica's rules are not the ones that the ledger has applied.")
}

func (m *Metrics) addSources(f factory) {
	m.MongoSyncStopped = f.gauge("mongo_sync_stopped",
		"1 while the last comparison with MongoDB failed, read nothing "+
			"or would have removed too many.")
	m.OutboxRows = f.counters("outbox_rows_total",
		"Rows of the outbox, by what became of them.",
		"outcome", "moved", "set_aside")
	// These get their series from the mapping, which names the inputs.
	m.InputMessages = f.NewCounterVec(prometheus.CounterOpts{
		Name: "input_messages_total",
		Help: "An application's own messages, by input and what became of them.",
	}, []string{"input", "outcome"})
	m.InputPending = f.NewGaugeVec(prometheus.GaugeOpts{
		Name: "input_pending_messages",
		Help: "Messages of an input's stream that are not yet acknowledged.",
	}, []string{"input"})
}

func (m *Metrics) addScope(f factory) {
	kinds := []string{"admin", "bounded", "empty"}
	m.ScopeRequests = f.counters("rag_graph_request_total",
		"Scopes answered, by kind.",
		"scope", kinds...)
	m.ScopeSize = f.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "rag_graph_scope_size",
		Help:    "Ids in a scope.",
		Buckets: []float64{0, 1, 4, 16, 64, 128, 256},
	}, []string{"scope"})
	for _, kind := range kinds {
		m.ScopeSize.WithLabelValues(kind)
	}
	m.FilterRewrites = f.counter("rag_graph_filter_rewrites_total",
		"Bounded scopes answered, each with its filters.")
}

// factory registers each metric that it makes.
type factory struct{ promauto.Factory }

func (f factory) counter(name, help string) prometheus.Counter {
	return f.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
}

// counters has one label, and a series at zero for each of its values.
func (f factory) counters(name, help, label string, values ...string) *prometheus.CounterVec {
	vector := f.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	for _, value := range values {
		vector.WithLabelValues(value)
	}
	return vector
}

func (f factory) gauge(name, help string) prometheus.Gauge {
	return f.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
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
