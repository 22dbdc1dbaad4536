package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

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
	expected := jetstream.WithExpectLastSequencePerSubject(w.Revision)
	_, err := l.broker.JS.PublishMsg(ctx, l.deletion(w.Key), expected)
	return UnlessConflict(l.writeError(err))
}

func (l *Ledger) deletion(key string) *nats.Msg {
	return &nats.Msg{Subject: l.prefix + key, Header: nats.Header{operationHeader: {"DEL"}}}
}

// Record is this process's side of a Write. One that is never cleared stays open.
type Record struct {
	ledger *Ledger
	slot   int
	name   string
}

// NewRecord takes a key for a record. Keys are used again, since NATS keeps a marker for each.
func (l *Ledger) NewRecord() *Record {
	l.slotMu.Lock()
	defer l.slotMu.Unlock()
	if last := len(l.freeSlots) - 1; last >= 0 {
		slot := l.freeSlots[last]
		l.freeSlots = l.freeSlots[:last]
		return &Record{ledger: l, name: nuid.Next(), slot: slot}
	}
	l.slots++
	return &Record{ledger: l, name: nuid.Next(), slot: l.slots}
}

func (r *Record) key() string { return writePrefix + r.ledger.ID + "." + strconv.Itoa(r.slot) }

func (r *Record) encode(attempts []Attempt) ([]byte, error) {
	lines := make([]string, len(attempts))
	for i, attempt := range attempts {
		lines[i] = attempt.State + " " + attempt.Key.String()
	}
	return json.Marshal(writeJSON{Name: r.name, Attempts: lines})
}

// Store replaces the record's attempts. None may be sent to OpenFGA before it returns.
func (r *Record) Store(ctx context.Context, attempts []Attempt) error {
	value, err := r.encode(attempts)
	if err != nil {
		return fmt.Errorf("encode a write's record: %w", err)
	}
	_, err = r.ledger.broker.JS.Publish(ctx, r.ledger.prefix+r.key(), value)
	return r.ledger.writeError(err)
}

// Clear closes the record, once every attempt was answered and announced. It does
// not wait: a record that stays open costs a few reads and nothing else.
func (r *Record) Clear() {
	l := r.ledger
	if l.broker.Conn.PublishMsg(l.deletion(r.key())) != nil {
		return
	}
	l.slotMu.Lock()
	defer l.slotMu.Unlock()
	l.freeSlots = append(l.freeSlots, r.slot)
}
