package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

const (
	// minRetention is the shortest life of an event that outlasts an ordinary outage.
	minRetention = time.Hour
	minAckWait   = 500 * time.Millisecond
	maxReplicas  = 5
	journalBytes = 16 << 20
)

// Topology says how the streams and the bucket are made, where they do not exist.
type Topology struct {
	Replicas      int           `name:"stream-replicas" env:"TUPLESYNC_STREAM_REPLICAS" default:"1" help:"Copies of each stream in a NATS cluster."`
	Retention     time.Duration `name:"retention" env:"TUPLESYNC_RETENTION" default:"0s" help:"How long events are kept. 0s keeps them for ever, so that a lost ledger can be rebuilt."`
	BustRetention time.Duration `name:"bust-retention" env:"TUPLESYNC_BUST_RETENTION" default:"1h" help:"How long cache-busts are kept for listeners that resume."`
	AckWait       time.Duration `name:"ack-wait" env:"TUPLESYNC_ACK_WAIT" default:"30s" help:"How long a silent replica keeps its events before another gets them."`
}

// Check refuses settings that would lose events, or cannot work.
func (t Topology) Check() error {
	switch {
	case t.Replicas < 1 || t.Replicas > maxReplicas:
		return fmt.Errorf("TUPLESYNC_STREAM_REPLICAS is %d: use 1 to %d", t.Replicas, maxReplicas)
	case t.Retention != 0 && t.Retention < minRetention:
		return fmt.Errorf(
			"TUPLESYNC_RETENTION is %s, so a short outage would lose events: "+
				"use at least %s, or 0s to keep them",
			t.Retention, minRetention)
	case t.BustRetention < time.Second:
		return fmt.Errorf("TUPLESYNC_BUST_RETENTION is %s: use at least 1s", t.BustRetention)
	case t.AckWait < minAckWait:
		return fmt.Errorf("TUPLESYNC_ACK_WAIT is %s: use at least %s", t.AckWait, minAckWait)
	}
	return nil
}

// EnsureStreams creates the streams and the bucket. Any that exists is left as it is,
// and is refused terminally if it could lose what it holds.
func (b *Broker) EnsureStreams(ctx context.Context, t Topology) error {
	streams := []jetstream.StreamConfig{
		{
			Name:     b.EventStream(),
			Subjects: []string{b.EventSubject(">")},
			MaxAge:   t.Retention,
			Discard:  jetstream.DiscardNew,
		},
		{
			Name:     b.DeadLetterStream(),
			Subjects: []string{b.DeadLetterSubject()},
			Discard:  jetstream.DiscardNew,
		},
		{
			Name:     b.BustStream(),
			Subjects: []string{b.BustSubject()},
			MaxAge:   t.BustRetention,
		},
	}
	for _, wanted := range streams {
		wanted.Replicas = t.Replicas
		err := b.ensure(ctx, wanted.Name, wanted.Subjects[0], func() error {
			_, err := b.JS.CreateStream(ctx, wanted)
			return err
		})
		if err != nil {
			return err
		}
	}
	bucket := jetstream.KeyValueConfig{Bucket: b.LedgerBucket(), Replicas: t.Replicas}
	return b.ensure(ctx, b.LedgerStream(), "$KV."+bucket.Bucket+".>", func() error {
		_, err := b.JS.CreateKeyValue(ctx, bucket)
		return err
	})
}

// EnsureJournal creates the journal, with as many copies as the events have.
func (b *Broker) EnsureJournal(ctx context.Context) (*jetstream.StreamInfo, error) {
	info, err := b.StreamInfo(ctx, b.JournalStream())
	if !IsGone(err) {
		return info, err
	}
	events, err := b.StreamInfo(ctx, b.EventStream())
	if err != nil {
		return nil, TerminalIfGone(err)
	}
	config := jetstream.StreamConfig{
		Name:        b.JournalStream(),
		Subjects:    []string{b.JournalSubject(">")},
		Discard:     jetstream.DiscardNew,
		AllowRollup: true,
		Replicas:    events.Config.Replicas,
	}
	if events.Config.MaxBytes > 0 {
		// The account may require every stream to have a limit.
		config.MaxBytes = min(events.Config.MaxBytes, journalBytes)
	}
	stream, err := b.JS.CreateStream(ctx, config)
	if err != nil {
		return nil, b.Wrap("create the stream "+config.Name, err)
	}
	return stream.CachedInfo(), nil
}

// ensure creates a stream that is missing, and checks one that exists.
func (b *Broker) ensure(ctx context.Context, name, subject string, create func() error) error {
	stream, err := b.JS.Stream(ctx, name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return b.creationError(name, subject, create())
	}
	if err != nil {
		return b.Wrap("look up the stream "+name, err)
	}
	if problem := b.streamProblem(stream.CachedInfo().Config, subject); problem != "" {
		return retry.Terminal(fmt.Errorf("the stream %s %s", name, problem))
	}
	return nil
}

// creationError is terminal for a stream that can never be created as asked. Nil stays nil.
func (b *Broker) creationError(name, subject string, err error) error {
	switch ErrorCode(err) {
	case errSubjectsOverlap:
		return retry.Terminal(fmt.Errorf(
			"another stream takes the subject %s, which %s needs: "+
				"remove it there, or set TUPLESYNC_NAMESPACE",
			subject, name))
	case errReplicasNotSupported:
		return retry.Terminal(errors.New(
			"this NATS is not a cluster: set TUPLESYNC_STREAM_REPLICAS to 1"))
	default:
		return b.Wrap("create the stream "+name, err)
	}
}

// streamProblem says how a stream could lose what it holds, and the remedy, or returns "".
func (b *Broker) streamProblem(c jetstream.StreamConfig, subject string) string {
	isLedger := c.Name == b.LedgerStream()
	isBusts := c.Name == b.BustStream()
	// An event's type is one token, so "*" serves as well as ">".
	takesEveryType := c.Name == b.EventStream() && slices.Contains(c.Subjects, b.EventSubject("*"))
	switch {
	case !slices.Contains(c.Subjects, subject) && !takesEveryType:
		return "does not take the subject " + subject + ": add it"
	case c.Sealed || c.NoAck:
		return "is sealed or sends no acks, so nothing can be stored safely: recreate it without"
	case c.Retention != jetstream.LimitsPolicy:
		return fmt.Sprintf("has the retention %s, which would lose messages once they are read, "+
			"or while nobody reads: recreate it with limits retention", c.Retention)
	case isBusts:
		// A listener that finds a gap drops its whole cache, so busts may be lost.
		return ""
	case c.Storage != jetstream.FileStorage:
		return "is kept in memory, which would lose it in a restart: recreate it with file storage"
	case c.Discard == jetstream.DiscardOld && (c.MaxMsgs > 0 || c.MaxBytes > 0):
		return "discards old messages when it is full, which would lose them unread: " +
			"set its discard policy to new"
	case isLedger && c.MaxAge > 0:
		return "has a TTL, which would lose revocations and let old grants return: set it to 0"
	case isLedger:
		return ""
	case c.MaxMsgsPerSubject > 0 && !c.DiscardNewPerSubject:
		return "limits the messages of each subject, which would lose them unread: " +
			"set that limit to -1"
	case c.AllowRollup:
		return "allows roll-ups, so any publisher could make it lose messages: turn that off"
	}
	return ""
}
