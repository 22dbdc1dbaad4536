package ledger

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

const (
	// watchPatience is how long a reader may be silent while something waits on it.
	watchPatience = 2 * time.Second
	reopenWait    = 200 * time.Millisecond
)

// watch tracks how much of the bucket the index holds.
type watch struct {
	stop func()
	// wrap adds to an error what the server has said apart from it.
	wrap func(doing string, err error) error

	mu sync.Mutex
	// read is the last sequence that was applied.
	read uint64
	// whole is the last sequence at which the index equalled the bucket. A gap in the sequences is
	// a value that was overwritten before it was sent. After one, the index may lack that key
	// until the reader has nothing left.
	whole uint64
	// failure is the terminal error that ended the watch.
	failure error
	// unopened is why there is no reader, or nil.
	unopened error
	// waiters has the sequence that each waits for. Its channel is closed to wake it.
	waiters map[chan struct{}]uint64
	reader  *broker.Reader
}

func (l *Ledger) startWatch() {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	l.watch.waiters = map[chan struct{}]uint64{}
	l.watch.wrap = l.broker.Wrap
	l.watch.stop = func() {
		cancel()
		<-done
	}
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			if err := l.follow(ctx); retry.IsTerminal(err) {
				l.watch.update(func(w *watch) { w.failure = err })
				return
			}
			select {
			case <-ctx.Done():
			case <-time.After(reopenWait):
			}
		}
	}()
}

// follow applies the bucket's messages until its reader fails.
func (l *Ledger) follow(ctx context.Context) error {
	w := &l.watch
	reader, err := l.broker.NewReader(ctx, l.broker.LedgerStream(), "", w.position()+1)
	w.update(func(w *watch) { w.unopened = err })
	if err != nil {
		return err
	}
	defer reader.Close()
	w.update(func(w *watch) { w.reader = reader })
	for {
		m, err := reader.Next(ctx)
		if err != nil {
			return err
		}
		if m.Sequence <= w.position() {
			continue
		}
		if err := l.apply(m); err != nil {
			return err
		}
		w.update(func(w *watch) {
			w.advance(m.Sequence, reader.Pending)
		})
	}
}

// advance notes that a message was applied, and how many follow it. The caller holds w.mu.
func (w *watch) advance(sequence, pending uint64) {
	noGap := w.whole == w.read && sequence == w.read+1
	if noGap || pending == 0 {
		w.whole = sequence
	}
	w.read = sequence
}

// update makes a change under the lock, and wakes those whose wait it ends.
func (w *watch) update(change func(*watch)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change(w)
	for woken, sequence := range w.waiters {
		if w.failure != nil || w.whole >= sequence {
			close(woken)
			delete(w.waiters, woken)
		}
	}
}

func (w *watch) position() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.read
}

func (w *watch) whySilent() error {
	w.mu.Lock()
	unopened := w.unopened
	w.mu.Unlock()
	if unopened != nil {
		return unopened
	}
	return w.wrap("read the ledger", fmt.Errorf("NATS sends nothing (%w)", nats.ErrTimeout))
}

// reach waits until the index is whole at a sequence, for as long as the reader moves.
func (w *watch) reach(ctx context.Context, sequence uint64) error {
	woken := make(chan struct{})
	w.update(func(w *watch) { w.waiters[woken] = sequence })
	before := w.position()
	for {
		var err error
		select {
		case <-woken:
			w.update(func(w *watch) { err = w.failure })
			return err
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(watchPatience):
			if now := w.position(); now > before {
				before = now
				continue
			}
			err = w.whySilent()
		}
		w.update(func(w *watch) {
			delete(w.waiters, woken)
			if w.reader != nil && ctx.Err() == nil {
				// The reader is stuck. Closing it has the watch open another.
				w.reader.Close()
			}
		})
		return err
	}
}
