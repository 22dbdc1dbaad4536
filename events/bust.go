package events

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
)

// TypeCacheBust is the CloudEvents type of a BustEvent.
const TypeCacheBust = "cache-bust"

// Bust says which cached answers may have changed.
type Bust struct {
	StoreID  string   `json:"store_id"`
	Subjects []string `json:"subjects"`
	Types    []string `json:"types"`
	All      bool     `json:"all"`
}

// Covers reports whether to drop an answer about subject that depends on objects of these types.
func (b Bust) Covers(subject string, types ...string) bool {
	busted := func(objectType string) bool { return slices.Contains(b.Types, objectType) }
	return b.All || slices.Contains(b.Subjects, subject) || slices.ContainsFunc(types, busted)
}

// BustEvent is a Bust in its CloudEvents envelope.
type BustEvent struct {
	ID          string
	Source      string
	Time        time.Time
	TraceParent string
	Data        Bust
}

// MarshalJSON writes the structured CloudEvents form.
func (b BustEvent) MarshalJSON() ([]byte, error) {
	return json.Marshal(envelope[Bust]{
		SpecVersion: SpecVersion,
		ID:          b.ID,
		Source:      b.Source,
		Type:        TypeCacheBust,
		Time:        b.Time.UTC(),
		TraceParent: b.TraceParent,
		Data:        b.Data,
	})
}

// UnmarshalJSON reads the structured CloudEvents form. A cache that gets an
// error from it should drop everything.
func (b *BustEvent) UnmarshalJSON(body []byte) error {
	var read envelope[*Bust]
	if err := json.Unmarshal(body, &read); err != nil {
		return fmt.Errorf("read cache-bust: %w", err)
	}
	if read.Type != TypeCacheBust || read.Data == nil {
		return errors.New("read cache-bust: not an event of type cache-bust with data")
	}
	*b = BustEvent{
		ID:          read.ID,
		Source:      read.Source,
		Time:        read.Time,
		TraceParent: read.TraceParent,
		Data:        *read.Data,
	}
	return nil
}
