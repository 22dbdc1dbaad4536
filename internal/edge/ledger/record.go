package ledger

import (
	"context"
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nuid"
)

// Record is this process's side of a Write. One that is never cleared stays open.
//
// A record that is too large for one message is stored in parts. Each is a Write of its own.
type Record struct {
	ledger *Ledger
	parts  []recordPart
	// room is the size that the parts were cut to.
	room int
}

type recordPart struct {
	slot int
	name string
}

// NewRecord returns a record that takes its keys when it is stored.
func (l *Ledger) NewRecord() *Record { return &Record{ledger: l} }

// Store replaces the record's attempts, to which a caller may only add at the end. None may be sent
// to OpenFGA before it returns.
func (r *Record) Store(ctx context.Context, attempts []Attempt) error {
	l := r.ledger
	values, err := r.encode(attempts, l.broker.Room(l.broker.LedgerStream()))
	if err != nil {
		return fmt.Errorf("encode a write's record: %w", err)
	}
	for i, value := range values {
		if err := l.overwrite(ctx, l.recordKey(r.parts[i].slot), value); err != nil {
			return err
		}
	}
	return nil
}

// encode returns the value of each part. It fills one before it starts the next, so that a later
// call moves no attempt to another part.
func (r *Record) encode(attempts []Attempt, room int) (values [][]byte, err error) {
	if room != r.room {
		// Attempts would move. The parts so far stay open, like those of a writer that died.
		r.parts = nil
		r.room = room
	}
	lines := make([]string, len(attempts))
	for i, attempt := range attempts {
		lines[i] = attempt.State + " " + attempt.Key.String()
	}
	for len(lines) > 0 {
		if len(values) == len(r.parts) {
			r.parts = append(r.parts, recordPart{slot: r.ledger.takeSlot(), name: nuid.Next()})
		}
		value, count, err := encodePart(r.parts[len(values)].name, lines, room)
		if err != nil {
			return nil, err
		}
		values = append(values, value)
		lines = lines[count:]
	}
	return values, nil
}

// encodePart takes as many of the first lines as fit, and at least one.
func encodePart(name string, lines []string, room int) (value []byte, count int, err error) {
	value, err = json.Marshal(writeJSON{Name: name, Attempts: lines})
	if err != nil || len(value) <= room {
		return value, len(lines), err
	}
	size := len(value)
	for count = len(lines); count > 1 && size > room; count-- {
		last, _ := json.Marshal(lines[count-1]) // It was encoded just now.
		size -= len(last) + len(",")
	}
	value, err = json.Marshal(writeJSON{Name: name, Attempts: lines[:count]})
	return value, count, err
}

// Clear closes the record, once every attempt was answered and announced. It does
// not wait: a record that stays open costs a few reads and nothing else.
func (r *Record) Clear() {
	l := r.ledger
	for _, part := range r.parts {
		if l.broker.Conn.PublishMsg(l.deletion(l.recordKey(part.slot))) == nil {
			l.freeSlot(part.slot)
		}
	}
}

func (l *Ledger) recordKey(slot int) string { return writePrefix + l.ID + "." + strconv.Itoa(slot) }

// takeSlot uses a key again where it can, since NATS keeps a marker for each.
func (l *Ledger) takeSlot() int {
	l.slotMu.Lock()
	defer l.slotMu.Unlock()
	if last := len(l.freeSlots) - 1; last >= 0 {
		slot := l.freeSlots[last]
		l.freeSlots = l.freeSlots[:last]
		return slot
	}
	l.slots++
	return l.slots
}

func (l *Ledger) freeSlot(slot int) {
	l.slotMu.Lock()
	defer l.slotMu.Unlock()
	l.freeSlots = append(l.freeSlots, slot)
}
