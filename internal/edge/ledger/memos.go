package ledger

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

const (
	// aloneAfter is several of the intervals at which a replica catches up.
	aloneAfter = 5 * time.Second
	// memoLife bounds the memos that pile up behind an event which is never finished.
	memoLife = time.Hour
)

// indexMemo adds a memo to l.memos, or removes one that is empty. The caller holds l.mu.
func (l *Ledger) indexMemo(key string, e entry) {
	number, _, _ := strings.Cut(strings.TrimPrefix(key, memoPrefix), ".")
	sequence, _ := strconv.ParseUint(number, 10, 64) // A damaged key counts as 0, and is dropped.
	if l.memos[sequence] == nil {
		l.memos[sequence] = map[string]entry{}
	}
	l.memos[sequence][key] = e
	if len(e.value) == 0 {
		delete(l.memos[sequence], key)
	}
	if len(l.memos[sequence]) == 0 {
		delete(l.memos, sequence)
	}
}

// Alone reports whether no other process has lately used the ledger.
func (l *Ledger) Alone() bool {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return time.Since(l.othersSeen) > aloneAfter
}

// LeaveMemo stores something about an event for whichever replica will answer it. One that is
// too large for NATS is left out, and the event is then answered as a duplicate is.
func (l *Ledger) LeaveMemo(ctx context.Context, sequence uint64, value []byte) error {
	key := memoPrefix + strconv.FormatUint(sequence, 10) + "." + l.ID
	err := l.overwrite(ctx, key, value)
	if broker.IsTooLarge(err) {
		return nil
	}
	return err
}

// Memos returns what has been left about an event.
func (l *Ledger) Memos(sequence uint64) (values [][]byte) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	for _, e := range l.memos[sequence] {
		values = append(values, e.value)
	}
	return values
}

// DropMemos removes the memos of the events up to a sequence, and any that are old.
func (l *Ledger) DropMemos(finished uint64) error {
	var keys []string
	l.mu.RLock()
	for sequence, memos := range l.memos {
		for key, e := range memos {
			if sequence <= finished || time.Since(e.seen) > memoLife {
				keys = append(keys, key)
			}
		}
	}
	l.mu.RUnlock()
	for _, key := range keys {
		if err := l.broker.Conn.PublishMsg(l.deletion(key)); err != nil {
			return l.writeError(err)
		}
	}
	return nil
}
