package explain

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Records is the ledger as a question needs it. It is in this process, or in a replica.
type Records interface {
	Rules() *rules.Rules
	// Look returns an entry for each lookup.
	Look(ctx context.Context, lookups []Lookup) ([]Entry, error)
}

// Lookup asks one thing of the ledger. It passes between versions as JSON.
type Lookup struct {
	// Wants names the part of the Entry that is wanted. "" is the Record.
	Wants string    `json:"wants,omitempty"`
	Tuple tuple.Key `json:"tuple"`
	// Stored is for a Record, and is nil where the store lacks the tuple.
	Stored *tuple.Stored `json:"stored,omitzero"`
	// Subject and Forms are for Past, where Tuple is a filter: who the question is about, and the
	// forms of user that the relation takes.
	Subject string   `json:"subject,omitempty"`
	Forms   []string `json:"forms,omitempty"`
}

const (
	wantsPast   = "past"
	wantsEnding = "ending"
	wantsMarks  = "marks"
)

// Entry answers a Lookup.
type Entry struct {
	Record Record        `json:"record,omitzero"`
	Past   []tuple.Key   `json:"past,omitempty"`
	Ending Ending        `json:"ending,omitzero"`
	Marks  []Description `json:"marks,omitempty"`
}

// Loaded is the Records of a ledger in this process. It holds the ledger's lock for one lookup at
// a time, so that no question keeps a removal waiting.
type Loaded struct {
	Ledger interface{ Read(func(projection.View)) }
}

// Rules implements Records.
func (l Loaded) Rules() (applied *rules.Rules) {
	l.Ledger.Read(func(v projection.View) { applied = v.Rules })
	return applied
}

// Look implements Records.
func (l Loaded) Look(ctx context.Context, lookups []Lookup) ([]Entry, error) {
	entries := make([]Entry, len(lookups))
	search := pastSearch{}
	for i, lookup := range lookups {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		l.Ledger.Read(func(v projection.View) {
			switch lookup.Wants {
			case wantsPast:
				entries[i].Past = search.find(v, lookup)
			case wantsEnding:
				entries[i].Ending = ending(v, lookup.Tuple)
			case wantsMarks:
				entries[i].Marks = marks(v, lookup.Tuple)
			default:
				entries[i].Record = record(v, lookup.Tuple, lookup.Stored)
			}
		})
	}
	return entries, nil
}
