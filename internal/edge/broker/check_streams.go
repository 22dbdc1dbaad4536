package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
)

const (
	// nearlyFull is the part of a limit from which a stream is reported.
	nearlyFull = 0.8
	// roomForAnyFact holds a fact with the largest context that OpenFGA takes, escaped.
	roomForAnyFact = 80 << 10
	// fewConsumers is what one replica and one command may need on a stream.
	fewConsumers = 8
)

// CheckStreams holds the streams that exist against what the worker needs, and against a
// topology. It changes nothing.
func (b *Broker) CheckStreams(ctx context.Context, t Topology) ([]Finding, error) {
	var all findings
	for _, name := range b.streams() {
		info, err := b.StreamInfo(ctx, name)
		if IsGone(err) {
			continue
		}
		if err != nil {
			return all, err
		}
		all.add(hostProblem(info))
		all.add(b.streamProblem(info.Config))
		all.add(b.asyncProblem(info.Config))
		b.checkFill(&all, info)
		b.checkLimits(&all, info.Config)
		b.checkTopology(&all, info, t)
	}
	return all, nil
}

// UnsafeStream reports a stream that could lose what it holds, by its last look-up. It is for a
// change that is made after EnsureStreams.
func (b *Broker) UnsafeStream() error {
	for _, name := range b.streams() {
		config, seen := b.lastConfig(name)
		if !seen || name == b.JournalStream() {
			continue
		}
		if problem := b.streamProblem(config); problem != nil {
			return errors.New(problem.String())
		}
	}
	return nil
}

// streamProblem says how a stream could lose what it holds, or returns nil.
func (b *Broker) streamProblem(c jetstream.StreamConfig) *Finding {
	subject := b.subjectOf(c.Name)
	// An event's type is one token, so "*" serves as well as ">".
	takesEveryType := c.Name == b.EventStream() && slices.Contains(c.Subjects, b.EventSubject("*"))
	switch {
	case !slices.Contains(c.Subjects, subject) && !takesEveryType:
		return streamFault(c, "does not take the subject "+subject, "add it")
	case c.Sealed || c.NoAck:
		return streamFault(c, "is sealed or sends no acks, so nothing can be stored safely",
			"recreate it without")
	case c.Retention != jetstream.LimitsPolicy:
		return streamFault(c, "has the retention "+c.Retention.String()+
			", which would lose messages once they are read, or while nobody reads",
			"recreate it with limits retention")
	case c.Name == b.BustStream():
		// A listener that finds a gap drops its whole cache, so busts may be lost.
		return nil
	case c.Storage != jetstream.FileStorage:
		return streamFault(c, "is kept in memory, which would lose it in a restart",
			"recreate it with file storage")
	case c.Discard == jetstream.DiscardOld && (c.MaxMsgs > 0 || c.MaxBytes > 0):
		return streamFault(c, "discards old messages when it is full, which would lose them unread",
			"set its discard policy to new")
	case c.Name == b.LedgerStream():
		return ledgerProblem(c)
	case c.MaxMsgsPerSubject > 0 && !c.DiscardNewPerSubject:
		return streamFault(c, "limits the messages of each subject, which would lose them unread",
			"set that limit to -1")
	case c.AllowRollup && c.Name != b.JournalStream():
		return streamFault(c, "allows roll-ups, so any publisher could make it lose messages",
			"turn that off")
	}
	return nil
}

// asyncProblem does not stop the worker. NATS cannot change that mode, so a stream that an earlier
// release filled could then not be opened at all.
func (b *Broker) asyncProblem(c jetstream.StreamConfig) *Finding {
	if c.PersistMode != jetstream.AsyncPersistMode || c.Name == b.BustStream() {
		return nil
	}
	return streamFault(c, "sends acks before it writes, which would lose messages in a crash",
		"recreate it with the default persist_mode")
}

func ledgerProblem(c jetstream.StreamConfig) *Finding {
	switch {
	case c.MaxAge > 0:
		return streamFault(c, "has a TTL, which would lose revocations and let old grants return",
			"set it to 0")
	case c.DiscardNewPerSubject:
		return streamFault(c, "refuses a new value for a key, so a revocation could not be stored",
			"turn discard_new_per_subject off")
	case c.SubjectTransform != nil:
		return streamFault(c, "renames its keys, so a fact could not be found again",
			"remove its subject_transform")
	}
	return nil
}

