package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Attempt is a state that a write may put a tuple in.
type Attempt struct {
	Key tuple.Key
	// State is "-" for absent and "+" for present, followed by a digest of any condition.
	State string
}

// AttemptOf describes a change.
func AttemptOf(change tuple.Change) Attempt {
	switch {
	case !change.Present:
		return Attempt{Key: change.Key, State: "-"}
	case change.Condition == "":
		return Attempt{Key: change.Key, State: "+"}
	}
	sum := sha256.Sum256([]byte(change.Condition))
	return Attempt{Key: change.Key, State: "+" + hex.EncodeToString(sum[:8])}
}

// Write is the record of changes that were sent to OpenFGA, or are about to be, and
// that nobody has confirmed. Any of them may still land.
type Write struct {
	Key      string
	Revision uint64
	// Age is how long ago this process saw the record change.
	Age time.Duration

	value []byte
}

func (e entry) write(key string) Write {
	return Write{Key: key, Revision: e.revision, Age: time.Since(e.seen), value: e.value}
}

// writeJSON is a record as it is stored. As long as Name stays the same, attempts are only ever
// added at the end.
type writeJSON struct {
	Name     string   `json:"name"`
	Attempts []string `json:"attempts"`
}

// Attempts decodes the record.
func (w Write) Attempts() []Attempt {
	_, attempts := w.Decode()
	return attempts
}

// Decode is Attempts, with the record's name. The name is the same each time that one record is
// stored, and is new when its key is used for another.
func (w Write) Decode() (name string, _ []Attempt) {
	var stored writeJSON
	// A damaged record names nothing to look at, and expires.
	_ = json.Unmarshal(w.value, &stored)
	attempts := make([]Attempt, 0, len(stored.Attempts))
	for _, line := range stored.Attempts {
		parts := strings.SplitN(line, " ", 4)
		if len(parts) != 4 {
			continue
		}
		key := tuple.Key{User: parts[1], Relation: parts[2], Object: parts[3]}
		attempts = append(attempts, Attempt{Key: key, State: parts[0]})
	}
	return stored.Name, attempts
}

// Writes returns the open records of every process.
func (l *Ledger) Writes() []Write {
	l.mu.RLock()
	defer l.mu.RUnlock()
	var writes []Write
	for key, e := range l.writes {
		writes = append(writes, e.write(key))
	}
	return writes
}

// OnWrite has each record passed to notify as it arrives. Nil stops that.
func (l *Ledger) OnWrite(notify func(Write)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.onWrite = notify
}

// Expire closes a record whose changes can no longer land, unless it has changed.
func (l *Ledger) Expire(ctx context.Context, w Write) error {
	_, err := l.broker.Store(ctx, expecting(w.Revision, l.deletion(w.Key)))
	return UnlessConflict(l.writeError(err))
}

func (l *Ledger) deletion(key string) *nats.Msg {
	return &nats.Msg{Subject: l.putPrefix + key, Header: nats.Header{operationHeader: {"DEL"}}}
}
