package broker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

const (
	journalBytes = 16 << 20
	// sizedKey has the TUPLESYNC_STREAM_MAX_BYTES that a stream was last given.
	sizedKey = "tuplesync.max_bytes"
)

// wantedStreams are those that a worker cannot do without.
func (b *Broker) wantedStreams(t Topology) []jetstream.StreamConfig {
	streams := []jetstream.StreamConfig{
		{Name: b.EventStream(), MaxAge: t.Retention, Discard: jetstream.DiscardNew},
		{Name: b.DeadLetterStream(), Discard: jetstream.DiscardNew},
		{Name: b.BustStream(), MaxAge: t.BustRetention},
		// This is a key-value bucket as the client library makes one, but for its duplicate window.
		// The library asks for two minutes, which a server may not allow.
		{
			Name:              b.LedgerStream(),
			Discard:           jetstream.DiscardNew,
			MaxMsgsPerSubject: 1,
			AllowRollup:       true,
			AllowDirect:       true,
			DenyDelete:        true,
		},
	}
	for i := range streams {
		streams[i].Subjects = []string{b.subjectOf(streams[i].Name)}
		streams[i].Replicas = t.Replicas
		if t.MaxBytes > 0 {
			streams[i] = sized(streams[i], int64(t.MaxBytes))
		}
	}
	return streams
}

func sized(config jetstream.StreamConfig, maxBytes int64) jetstream.StreamConfig {
	metadata := map[string]string{}
	maps.Copy(metadata, config.Metadata)
	metadata[sizedKey] = strconv.FormatInt(maxBytes, 10)
	config.Metadata = metadata
	config.MaxBytes = maxBytes
	return config
}

// EnsureStreams creates the streams and the bucket. It terminally refuses a server that is too
// old, and a stream that could lose what it holds. Of one that exists it changes only the size,
// as needsResize says.
func (b *Broker) EnsureStreams(ctx context.Context, t Topology) error {
	if err := b.versionProblem().refusal(); err != nil {
		return err
	}
	for _, wanted := range b.wantedStreams(t) {
		if err := b.ensure(ctx, wanted); err != nil {
			return err
		}
	}
	return nil
}

// ensure creates a stream that is missing, and checks one that exists.
func (b *Broker) ensure(ctx context.Context, wanted jetstream.StreamConfig) error {
	info, err := b.StreamInfo(ctx, wanted.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		stream, err := b.JS.CreateStream(ctx, wanted)
		if err != nil {
			return b.setUpError("create", wanted, err)
		}
		return hostProblem(stream.CachedInfo()).refusal()
	}
	if err != nil {
		return err
	}
	if err := hostProblem(info).refusal(); err != nil {
		return err
	}
	if err := b.streamProblem(info.Config).refusal(); err != nil {
		return err
	}
	if !needsResize(info, wanted.MaxBytes) {
		return nil
	}
	_, err = b.JS.UpdateStream(ctx, sized(info.Config, wanted.MaxBytes))
	return b.setUpError("resize", wanted, err)
}

// needsResize reports whether a stream that got its size from the setting should follow a change of
// it. Only one that was never used may shrink, since NATS drops old messages to fit a lower limit.
func needsResize(info *jetstream.StreamInfo, wanted int64) bool {
	given, err := strconv.ParseInt(info.Config.Metadata[sizedKey], 10, 64)
	if err != nil || wanted == 0 || wanted == given || info.Config.MaxBytes <= 0 {
		return false
	}
	return wanted > max(given, info.Config.MaxBytes) || info.State.LastSeq == 0
}

// setUpError is terminal for a stream that can never be as asked. Nil stays nil.
func (b *Broker) setUpError(verb string, wanted jetstream.StreamConfig, err error) error {
	wrapped := b.Wrap(verb+" the stream "+wanted.Name, err)
	switch ErrorCode(err) {
	case errSubjectsOverlap:
		return retry.Terminal(fmt.Errorf(
			"another stream takes the subject %s, which %s needs: "+
				"remove it there, or set TUPLESYNC_NAMESPACE",
			wanted.Subjects[0], wanted.Name))
	case errReplicasNotSupported:
		return retry.Terminal(errors.New(
			"this NATS is not a cluster: set TUPLESYNC_STREAM_REPLICAS to 1"))
	case errTooManyStreams, errMaxBytesRequired, errStreamTooLarge, errCannotReserve, errNoTier:
		return retry.Terminal(wrapped)
	default:
		return wrapped
	}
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
		Subjects:    []string{b.subjectOf(b.JournalStream())},
		Discard:     jetstream.DiscardNew,
		AllowRollup: true,
		Replicas:    events.Config.Replicas,
		MaxBytes:    min(events.Config.MaxBytes, journalBytes),
	}
	stream, err := b.JS.CreateStream(ctx, config)
	if ErrorCode(err) == errMaxBytesRequired {
		// The event stream is older than that rule.
		config.MaxBytes = journalBytes
		stream, err = b.JS.CreateStream(ctx, config)
	}
	if err != nil {
		return nil, b.Wrap("create the stream "+config.Name, err)
	}
	return stream.CachedInfo(), nil
}
