package broker

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// pullGrace is how long a request may stay silent after it has expired. The server ends every
	// request with a status, so a longer silence means that the connection or consumer is dead.
	pullGrace = 1500 * time.Millisecond
	// statusRoom is the room in a puller's channel for statuses, beside a full batch.
	statusRoom = 16
	// exceedsBytes is in the status of a request that has no room for the next message.
	exceedsBytes = "Exceeds MaxBytes"
)

// ErrPullEnded says that a request has brought all that it will.
var ErrPullEnded = errors.New("the pull request has ended")

// errNoResponder says that no server listens for the consumer.
var errNoResponder = errors.New("NATS ended the request with 503")

// Delivery is a message from a consumer.
type Delivery struct {
	Message
	// Raw acknowledges it.
	Raw *nats.Msg
	// Count numbers the consumer's deliveries, from 1.
	Count uint64
	// Pending is how many messages follow this one.
	Pending     uint64
	Redelivered bool
}

// Puller takes messages from a pull consumer, one request at a time.
//
// The client library's own pullers mistake any empty message with a Status header for a status
// from the server, and drop it unacknowledged. Any publisher can store such a message, and would
// so block the stream for good. A Puller tells the two apart by the reply subject.
type Puller struct {
	// Close stops the puller, and makes a waiting Next fail. It is safe from any goroutine.
	Close func()

	broker         *Broker
	subject, inbox string
	inbound        chan *nats.Msg
	closed         chan struct{}
	silence        *time.Timer

	// requests counts those made. Each has its own inbox, so a late status cannot end the next.
	requests int
	// left is how many messages the present request may still bring, until ends.
	left int
	ends time.Time
	// brought is set once the present request has brought a message.
	brought bool
	// reconnects is how often the connection had been made again at that request.
	reconnects uint64

	limits pullLimits
	// oversized is set when the next message alone is past the bytes that a request asks for.
	oversized bool
}

// NewPuller takes up to maxBatch messages a request.
func (b *Broker) NewPuller(stream, consumer string, maxBatch int) (*Puller, error) {
	p := &Puller{
		broker:  b,
		subject: b.APISubject("CONSUMER.MSG.NEXT." + stream + "." + consumer),
		limits:  noPullLimits,
		inbox:   b.Conn.NewInbox() + ".",
		inbound: make(chan *nats.Msg, maxBatch+statusRoom),
		closed:  make(chan struct{}),
		silence: time.NewTimer(0),
	}
	subscription, err := b.Conn.ChanSubscribe(p.inbox+"*", p.inbound)
	if err != nil {
		return nil, b.Wrap("read the stream "+stream, err)
	}
	p.Close = sync.OnceFunc(func() {
		_ = subscription.Unsubscribe() // It fails only on a connection that is closed already.
		close(p.closed)
	})
	return p, nil
}

// Request asks for up to count messages, as they come during wait. It asks for less where the
// server allows less.
func (p *Puller) Request(count int, wait time.Duration) error {
	count = min(count, p.limits.batch)
	wait = min(wait, p.limits.wait)
	p.reconnects = p.broker.Conn.Stats().Reconnects
	maxBytes := min(p.broker.budget.bytes(p.reconnects), p.limits.bytes)
	if p.oversized {
		// A request that names no bytes is held to none.
		count = 1
		maxBytes = 0
	}
	p.requests++
	p.left = count
	p.ends = time.Now().Add(wait)
	p.brought = false
	p.oversized = false
	body := fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"expires":%d}`,
		count, maxBytes, wait.Nanoseconds())
	return p.broker.Conn.PublishRequest(p.subject, p.inbox+strconv.Itoa(p.requests), body)
}

// Next returns the next message of the request, or ErrPullEnded.
func (p *Puller) Next(ctx context.Context) (Delivery, error) {
	for p.left > 0 {
		msg, err := p.receive(ctx)
		if err != nil {
			return Delivery{}, err
		}
		if meta, err := msg.Metadata(); err == nil {
			p.left--
			p.brought = true
			return newDelivery(msg, meta), nil
		}
		if msg.Subject != p.inbox+strconv.Itoa(p.requests) {
			continue // It is the status of an earlier request.
		}
		p.left = 0
		description := msg.Header.Get("Description")
		p.oversized = !p.brought && strings.Contains(description, exceedsBytes)
		if p.limits.learn(description) {
			break
		}
		if err := statusError(msg.Header); err != nil {
			return Delivery{}, err
		}
	}
	return Delivery{}, ErrPullEnded
}

// HasNext reports whether a message or a status has come that Next has not taken.
func (p *Puller) HasNext() bool { return len(p.inbound) > 0 }

func newDelivery(msg *nats.Msg, meta *nats.MsgMetadata) Delivery {
	return Delivery{
		Message: Message{
			Subject:  msg.Subject,
			Header:   msg.Header,
			Body:     msg.Data,
			Sequence: meta.Sequence.Stream,
			Arrived:  meta.Timestamp,
		},
		Raw:         msg,
		Count:       meta.Sequence.Consumer,
		Pending:     meta.NumPending,
		Redelivered: meta.NumDelivered > 1,
	}
}

// statusError returns nil for a status that ends a request in the ordinary way.
func statusError(header nats.Header) error {
	status, description := header.Get("Status"), header.Get("Description")
	switch {
	case status == "503":
		return errNoResponder
	case status == "408", // The request expired.
		strings.Contains(description, exceedsBytes),
		strings.Contains(description, "Batch Completed"):
		return nil
	}
	return fmt.Errorf("NATS ended the request with %s %s", status, description)
}

func (p *Puller) receive(ctx context.Context) (*nats.Msg, error) {
	// A message that is already here needs no timer.
	select {
	case <-p.closed:
		return nil, nats.ErrBadSubscription
	case msg := <-p.inbound:
		return msg, nil
	default:
	}
	p.silence.Reset(max(time.Until(p.ends), 0) + pullGrace)
	select {
	case msg := <-p.inbound:
		return msg, nil
	case <-p.silence.C:
		return nil, p.timeoutError()
	case <-p.closed:
		return nil, nats.ErrBadSubscription
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (p *Puller) timeoutError() error {
	if p.broker.Conn.Stats().Reconnects == p.reconnects {
		return nats.ErrTimeout
	}
	return fmt.Errorf("%w, since the connection was lost: "+
		"if the server logs a slow consumer, raise its max_pending", nats.ErrTimeout)
}
