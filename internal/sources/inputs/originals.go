package inputs

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// maxOriginals bounds what is held while a broken mapping refuses every message.
const maxOriginals = 100_000

// Originals knows when the messages that are dead letters were first stored. They made no events,
// so the ledger does not, and a copy that can be mapped would outrank every revoke since. The zero
// value knows none.
type Originals struct {
	stored map[original]time.Time
	// read is the number of the last dead letter that was read.
	read uint64
}

type original struct{ input, id string }

// Read takes in the dead letters that were stored since it was last called.
func (o *Originals) Read(ctx context.Context, b *broker.Broker) error {
	return b.AllDeadLetters(ctx, o.read+1, func(letter broker.DeadLetter) error {
		o.note(letter)
		o.read = letter.Sequence
		return nil
	})
}

func (o *Originals) note(letter broker.DeadLetter) {
	if letter.Unmapped.ID == "" {
		return
	}
	if o.stored == nil {
		o.stored = map[original]time.Time{}
	}
	key := original{input: letter.Unmapped.Input, id: letter.Unmapped.ID}
	first, isKnown := o.stored[key]
	isEarlier := isKnown && letter.Original.Arrived.Before(first)
	hasRoom := !isKnown && len(o.stored) < maxOriginals
	if isEarlier || hasRoom {
		o.stored[key] = letter.Original.Arrived
	}
}

// date gives a copy the stored time of its original.
func (o *Originals) date(input *mapping.Input, s stored) stored {
	if len(o.stored) == 0 || !knowsCopies(input) {
		return s
	}
	first, isCopy := o.stored[original{input: input.Name, id: input.IDOf(s.toMap())}]
	if isCopy && first.Before(s.Arrived) {
		s.Arrived = first
	}
	return s
}
