package ledger

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// clearancePrefix is followed by a number. They count from 0, with none left out.
const clearancePrefix = "c."

// JournalClearances ends the subject under which the journal has a copy of each clearance.
const JournalClearances = "formats"

// Clearance names messages that may be read under a format after the first, since no worker of an
// earlier one has rejected them. Any other such message stays rejected.
type Clearance struct {
	Format int `json:"format"`
	// After and Since are set in an open clearance, which has every message that is later than
	// either. The time holds where a stream is recreated, and its sequences start again.
	After uint64    `json:"after,omitzero"`
	Since time.Time `json:"since,omitzero"`
	// Messages has the fingerprints of some that were under way when the format was raised.
	Messages []string `json:"messages,omitempty"`
	// Lost is set on one that names nothing, and stands for those that were lost.
	Lost bool `json:"lost,omitzero"`
}

// IsOpen reports whether the clearance has the messages that are yet to come.
func (c Clearance) IsOpen() bool { return !c.Since.IsZero() }

// Same reports whether two clearances are one.
func (c Clearance) Same(other Clearance) bool {
	return c.Format == other.Format && c.After == other.After && c.Since.Equal(other.Since) &&
		c.Lost == other.Lost && slices.Equal(c.Messages, other.Messages)
}

func clearanceKey(number int) string { return clearancePrefix + strconv.Itoa(number) }

// storedClearance returns nil past the last one.
func (l *Ledger) storedClearance(number int) []byte {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.entries[clearanceKey(number)].value
}

// Clearances yields the oldest first. It decodes each only when it is asked for, since the first
// is open and serves nearly every message.
func (l *Ledger) Clearances() iter.Seq2[Clearance, error] {
	return func(yield func(Clearance, error) bool) {
		for number := 0; len(l.storedClearance(number)) > 0; number++ {
			var clearance Clearance
			err := json.Unmarshal(l.storedClearance(number), &clearance)
			if err != nil {
				err = damaged(clearanceKey(number), err)
			}
			if !yield(clearance, err) {
				return
			}
		}
	}
}

// Clear adds a clearance, unless the ledger has it.
func (l *Ledger) Clear(ctx context.Context, clearance Clearance) error {
	value, err := json.Marshal(clearance)
	if err != nil {
		return fmt.Errorf("encode a clearance: %w", err)
	}
	for number := 0; ; number++ {
		if len(l.storedClearance(number)) == 0 {
			_, err := l.put(ctx, clearanceKey(number), value, 0)
			if err := UnlessConflict(err); err != nil {
				return err
			}
			if err := l.Sync(ctx); err != nil {
				return err
			}
		}
		switch stored := l.storedClearance(number); {
		case len(stored) == 0:
			// The write that won may still be on its way, so the caller should try again.
			return ErrConflict
		case bytes.Equal(stored, value):
			return nil
		}
	}
}

// WasCleared reports whether a clearance names a message. It does not load the ledger, and asks the
// journal too, since either may be lost.
func WasCleared(ctx context.Context, b *broker.Broker, fingerprint string) (bool, error) {
	stored, err := journaledClearances(ctx, b)
	if err != nil {
		return false, err
	}
	for number := 0; ; number++ {
		last, err := lastMessage(ctx, b, clearanceKey(number))
		if err != nil {
			return false, err
		}
		if last == nil || len(last.Body) == 0 {
			break
		}
		stored = append(stored, *last)
	}
	for _, m := range stored {
		var clearance Clearance
		if err := json.Unmarshal(m.Body, &clearance); err != nil {
			return false, fmt.Errorf("the clearance on %s is damaged: %w", m.Subject, err)
		}
		if slices.Contains(clearance.Messages, fingerprint) {
			return true, nil
		}
	}
	return false, nil
}

func journaledClearances(ctx context.Context, b *broker.Broker) (all []broker.Message, err error) {
	span := &broker.Span{Stream: b.JournalStream(), Subject: b.JournalSubject(JournalClearances)}
	last, err := b.LastMessage(ctx, span.Stream, span.Subject)
	if last == nil {
		return nil, err
	}
	span.Last = last.Sequence
	err = b.Scan(ctx, span, func(page []broker.Message) error {
		all = append(all, page...)
		return nil
	})
	return all, err
}
