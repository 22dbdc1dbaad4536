package explain

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// askAttempts lets a request that went to a stalled replica go to another.
const askAttempts = 3

// Remote is the Records of a command. It asks a running replica, and has the ledger loaded only
// when none answers. It is not safe for concurrent use.
type Remote struct {
	Broker  *broker.Broker
	StoreID string
	// Applied is the ledger's rules.
	Applied *rules.Rules
	// Load is called at most once, with the reason.
	Load func(ctx context.Context, why error) (*ledger.Ledger, error)

	loaded Records
}

// Rules implements Records.
func (r *Remote) Rules() *rules.Rules { return r.Applied }

// Look implements Records.
func (r *Remote) Look(ctx context.Context, lookups []Lookup) (all []Entry, err error) {
	for some := range slices.Chunk(lookups, maxLookups) {
		entries, err := r.lookUpSome(ctx, some)
		if err != nil {
			return nil, err
		}
		all = append(all, entries...)
	}
	return all, nil
}

func (r *Remote) lookUpSome(ctx context.Context, lookups []Lookup) ([]Entry, error) {
	if r.loaded != nil {
		return r.loaded.Look(ctx, lookups)
	}
	var why error
	for attempt := 0; attempt < askAttempts && !errors.Is(why, nats.ErrNoResponders); attempt++ {
		entries, err := r.ask(ctx, lookups)
		if err == nil || ctx.Err() != nil {
			return entries, err
		}
		why = err
	}
	l, err := r.Load(ctx, why)
	if err != nil {
		return nil, err
	}
	r.loaded = Loaded{Ledger: l}
	return r.loaded.Look(ctx, lookups)
}

// ask halves a request until it fits in a message.
func (r *Remote) ask(ctx context.Context, lookups []Lookup) ([]Entry, error) {
	body, err := json.Marshal(request{Protocol: protocol, StoreID: r.StoreID, Lookups: lookups})
	if err != nil {
		return nil, err
	}
	if int64(len(body)) > r.Broker.Conn.MaxPayload() && len(lookups) > 1 {
		head, err := r.ask(ctx, lookups[:len(lookups)/2])
		if err != nil {
			return nil, err
		}
		tail, err := r.ask(ctx, lookups[len(lookups)/2:])
		return append(head, tail...), err
	}
	body, err = r.exchange(ctx, body)
	if err != nil {
		return nil, err
	}
	var got reply
	if json.Unmarshal(body, &got) != nil || len(got.Entries) != len(lookups) {
		return nil, fmt.Errorf("a replica cannot answer: %s", got.Error)
	}
	return got.Entries, nil
}

func (r *Remote) exchange(ctx context.Context, question []byte) (answer []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, replyWait)
	defer cancel()
	conn := r.Broker.Conn
	pieces, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return nil, err
	}
	defer func() { _ = pieces.Unsubscribe() }()
	err = conn.PublishRequest(r.Broker.QuestionSubject(), pieces.Subject, question)
	if err != nil {
		return nil, err
	}
	for {
		piece, err := pieces.NextMsgWithContext(ctx)
		if err != nil {
			return nil, err
		}
		if len(piece.Data) == 0 {
			return nil, errors.New("a reply is empty")
		}
		answer = append(answer, piece.Data[1:]...)
		if piece.Data[0] != moreFollows {
			return answer, nil
		}
	}
}
