package explain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// protocol changes when a replica of one version cannot serve a command of another.
	protocol = 1
	// maxLookups bounds one request, so that those of several askers take turns.
	maxLookups = 200
	// replyWait is how long a replica has, which includes catching up with the ledger.
	replyWait = 2 * time.Second
	// maxWaiting bounds the requests that a replica holds. The askers of others get no reply.
	maxWaiting = 64
	queueGroup = "replicas"
)

// request goes to one replica.
type request struct {
	Protocol int      `json:"protocol"`
	StoreID  string   `json:"store_id"`
	Lookups  []Lookup `json:"lookups"`
}

// reply comes in as many messages as it needs. Each begins with moreFollows or lastPiece.
type reply struct {
	Entries []Entry `json:"entries"`
	Error   string  `json:"error,omitempty"`
}

const (
	moreFollows = '+'
	lastPiece   = '.'
)

// Serve answers the commands' lookups from a loaded ledger, one request at a time, until ctx ends.
// It never fails: where it cannot answer, the commands load the ledger for themselves.
func Serve(ctx context.Context, b *broker.Broker, l *ledger.Ledger) error {
	requests := make(chan *nats.Msg, maxWaiting)
	subscription, err := b.Conn.ChanQueueSubscribe(b.QuestionSubject(), queueGroup, requests)
	if err != nil {
		return nil // The connection is closed, which the other jobs report.
	}
	defer func() { _ = subscription.Unsubscribe() }()
	for {
		select {
		case <-ctx.Done():
			return nil
		case m := <-requests:
			if broker.IsInbox(m.Reply) {
				entries, err := serve(ctx, l, m.Data)
				send(b, m.Reply, entries, err)
			}
		}
	}
}

func serve(ctx context.Context, l *ledger.Ledger, body []byte) ([]Entry, error) {
	var r request
	if json.Unmarshal(body, &r) != nil || r.Protocol != protocol || len(r.Lookups) > maxLookups {
		return nil, errors.New("it is of another version")
	}
	ctx, cancel := context.WithTimeout(ctx, replyWait)
	defer cancel()
	if err := l.Load(ctx); err != nil {
		return nil, fmt.Errorf("it has not caught up with the ledger: %w", err)
	}
	if err := l.Header().CheckStore(r.StoreID); err != nil {
		return nil, err
	}
	return Loaded{Ledger: l}.Look(ctx, r.Lookups)
}

func send(b *broker.Broker, inbox string, entries []Entry, failure error) {
	r := reply{Entries: entries}
	if failure != nil {
		r.Error = failure.Error()
	}
	body, err := json.Marshal(r)
	if err != nil {
		return
	}
	pieces := slices.Collect(slices.Chunk(body, int(b.Conn.MaxPayload())-1))
	for i, piece := range pieces {
		mark := byte(moreFollows)
		if i == len(pieces)-1 {
			mark = lastPiece
		}
		if b.Conn.Publish(inbox, append([]byte{mark}, piece...)) != nil {
			return
		}
	}
}
