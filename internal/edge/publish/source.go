package publish

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Source is the part of tuplesync that publishes an event of its own.
type Source string

// The sources. They are stored with facts, and shown by explain.
const (
	Drift     Source = "tuplesync-drift"
	Backfill  Source = "tuplesync-backfill"
	MongoSync Source = "tuplesync-mongo-sync"
	Resync    Source = "tuplesync-resync"
	// Rules keeps a change of rules from giving back what an event took.
	Rules       Source = "tuplesync-rules"
	DeadLetters Source = "tuplesync-dlq"
)

// IsOwn reports whether a source is one of these. Their times say nothing of a publisher's clock.
func IsOwn(source string) bool {
	own := []Source{Drift, Backfill, MongoSync, Resync, Rules, DeadLetters}
	return slices.Contains(own, Source(source))
}

// Event returns an event of this source.
func (s Source) Event(id string, at time.Time, data events.Data) events.Event {
	return events.Event{ID: id, Source: string(s), Time: at, Data: data}
}

// Beginning is before every real event, so a fact with this time never undoes one.
var Beginning = time.Unix(0, 0).UTC()

// StableID names an event by what it says, so that two replicas, or two runs, make the same one.
func StableID(prefix string, parts ...any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v", parts))
	return prefix + "-" + hex.EncodeToString(sum[:10])
}

// Adoption returns the event that takes a change into the ledger.
func (s Source) Adoption(change tuple.Change, at time.Time) events.Event {
	data := events.TupleAdopted{
		User:     change.User,
		Relation: change.Relation,
		Object:   change.Object,
		Action:   events.ActionRevoke,
	}
	if change.Present {
		data.Action = events.ActionGrant
		data.Condition = change.Condition.Decode()
	}
	condition := string(change.Condition)
	id := StableID("adopted", change.String(), change.Present, condition, at.UnixNano())
	return s.Event(id, at, data)
}

// Link returns the event that gives a datasource its link.
func (s Source) Link(id string) events.Event {
	return s.Event(StableID("link", id), Beginning, events.DatasourceCreated{DatasourceID: id})
}
