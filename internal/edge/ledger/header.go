package ledger

import (
	"context"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// A ledger starts in FirstFormat, which every release reads. It is raised only by the first event
// that needs a later one, so that until then earlier releases can work beside this one.
//
//	2  events in every form, and clearances
//	3  sets of grants, lists in parts, expiries, suspensions, and public/TYPE
const (
	FirstFormat = 1
	// Format is the latest that this build reads and writes.
	Format = 3
)

// Header describes the ledger as a whole. Its Format is 0 in an empty bucket.
type Header struct {
	Format  int    `json:"format"`
	StoreID string `json:"store_id"`
	// Built is set once the stream has been folded in. Until then, nothing may be written to
	// the store.
	Built bool `json:"built"`
	// Refold is set from when a lost or restored ledger gets its format back, until the whole
	// stream has been folded under it.
	Refold bool `json:"refold,omitzero"`
	// Gap says which events the ledger never saw. While it is set, nothing is repaired.
	Gap string `json:"gap,omitempty"`
	// Rules is the text of the rules that every replica uses, whatever it was started with.
	Rules string `json:"rules"`
	// Former and KeepFormer are set during a change of rules, as in projection.View.
	Former     []string `json:"former,omitempty"`
	KeepFormer bool     `json:"keep_former,omitzero"`

	revision uint64
}

// CheckFormat refuses a format that is later than this build.
func CheckFormat(format int) error {
	if format <= Format {
		return nil
	}
	return retry.Terminal(fmt.Errorf(
		"the ledger has format %d, and this tuplesync knows formats up to %d: upgrade it",
		format, Format))
}

func decodeHeader(value []byte) (Header, error) {
	// The format is read alone first, since the rest of a newer header may not decode.
	var version struct {
		Format int `json:"format"`
	}
	if json.Unmarshal(value, &version) == nil && version.Format > Format {
		return Header{}, CheckFormat(version.Format)
	}
	var header Header
	if err := json.Unmarshal(value, &header); err != nil {
		return Header{}, damaged(headerKey, err)
	}
	return header, nil
}

func (l *Ledger) applyHeader(m broker.Message) error {
	header, err := decodeHeader(m.Body)
	if err != nil {
		return err
	}
	header.revision = m.Sequence
	stage, err := header.Stage().parse()
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	storeChanged := l.header.Format != 0 && l.header.StoreID != header.StoreID
	if storeChanged && l.movingTo != header.StoreID {
		return retry.Terminal(ErrReplaced)
	}
	l.header = header
	l.view.Rules = stage.Rules
	l.view.Former = stage.Former
	l.view.KeepFormer = header.KeepFormer
	l.version.Add(1)
	return nil
}

// Header returns the header as the index has it.
func (l *Ledger) Header() Header {
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.header
}

// ReadHeader reads the header without loading the ledger. Its Format is 0 where there is none.
func ReadHeader(ctx context.Context, b *broker.Broker) (Header, error) {
	last, err := lastMessage(ctx, b, headerKey)
	if last == nil {
		return Header{}, err
	}
	return decodeHeader(last.Body)
}

// UpdateHeader changes the header, by compare-and-set. It calls change again after each lost race.
func (l *Ledger) UpdateHeader(ctx context.Context, change func(*Header)) error {
	if err := l.Sync(ctx); err != nil {
		return err
	}
	for {
		header := l.Header()
		change(&header)
		value, err := json.Marshal(header)
		if err != nil {
			return fmt.Errorf("encode the ledger's header: %w", err)
		}
		_, putErr := l.put(ctx, headerKey, value, header.revision)
		if putErr != nil && !errors.Is(putErr, ErrConflict) {
			return putErr
		}
		syncErr := l.Sync(ctx)
		// Trying again helps only if the index now has the header that won.
		tryAgain := putErr != nil && syncErr == nil && l.Header().revision != header.revision
		if !tryAgain {
			return errors.Join(syncErr, putErr)
		}
	}
}

// Claim makes an empty bucket the ledger of a store, and refuses the ledger of another.
func (l *Ledger) Claim(ctx context.Context, storeID string, r *rules.Rules) error {
	if l.Header().Format == 0 {
		err := l.UpdateHeader(ctx, func(h *Header) {
			// Another process may have claimed it meanwhile.
			if h.Format == 0 {
				h.Format = FirstFormat
				h.StoreID = storeID
				h.Rules = r.Text
			}
		})
		if err != nil {
			return err
		}
	}
	return l.Header().CheckStore(storeID)
}

// MoveTo makes the ledger another store's. Every other handle on it then fails with ErrReplaced.
func (l *Ledger) MoveTo(ctx context.Context, storeID string) error {
	l.mu.Lock()
	l.movingTo = storeID
	l.mu.Unlock()
	return l.UpdateHeader(ctx, func(h *Header) { h.StoreID = storeID })
}

// CheckStore refuses a store other than the ledger's own.
func (h Header) CheckStore(storeID string) error {
	if h.Format == 0 || h.StoreID == storeID {
		return nil
	}
	return retry.Terminal(fmt.Errorf(
		"the ledger belongs to the store %s, not to %s: "+
			"set OPENFGA_STORE_ID=%[1]s, or another TUPLESYNC_NAMESPACE; "+
			"`tuplesync replay --new-store` plans a move to %[2]s",
		h.StoreID, storeID))
}
