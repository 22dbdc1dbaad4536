package ledger

import (
	"context"
	"strconv"
	"strings"
	"time"
)

const (
	// companyWithin is several of the intervals at which a replica catches up.
	companyWithin = 5 * time.Second
	// memoLife bounds the memos that pile up behind an event which is never finished.
	memoLife = time.Hour
)

func (l *Ledger) noteMemo(key string, e entry) {
	if strings.HasPrefix(key, syncPrefix) && key != syncPrefix+l.ID {
		l.company = e.seen
	}
	rest, isMemo := strings.CutPrefix(key, memoPrefix)
	if !isMemo {
		return
	}
	number, _, _ := strings.Cut(rest, ".")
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
	return time.Since(l.company) > companyWithin
}

// LeaveMemo stores something about an event for whichever replica will answer it.
func (l *Ledger) LeaveMemo(ctx context.Context, sequence uint64, value []byte) error {
	key := memoPrefix + strconv.FormatUint(sequence, 10) + "." + l.ID
	_, err := l.broker.JS.Publish(ctx, l.prefix+key, value)
	return l.writeError(err)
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

// DropMemos removes those of the events up to a sequence, and any that are old.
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
