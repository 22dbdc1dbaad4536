package consumer

import (
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

// madeUpYear is where the times begin that events.Split gives to the parts of an untimed list.
const madeUpYear = 2200

var eventTypes = events.Types()

// report counts and logs what became of an event.
func (c *consumer) report(d *delivery, receipt events.Receipt) {
	eventType := d.Subject[strings.LastIndexByte(d.Subject, '.')+1:]
	if !slices.Contains(eventTypes, eventType) {
		eventType = metrics.UnknownType
	}
	outcome := receipt.Outcome
	c.metrics.Events.WithLabelValues(eventType, string(outcome)).Inc()
	c.metrics.ApplySeconds.Observe(max(time.Since(d.Arrived).Seconds(), 0))
	if showsPublishersClock(d) {
		c.metrics.ObserveClock(d.Event.Source, d.Arrived.Sub(d.Event.Time))
	}
	for _, warning := range receipt.Warnings.All() {
		c.metrics.Warnings.WithLabelValues(string(warning.Code)).Inc()
		c.audit.Warn(d.Event, warning)
	}

	level, message := zerolog.DebugLevel, "event "+string(outcome)
	switch {
	case outcome != events.Applied && d.TakesAccess():
		c.metrics.RevocationsUnapplied.WithLabelValues(string(outcome)).Inc()
		level = zerolog.WarnLevel
		message = "a revocation was " + string(outcome) + ": someone may have kept access"
	case outcome == events.Rejected:
		level = zerolog.WarnLevel
	}
	c.log.WithLevel(level).
		Str("event_id", d.Event.ID).
		Str("event_source", d.Event.Source).
		Str("type", eventType).
		Err(d.Rejection).
		Msg(message)
}

// showsPublishersClock is false for an event with no time, for our own, and for a redriven one.
func showsPublishersClock(d *delivery) bool {
	if d.Event.Time.IsZero() || publish.IsOwn(d.Event.Source) {
		return false
	}
	if d.Part().Count > 0 && d.Event.Time.Year() >= madeUpYear {
		return false
	}
	return d.FirstArrival().Equal(d.Arrived)
}
