package history

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// The journal is a small stream of what the events do not say. It is kept apart from the
// ledger so that it outlives a ledger that is lost, and is ahead of one that is restored.
// These are the kinds of its entries, which end their subjects.
const (
	// stagesKind has each ledger.Stage.
	stagesKind = "rules"
	// positionKind has the last Position in each event stream. The time at which that stream was
	// created follows it.
	positionKind = "position."
	// doubtsKind has the facts of rejected events that a rebuilt ledger could not work out.
	doubtsKind = "doubts"
	// clearanceKind has each ledger.Clearance.
	clearanceKind = ledger.JournalClearances
)

// errNoJournal says that NATS refuses to create the journal.
var errNoJournal = errors.New("there is no journal, " +
	"so a lost or restored ledger would forget a change of rules: allow one more stream")

// journal is the stream as it was read.
type journal struct {
	exists bool
	// stages has the oldest first, and lastStage is the sequence of the last that was stored.
	stages     []ledger.Stage
	lastStage  uint64
	positions  []Position
	doubts     []fact.Fact
	clearances []ledger.Clearance
}

// reached returns how far some ledger had got in a stream.
func (j *journal) reached(stream *jetstream.StreamInfo) (reached Position) {
	for _, position := range j.positions {
		if !position.Outside(stream) {
			reached = reached.Max(position)
		}
	}
	return reached
}

func (h History) ensureJournal(ctx context.Context) (*jetstream.StreamInfo, error) {
	info, err := h.Broker.EnsureJournal(ctx)
	if broker.IsRefusal(err) {
		return nil, fmt.Errorf("%w (%w)", errNoJournal, err)
	}
	return info, err
}

func (h History) openJournal(ctx context.Context) (journal, error) {
	info, err := h.ensureJournal(ctx)
	if err != nil {
		return journal{}, err
	}
	return h.readJournal(ctx, info)
}

func (h History) readJournal(ctx context.Context, info *jetstream.StreamInfo) (journal, error) {
	read := journal{exists: true}
	span := &broker.Span{
		Stream: h.Broker.JournalStream(),
		First:  info.State.FirstSeq,
		Last:   info.State.LastSeq,
	}
	err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
		for _, m := range page {
			kind := strings.TrimPrefix(m.Subject, h.Broker.JournalSubject(""))
			if err := read.take(kind, m); err != nil {
				return fmt.Errorf("entry %d of %s is damaged (%w): delete that entry",
					m.Sequence, span.Stream, err)
			}
		}
		return nil
	})
	ledger.SortStages(read.stages)
	return read, err
}

// take adds one entry. It skips a kind that it does not know, which a newer version may write.
func (j *journal) take(kind string, m broker.Message) (err error) {
	switch {
	case kind == stagesKind:
		stage := ledger.Stage{Since: m.Arrived.UTC()}
		err = json.Unmarshal(m.Body, &stage)
		j.stages = append(j.stages, stage)
		j.lastStage = m.Sequence
	case kind == doubtsKind:
		var doubt fact.Fact
		err = json.Unmarshal(m.Body, &doubt)
		j.doubts = append(j.doubts, doubt)
	case kind == clearanceKind:
		var clearance ledger.Clearance
		err = json.Unmarshal(m.Body, &clearance)
		j.clearances = append(j.clearances, clearance)
	case strings.HasPrefix(kind, positionKind):
		var position Position
		err = json.Unmarshal(m.Body, &position)
		j.positions = append(j.positions, position)
	}
	return err
}

func (h History) writeJournal(
	ctx context.Context, kind string, entry any, header nats.Header,
) error {
	body, err := json.Marshal(entry)
	if err != nil {
		return fmt.Errorf("encode an entry of the journal: %w", err)
	}
	message := &nats.Msg{Subject: h.Broker.JournalSubject(kind), Data: body, Header: header}
	_, err = h.Broker.Store(ctx, message)
	return h.Broker.Wrap("write to the journal", err)
}

// appendStage fails if another stage was stored since the journal was read.
func (h History) appendStage(ctx context.Context, read journal, stage ledger.Stage) error {
	expected := strconv.FormatUint(read.lastStage, 10)
	header := nats.Header{jetstream.ExpectedLastSubjSeqHeader: {expected}}
	return h.writeJournal(ctx, stagesKind, stage, header)
}

// KeepDoubts stores the facts of rejected events that a rebuilt ledger could not work out.
func (h History) KeepDoubts(ctx context.Context, doubts []fact.Fact) error {
	if len(doubts) == 0 {
		return nil
	}
	if _, err := h.Broker.EnsureJournal(ctx); broker.ErrorCode(err) != 0 {
		// The lack of a journal is reported by itself, and must hold up no event.
		return nil
	}
	for _, doubt := range doubts {
		if err := h.writeJournal(ctx, doubtsKind, doubt, nil); err != nil {
			return err
		}
	}
	return nil
}

// Checkpoint copies the shared position into the journal, in place of the last copy.
func (h History) Checkpoint(ctx context.Context) error {
	position := h.Position()
	// The shared floor may be a second behind, and the consumer may be lost with the ledger.
	if consumer, err := h.Broker.ConsumerInfo(ctx); err == nil {
		position.Floor = max(position.Floor, min(consumer.AckFloor.Stream, position.Merged))
	}
	stream, err := h.Broker.StreamInfo(ctx, h.Broker.EventStream())
	if err != nil || position.Merged == 0 || position.Outside(stream) {
		return err
	}
	kind := positionKind + strconv.FormatInt(stream.Created.UnixMilli(), 10)
	replaceLast := nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}
	return h.writeJournal(ctx, kind, position, replaceLast)
}

// Keeper returns a job that keeps the journal up with the ledger.
func (h History) Keeper() func(context.Context) error {
	k := &keeper{history: h}
	return k.keep
}

type keeper struct {
	history History
	// kept is the last position that was copied into the journal.
	kept Position
	// created tells this journal from one that replaces it.
	created int64
}

func (k *keeper) keep(ctx context.Context) error {
	h := k.history
	info, err := h.Broker.StreamInfo(ctx, h.Broker.JournalStream())
	if err != nil && !broker.IsGone(err) {
		return err
	}
	lost := err != nil || info.State.Msgs == 0 || info.Created.UnixMilli() != k.created
	if lost || !h.rulesRecorded() {
		read, err := h.alignRules(ctx)
		if err == nil {
			err = h.journalClearances(ctx, read)
		}
		if err != nil {
			return err
		}
		if info == nil {
			// The journal was made just now. The next run learns its time, and fills it.
			return nil
		}
		k.kept = Position{}
		k.created = info.Created.UnixMilli()
	}
	position := h.Position()
	if position.Merged == k.kept.Merged && position.Floor == k.kept.Floor {
		return nil
	}
	if err := h.Checkpoint(ctx); err != nil {
		return err
	}
	k.kept = position
	return nil
}
