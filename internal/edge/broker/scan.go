package broker

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	pageMessages = 2048
	pageBytes    = 8 << 20
	readerWait   = time.Second

	// maxEarlyRequests bounds the wait for a new consumer to be known throughout a cluster.
	maxEarlyRequests = 8
)

// Span is part of a stream: the sequences from First to Last, on one subject or on all.
type Span struct {
	Stream      string
	Subject     string
	First, Last uint64
}

// Scan calls visit with the messages that a span still holds, in order, a bounded
// page at a time. It moves span.First on, so a scan that failed can be resumed.
func (b *Broker) Scan(ctx context.Context, span *Span, visit func([]Message) error) error {
	span.First = max(span.First, 1)
	if span.First > span.Last {
		return nil
	}
	reader, err := b.NewReader(ctx, span.Stream, span.Subject, span.First)
	if err != nil {
		return err
	}
	defer reader.Close()
	for span.First <= span.Last {
		// Ask for no more than the span can hold, or NATS would send a page beyond it.
		reader.batch = int(min(span.Last-span.First, pageMessages-1)) + 1
		if reader.Pending == 0 {
			// The reader's server may just be behind the others, so ask the leader.
			next, err := b.nextMessage(ctx, span.Stream, span.Subject, span.First)
			if next == nil || next.Sequence > span.Last {
				return err
			}
		}
		page, err := reader.page(ctx, span.Last)
		if err != nil {
			return b.Wrap("read the stream "+span.Stream, err)
		}
		lastRead := page[len(page)-1].Sequence
		if lastRead > span.Last {
			page = page[:len(page)-1]
		}
		if err := visit(page); err != nil {
			return err
		}
		span.First = lastRead + 1
	}
	return nil
}

// Reader reads a stream in order from some sequence on. It fails rather than skip a
// message or heal itself, so that its user always knows what it has seen.
type Reader struct {
	// Pending is how many messages followed the last one read, when that was sent.
	Pending uint64
	// Close stops the reader, and makes a waiting Next fail. It is safe from any goroutine.
	Close func()
	// Config is that of the reader's consumer.
	Config jetstream.ConsumerConfig

	puller *Puller
	// server is the one whose copy of the stream is read.
	server string
	// batch is how many messages a request asks for.
	batch     int
	delivered uint64
	early     int
}

// NewReader starts at the sequence first. A subject of "" reads all.
func (b *Broker) NewReader(
	ctx context.Context, stream, subject string, first uint64,
) (*Reader, error) {
	return b.openReader(ctx, stream, readerConfig(subject, first))
}

func readerConfig(subject string, first uint64) jetstream.ConsumerConfig {
	return jetstream.ConsumerConfig{
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       first,
		FilterSubject:     subject,
		AckPolicy:         jetstream.AckNonePolicy,
		MemoryStorage:     true,
		Replicas:          1,
		InactiveThreshold: time.Minute,
	}
}

// createReader takes the stream's own value for a setting that the server refuses.
func (b *Broker) createReader(
	ctx context.Context, stream string, config jetstream.ConsumerConfig,
) (jetstream.Consumer, error) {
	for {
		consumer, err := b.JS.CreateConsumer(ctx, stream, config)
		switch code := ErrorCode(err); {
		case code == errIdleTooLong && config.InactiveThreshold != 0:
			config.InactiveThreshold = 0
		case code == errNoTier && config.Replicas == 1:
			// The account may have only the stream's own tier.
			info, lookErr := b.StreamInfo(ctx, stream)
			if lookErr != nil || info.Config.Replicas <= 1 {
				return nil, err
			}
			config.Replicas = info.Config.Replicas
		default:
			return consumer, err
		}
	}
}

func (b *Broker) openReader(
	ctx context.Context, stream string, config jetstream.ConsumerConfig,
) (*Reader, error) {
	consumer, err := b.createReader(ctx, stream, config)
	if err != nil {
		return nil, b.Wrap("read the stream "+stream, err)
	}
	info := consumer.CachedInfo()
	puller, err := b.NewPuller(stream, info.Name, pageMessages)
	if err != nil {
		return nil, err
	}
	stop := sync.OnceFunc(func() {
		puller.Close()
		// This waits for no answer. If it fails, the server removes the idle consumer by itself.
		deletion := b.APISubject("CONSUMER.DELETE." + stream + "." + info.Name)
		_ = b.Conn.PublishRequest(deletion, b.Conn.NewInbox(), nil)
	})
	return &Reader{
		Pending: info.NumPending,
		Close:   stop,
		Config:  info.Config,
		puller:  puller,
		server:  leaderOf(info.Cluster),
		batch:   pageMessages,
	}, nil
}

// Next waits for the next message.
func (r *Reader) Next(ctx context.Context) (Message, error) {
	delivery, err := r.puller.Next(ctx)
	for errors.Is(err, ErrPullEnded) || r.tooEarly(err) {
		if errors.Is(err, errNoResponder) {
			r.early++
			time.Sleep(time.Duration(r.early) * 5 * time.Millisecond)
		}
		err = r.puller.Request(r.batch, readerWait)
		if err == nil {
			delivery, err = r.puller.Next(ctx)
		}
	}
	if err != nil {
		return Message{}, err
	}
	r.delivered++
	if delivery.Count != r.delivered {
		return Message{}, errors.New("a message was lost on its way")
	}
	r.Pending = delivery.Pending
	return delivery.Message, nil
}

// tooEarly reports whether a request may have failed only because the cluster does not yet know
// the new consumer.
func (r *Reader) tooEarly(err error) bool {
	return errors.Is(err, errNoResponder) && r.delivered == 0 && r.early < maxEarlyRequests
}

// page reads at least one message, and stops after the first that is at or past last.
func (r *Reader) page(ctx context.Context, last uint64) ([]Message, error) {
	ctx, cancel := context.WithTimeout(ctx, 3*timeout)
	defer cancel()
	var page []Message
	size := 0
	for {
		message, err := r.Next(ctx)
		if err != nil {
			return nil, err
		}
		page = append(page, message)
		size += message.Size()
		full := len(page) == pageMessages || size >= pageBytes
		if full || r.Pending == 0 || message.Sequence >= last {
			return page, nil
		}
	}
}
