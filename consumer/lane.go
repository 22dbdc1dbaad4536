package consumer

import (
	"context"
	"sync"

	"github.com/tuplesync/tuplesync/internal/apply/writer"
)

// lane is a mailbox of events that are yet to be admitted. Any of them may be a removal,
// so the grants of later events are kept back while they wait.
type lane struct {
	*mailbox
	keepBack func(writer.Span) (release func())

	guard sync.Mutex
	// release is set while events wait.
	release func()
}

func newLane(keepBack func(writer.Span) func()) *lane {
	return &lane{mailbox: newMailbox(), keepBack: keepBack}
}

func (l *lane) put(d *delivery) {
	l.guard.Lock()
	defer l.guard.Unlock()
	if l.release == nil {
		l.release = l.keepBack(writer.Span{First: d.Sequence})
	}
	l.mailbox.put(d)
}

// take waits for a batch, and returns nil once ctx ends. Call release when its removals are queued.
func (l *lane) take(ctx context.Context) (batch []*delivery, release func()) {
	batch = l.mailbox.take(ctx)
	l.guard.Lock()
	defer l.guard.Unlock()
	if l.release != nil {
		defer l.release()
		l.release = nil
	}
	if batch == nil {
		return nil, nil
	}
	span := spanOf(batch)
	if l.count() > 0 {
		l.release = l.keepBack(writer.Span{First: span.Last + 1})
	}
	return batch, l.keepBack(span)
}
