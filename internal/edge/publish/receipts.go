package publish

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// Receipts collects the answers to some messages.
type Receipts struct {
	stop     func()
	complete chan struct{}

	mu       sync.Mutex
	receipts []events.Receipt
	missing  int
}

// Request stores messages and asks for their receipts. Repeats are stored too, since
// one that the stream drops is never answered. Close the result.
func Request(ctx context.Context, b *broker.Broker, messages []*nats.Msg) (*Receipts, error) {
	r := newReceipts(len(messages))
	inbox, stop, err := b.Listen(r.take)
	if err != nil {
		return nil, b.Wrap("listen for receipts", err)
	}
	r.stop = stop
	for i, m := range messages {
		m.Header.Set(events.HeaderReplyTo, inbox+strconv.Itoa(i))
	}
	if err := SendAgain(ctx, b, messages); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func newReceipts(count int) *Receipts {
	r := &Receipts{
		complete: make(chan struct{}),
		receipts: make([]events.Receipt, count),
		missing:  count,
	}
	if count == 0 {
		close(r.complete)
	}
	return r
}

// take keeps the first receipt for a message. The token is that message's index.
func (r *Receipts) take(token string, body []byte) {
	var receipt events.Receipt
	i, err := strconv.Atoi(token)
	if err != nil || json.Unmarshal(body, &receipt) != nil || receipt.Outcome == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if i < 0 || i >= len(r.receipts) || r.receipts[i].Outcome != "" {
		return
	}
	r.receipts[i] = receipt
	r.missing--
	if r.missing == 0 {
		close(r.complete)
	}
}

// Wait returns the receipts, in the order of the messages. If ctx ends first, those
// that have not come have no Outcome, and the error says how many they are.
func (r *Receipts) Wait(ctx context.Context) ([]events.Receipt, error) {
	select {
	case <-r.complete:
	case <-ctx.Done():
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.missing > 0 {
		err := fmt.Errorf("%d of %d events are stored and have no receipt yet: %w",
			r.missing, len(r.receipts), ctx.Err())
		return slices.Clone(r.receipts), err
	}
	return r.receipts, nil
}

// Close stops listening.
func (r *Receipts) Close() { r.stop() }
