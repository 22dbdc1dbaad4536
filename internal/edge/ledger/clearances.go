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
)

// clearancePrefix is followed by a number. They count from 0, with none left out.
const clearancePrefix = "c."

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
