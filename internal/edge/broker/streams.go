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
		return fmt.Errorf("TUPLESYNC_RETENTION is %s, so a short outage would lose events: use at least %s, or 0s to keep them", t.Retention, minRetention)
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
		{Name: b.EventStream(), Subjects: []string{b.EventSubject(">")}, MaxAge: t.Retention, Discard: jetstream.DiscardNew},
		{Name: b.DeadLetterStream(), Subjects: []string{b.DeadLetterSubject()}, Discard: jetstream.DiscardNew},
		{Name: b.BustStream(), Subjects: []string{b.BustSubject()}, MaxAge: t.BustRetention},
	}
	for _, wanted := range streams {
		wanted.Replicas = t.Replicas
		if err := b.ensure(ctx, wanted, func() error { return b.createStream(ctx, wanted) }); err != nil {
			return err
		}
	}
	ledger := jetstream.StreamConfig{Name: b.LedgerStream(), Subjects: []string{"$KV." + b.LedgerBucket() + ".>"}}
	return b.ensure(ctx, ledger, func() error {
		_, err := b.JS.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: b.LedgerBucket(), Replicas: t.Replicas})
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
		Name: b.JournalStream(), Subjects: []string{b.JournalSubject(">")},
		Discard: jetstream.DiscardNew, AllowRollup: true, Replicas: events.Config.Replicas,
	}
	if events.Config.MaxBytes > 0 {
		// The account may require a limit.
		config.MaxBytes = min(events.Config.MaxBytes, journalBytes)
	}
	stream, err := b.JS.CreateStream(ctx, config)
	if err != nil {
		return nil, b.Wrap("create the stream "+config.Name, err)
	}
	return stream.CachedInfo(), nil
}

func (b *Broker) createStream(ctx context.Context, config jetstream.StreamConfig) error {
	_, err := b.JS.CreateStream(ctx, config)
	return err
}

// JetStream's codes for a stream that can never be created as asked.
const (
	errSubjectsOverlap      jetstream.ErrorCode = 10065
	errReplicasNotSupported jetstream.ErrorCode = 10074
)

func (b *Broker) ensure(ctx context.Context, wanted jetstream.StreamConfig, create func() error) error {
	stream, err := b.JS.Stream(ctx, wanted.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		switch err = create(); ErrorCode(err) {
		case errSubjectsOverlap:
			return retry.Terminal(fmt.Errorf("another stream takes the subject %s, which %s needs: remove it there, or set TUPLESYNC_NAMESPACE", wanted.Subjects[0], wanted.Name))
		case errReplicasNotSupported:
			return retry.Terminal(errors.New("this NATS is not a cluster: set TUPLESYNC_STREAM_REPLICAS to 1"))
		default:
			return b.Wrap("create the stream "+wanted.Name, err)
		}
	}
	if err != nil {
		return b.Wrap("look up the stream "+wanted.Name, err)
	}
	if problem := b.streamProblem(stream.CachedInfo().Config, wanted.Subjects[0]); problem != "" {
		return retry.Terminal(fmt.Errorf("the stream %s %s", wanted.Name, problem))
	}
	return nil
}

// ErrorCode returns JetStream's code for an error, or 0.
func ErrorCode(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

// errSequenceInFlight is what a cluster says instead of "wrong last sequence" while the other write is still being agreed.
const errSequenceInFlight jetstream.ErrorCode = 10164

// IsConflict reports whether a compare-and-set lost.
func IsConflict(err error) bool {
	code := ErrorCode(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == errSequenceInFlight
}

func (b *Broker) streamProblem(c jetstream.StreamConfig, subject string) string {
	isLedger, isBusts := c.Name == b.LedgerStream(), c.Name == b.BustStream()
	takesSubject := slices.Contains(c.Subjects, subject) || (c.Name == b.EventStream() && slices.Contains(c.Subjects, b.EventSubject("*")))
	switch {
	case !takesSubject:
		return "does not take the subject " + subject + ": add it"
	case c.Sealed || c.NoAck:
		return "is sealed or sends no acks, so nothing can be stored safely: recreate it without"
	case c.Retention != jetstream.LimitsPolicy:
		return fmt.Sprintf("has the retention %s, which would lose messages once they are read, or while nobody reads: recreate it with limits retention", c.Retention)
	case isBusts:
		// A listener that finds a gap drops its whole cache, so busts may be lost.
		return ""
	case c.Storage != jetstream.FileStorage:
		return "is kept in memory, which would lose it in a restart: recreate it with file storage"
	case c.Discard == jetstream.DiscardOld && (c.MaxMsgs > 0 || c.MaxBytes > 0):
		return "discards old messages when it is full, which would lose them unread: set its discard policy to new"
	case isLedger && c.MaxAge > 0:
		return "has a TTL, which would lose revocations and let old grants return: set it to 0"
	case isLedger:
		return ""
	case c.MaxMsgsPerSubject > 0 && !c.DiscardNewPerSubject:
		return "limits the messages of each subject, which would lose them unread: set that limit to -1"
	case c.AllowRollup:
		return "allows roll-ups, so any publisher could make it lose messages: turn that off"
	}
	return ""
}
