package compact

import (
	"context"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// seal stores the finished lists in parts as List facts, so that what they ended can go.
//
// Such a list counts at its earliest part. So it is sealed only once no earlier copy of a part can
// come, from the stream or from the dead letters.
func seal(ctx context.Context, l *ledger.Ledger, b *broker.Broker) error {
	var unsealed []fact.Fact
	l.Read(func(v projection.View) {
		needsNone := func(parts fact.Fact) bool { return len(v.Seals(parts)) == 0 }
		unsealed = slices.DeleteFunc(v.Facts.OfKind(fact.Parts), needsNone)
	})
	if len(unsealed) == 0 {
		return nil
	}
	if finished, err := awaitEvents(ctx, b); err != nil || !finished {
		return err
	}
	err := b.DeadLetters(ctx, 1, func(letter broker.DeadLetter) error {
		unsealed = withoutListsOf(letter.Original, unsealed)
		return nil
	})
	if err != nil {
		return err
	}
	// A letter may have been redriven before it was read.
	if finished, err := awaitEvents(ctx, b); err != nil || !finished {
		return err
	}
	if err := l.Sync(ctx); err != nil {
		return err
	}
	var seals []fact.Fact
	l.Read(func(v projection.View) {
		for _, parts := range unsealed {
			seals = append(seals, v.Seals(parts)...)
		}
	})
	_, err = l.Merge(ctx, seals)
	return err
}

// withoutListsOf leaves out the lists whose time a redrive of a message could move back.
func withoutListsOf(rejected broker.Message, lists []fact.Fact) []fact.Fact {
	reading, malformed := events.Inspect(rejected.Header, rejected.Body)
	event := reading.Event
	if malformed != nil || projection.ListID(event) == "" {
		return lists
	}
	return slices.DeleteFunc(lists, func(parts fact.Fact) bool {
		list := parts.PartedList()
		mayBelong := list.Source == event.Source && list.Stated == fact.StatedTime(event.Time)
		return mayBelong && fact.At(rejected.FirstArrival()) < list.Time
	})
}