func streamFault(c jetstream.StreamConfig, cause, remedy string) *Finding {
	return fatal("the stream "+c.Name+" "+cause, remedy)
}

// checkFill reports a stream that refuses messages, or soon will.
func (b *Broker) checkFill(all *findings, info *jetstream.StreamInfo) {
	c := info.Config
	if c.Discard == jetstream.DiscardOld {
		return
	}
	report := func(held uint64, limit int64, unit, remedy string) {
		part := float64(held) / float64(limit)
		if limit <= 0 || part < nearlyFull {
			return
		}
		all.add(&Finding{
			Fatal: part >= 0.99,
			Cause: fmt.Sprintf("the stream %s holds %d of its %d %s, and refuses more when full",
				c.Name, held, limit, unit),
			Remedy: remedy,
		})
	}
	report(info.State.Bytes, c.MaxBytes, "bytes",
		"raise TUPLESYNC_STREAM_MAX_BYTES, or the stream's max_bytes")
	report(info.State.Msgs, c.MaxMsgs, "messages", "raise the stream's max_msgs")
}

// checkLimits reports what the worker can live with, at a cost.
func (b *Broker) checkLimits(all *findings, c jetstream.StreamConfig) {
	warn := func(applies bool, cause, remedy string) {
		if applies {
			all.warn("the stream "+c.Name+" "+cause, remedy)
		}
	}
	isEvents := c.Name == b.EventStream()
	isLedger := c.Name == b.LedgerStream()
	limitsSize := func(needed int32) bool { return c.MaxMsgSize > 0 && c.MaxMsgSize < needed }
	warn(isEvents && limitsSize(events.MaxBytes),
		fmt.Sprintf("refuses an event of more than %d bytes", c.MaxMsgSize),
		"raise its max_msg_size to 1 MiB, or keep events smaller")
	warn(isLedger && limitsSize(roomForAnyFact),
		fmt.Sprintf("refuses a fact of more than %d bytes, which holds up events", c.MaxMsgSize),
		"raise its max_msg_size to 128 KiB")
	warn(isEvents && c.MaxAge > 0 && c.MaxAge < minRetention,
		fmt.Sprintf("keeps events for %s, so a short outage would lose some", c.MaxAge),
		"raise its max_age")
	warn(c.MaxConsumers > 0 && c.MaxConsumers < fewConsumers,
		fmt.Sprintf("allows only %d consumers", c.MaxConsumers), raiseConsumers)
	warn(isEvents && c.ConsumerLimits.InactiveThreshold > 0,
		"deletes an idle consumer, so some events are read again after an outage",
		"remove inactive_threshold from its consumer_limits")
	warn(isLedger && c.DenyPurge, "denies purges, so it cannot be compacted",
		"turn its deny_purge off")
	warn(c.Name == b.DeadLetterStream() && c.DenyDelete,
		"denies deletes, so a dead letter cannot be dropped", "recreate it without deny_delete")
	warn(c.Name == b.JournalStream() && !c.AllowRollup,
		"allows no roll-ups, so it cannot keep the ledger's position", remedies[errRollupFailed])
}

// checkTopology reports the settings that a stream which already exists does not follow.
func (b *Broker) checkTopology(all *findings, info *jetstream.StreamInfo, t Topology) {
	c := info.Config
	if c.Replicas < t.Replicas {
		all.warn(fmt.Sprintf("TUPLESYNC_STREAM_REPLICAS is %d, and the stream %s has only %d",
			t.Replicas, c.Name, c.Replicas),
			fmt.Sprintf("on a cluster, run `nats stream edit %s --replicas %d`; "+
				"on a single server, set TUPLESYNC_STREAM_REPLICAS to 1", c.Name, t.Replicas))
	}
	wanted := int64(t.MaxBytes)
	follows := wanted == 0 || wanted == c.MaxBytes || needsResize(info, wanted)
	if !follows && c.Name != b.JournalStream() {
		all.warn(fmt.Sprintf("the stream %s keeps its max_bytes of %d, "+
			"and TUPLESYNC_STREAM_MAX_BYTES is %d", c.Name, c.MaxBytes, wanted),
			fmt.Sprintf("change it with `nats stream edit`, and never to less than the %d bytes "+
				"that it holds, since NATS would drop the oldest", info.State.Bytes))
	}
}
