package ledger

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// readingLife is how long the local clock may stand in for NATS's, and so drift from it.
const readingLife = time.Minute

// present tells the time on NATS's clock, and never goes back. It counts on from a reading, which
// took a moment to come, so it errs toward the past.
type present struct {
	mu sync.Mutex
	// reading is what NATS's clock said at readAt, which is on this process's monotonic clock.
	reading fact.Time
	readAt  time.Time
	// askedAt is when NATS was last asked, and head is the bucket's last sequence then.
	askedAt time.Time
	head    uint64
	told    fact.Time
}

func (p *present) now() fact.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.askedAt.IsZero() {
		p.told = max(p.told, p.estimate())
	}
	return p.told
}

func (p *present) estimate() fact.Time { return p.reading + fact.Time(time.Since(p.readAt)) }

func (p *present) set(info *jetstream.StreamInfo) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reading = fact.At(info.TimeStamp)
	p.readAt = time.Now()
	p.askedAt = p.readAt
	p.head = info.State.LastSeq
}

// witness moves the present up to a message that was just stored. So a replica that sees another's
// write also sees the expiry that caused it. An older message is no witness, since NATS's clock may
// have been wrong then.
func (p *present) witness(m broker.Message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	stored := fact.At(m.Arrived)
	if p.askedAt.IsZero() || m.Sequence <= p.head {
		return
	}
	// A reading that is slow to come must not take this back.
	p.told = max(p.told, stored)
	if stored > p.estimate() {
		p.reading = stored
		p.readAt = time.Now()
	}
}

// due reports whether NATS should be asked the time, and whether it ever has been.
func (p *present) due() (due, known bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	known = !p.askedAt.IsZero()
	return !known || time.Since(p.askedAt) > readingLife, known
}

// Now is the present on NATS's clock, as Read shows it. It is 0 before the first Sync or Load.
func (l *Ledger) Now() fact.Time { return l.present.now() }

// readClock asks NATS the time, if that is due. Only the first reading must succeed.
func (l *Ledger) readClock(ctx context.Context) error {
	due, known := l.present.due()
	if !due {
		return nil
	}
	info, err := l.broker.StreamInfo(ctx, l.broker.LedgerStream())
	switch {
	case err == nil:
		l.present.set(info)
	case !known:
		return err
	}
	return nil
}
