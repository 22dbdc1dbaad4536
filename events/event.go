// Package events defines what travels to and from a tuplesync worker: events,
// receipts and cache-busts. It parses and validates them, and does no I/O.
package events

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
)

// Event types. Each is also the last token of the subject it is published on.
const (
	TypeDatasourceCreated     = "datasource-created"
	TypeDatasourceDeleted     = "datasource-deleted"
	TypeTeamMembershipChanged = "team-membership-changed"
	TypeGrantChanged          = "grant-changed"
	TypeGrantsSet             = "grants-set"
	TypeTeamStatusChanged     = "team-status-changed"
	TypeSubjectStatusChanged  = "subject-status-changed"
	TypeResourceDeleted       = "resource-deleted"
	TypeTupleAdopted          = "tuple-adopted"
	TypeDeadLetterDropped     = "dead-letter-dropped"
)

// Limits on one event. An event past any of them is rejected.
const (
	MaxBytes     = 960 << 10
	MaxListItems = 10_000
	MaxDepth     = 32
	// MaxLabelBytes bounds id, source and origin, which every fact of the event repeats.
	MaxLabelBytes = 1024
	// MaxParts bounds the parts of one complete list.
	MaxParts = 10_000
)

// SpecVersion is the CloudEvents version of events and cache-busts.
const SpecVersion = "1.0"

// Types lists every event type.
func Types() []string {
	return []string{
		TypeDatasourceCreated, TypeDatasourceDeleted, TypeTeamMembershipChanged, TypeGrantChanged,
		TypeGrantsSet, TypeTeamStatusChanged, TypeSubjectStatusChanged, TypeResourceDeleted,
		TypeTupleAdopted, TypeDeadLetterDropped,
	}
}

// Event is one CloudEvent. Source and ID together identify it.
type Event struct {
	ID     string
	Source string
	// Time is when it happened. The zero time means "when it reaches the stream".
	Time time.Time
	// TraceParent is the publisher's W3C trace context, if any.
	TraceParent string
	Data        Data
}

// Data is what an event says: one of this package's data structs, by value.
type Data interface {
	EventType() string
}

// Type is the type of the event's data, or "" when it has none.
func (e Event) Type() string {
	if e.Data == nil {
		return ""
	}
	return e.Data.EventType()
}

// MarshalJSON writes the event in the structured CloudEvents form.
func (e Event) MarshalJSON() ([]byte, error) {
	structured := envelope[Data]{
		SpecVersion: SpecVersion,
		ID:          e.ID,
		Source:      e.Source,
		Type:        e.Type(),
		Time:        e.Time.UTC(),
		TraceParent: e.TraceParent,
		Data:        e.Data,
	}
	body, err := json.Marshal(structured, json.Deterministic(true))
	if err != nil {
		return nil, fmt.Errorf("encode event: %w", err)
	}
	return body, nil
}

// UnmarshalJSON reads the structured form, as strictly as Parse.
func (e *Event) UnmarshalJSON(body []byte) (err error) {
	*e, err = Parse(body)
	return err
}

// envelope is the structured CloudEvents form, as it is on the wire.
type envelope[T any] struct {
	SpecVersion string    `json:"specversion"`
	ID          string    `json:"id"`
	Source      string    `json:"source"`
	Type        string    `json:"type"`
	Time        time.Time `json:"time,omitzero"`
	TraceParent string    `json:"traceparent,omitempty"`
	Data        T         `json:"data"`
}
