package ledger

import (
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// entry is the value of any key other than a live fact, a stage or the header. One that is empty
// is a marker.
type entry struct {
	value    []byte
	revision uint64
	// stored is on NATS's clock.
	stored time.Time
	// seen is on this process's clock, so ages do not depend on the servers' clocks.
	seen time.Time
}

func (l *Ledger) applyEntry(key string, m broker.Message) {
	e := entry{value: m.Body, revision: m.Sequence, stored: m.Arrived, seen: time.Now()}
	isOpenRecord := strings.HasPrefix(key, writePrefix) && len(e.value) > 0

	l.mu.Lock()
	l.entries[key] = e
	switch {
	case isOpenRecord:
		l.writes[key] = e
	case strings.HasPrefix(key, writePrefix):
		delete(l.writes, key)
	case strings.HasPrefix(key, memoPrefix):
		l.indexMemo(key, e)
	case strings.HasPrefix(key, syncPrefix) && key != syncPrefix+l.ID:
		l.othersSeen = e.seen
	}
	onWrite := l.onWrite
	l.mu.Unlock()

	if onWrite != nil && isOpenRecord {
		onWrite(e.write(key))
	}
}

// forget drops the entry of a key that was purged, unless the key has been written since.
func (l *Ledger) forget(key string, revision uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.entries[key].revision == revision {
		delete(l.entries, key)
	}
}
