package history

import (
	"context"
	"errors"
	"maps"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Prepare makes the ledger fit to write from. First the ledger gets the journal's rules.
//
// A new ledger then gets the whole stream, so that no old grant is written before its revocation
// is known. Any other gets the events after its position that were already delivered. One that was
// restored from a backup gets those before its position too.
func (h History) Prepare(ctx context.Context) error {
	_, err := h.catchUp(ctx, false, nil)
	return err
}

// Replay is Prepare with a fold of the whole stream, whatever the ledger has.
func (h History) Replay(ctx context.Context, progress func(Folded)) (Folded, error) {
	return h.catchUp(ctx, true, progress)
}

// backlog is what a ledger has yet to fold.
type backlog struct {
	stream      *jetstream.StreamInfo
	first, last uint64
	// earlier is how far an earlier ledger had got, by the journal.
	earlier Position
	// refold is the header's, from before the fold.
	refold bool
}

func (h History) catchUp(ctx context.Context, whole bool, progress func(Folded)) (Folded, error) {
	built := h.Ledger.Header().Built
	var todo backlog
	err := h.Retry.Do(ctx, "look at the stream", func(ctx context.Context) (err error) {
		todo, err = h.survey(ctx, built)
		return broker.TerminalIfGone(err)
	})
	if err != nil {
		return Folded{}, err
	}
	state := todo.stream.State
	todo.refold = h.Ledger.Header().Refold
	if whole || !built || todo.refold {
		todo.first, todo.last = 1, state.LastSeq
	}
	if !built && state.LastSeq > 0 {
		h.Log.Info().Uint64("events", state.Msgs).
			Msg("the ledger is new: building it from the stream before any write")
	}
	h.Finished, h.Reached = todo.earlier.Floor, todo.earlier.Merged
	folded, err := h.fold(ctx, todo.first, todo.last, progress)
	if err != nil {
		return folded, err
	}
	return folded, h.Retry.Do(ctx, "note how far the ledger is", func(ctx context.Context) error {
		return h.conclude(ctx, todo, folded, built)
	})
}

// survey brings in what the journal has, looks for gaps, and works out what to fold.
func (h History) survey(ctx context.Context, built bool) (todo backlog, err error) {
	read, err := h.alignRules(ctx)
	if errors.Is(err, errNoJournal) {
		h.Log.Warn().Err(err).Msg("working without the journal")
	} else if err != nil {
		return todo, err
	}
	if _, err := h.Ledger.Merge(ctx, read.doubts); err != nil {
		return todo, err
	}
	// The position is read first, or a busy replica could move it past the end that is read next.
	held := positionNote.Get(h.Ledger)
	todo.stream, err = h.Broker.StreamInfo(ctx, h.Broker.EventStream())
	if err != nil {
		return todo, err
	}
	if held.Value.Outside(todo.stream) {
		if err := h.startOver(ctx, todo.stream, held); err != nil {
			return todo, err
		}
	}
	if err := h.checkEarlierStreams(ctx, todo.stream, read.positions); err != nil {
		return todo, err
	}
	if err := h.alignFormat(ctx, read, todo.stream); err != nil {
		return todo, err
	}
	if reached := read.reached(todo.stream); reached.Merged > h.Position().Merged {
		todo.earlier = reached
	}
	if !built {
		return todo, nil
	}
	todo.first, todo.last, err = h.unfolded(ctx, todo.stream)
	if restored := todo.earlier.Merged > 0; restored {
		// NATS leaves out of a backup each key that is written while it runs, old value and new.
		todo.first = 1
	}
	return todo, err
}

// startOver moves the position to the start of a stream that was recreated. It keeps MergedAt,
// which checkEarlierStreams holds against the journal.
func (h History) startOver(
	ctx context.Context, stream *jetstream.StreamInfo, held ledger.Noted[Position],
) error {
	h.Log.Warn().Msg("the event stream was recreated: " +
		"events that the old one held unread are lost, " +
		"and the ledger is now the only record of the rest")
	config := stream.Config
	config.Metadata = map[string]string{restartedKey: "true"}
	maps.Copy(config.Metadata, stream.Config.Metadata)
	if _, err := h.Broker.JS.UpdateStream(ctx, config); err != nil {
		h.Log.Warn().Err(err).Msg("the stream could not be marked as incomplete")
	}
	return positionNote.Swap(ctx, h.Ledger, Position{MergedAt: held.Value.MergedAt}, held.Revision)
}

// unfolded returns the span of events that a ledger which is already built may lack.
func (h History) unfolded(
	ctx context.Context, stream *jetstream.StreamInfo,
) (first, last uint64, err error) {
	if err := h.CheckUnread(ctx, stream, Position{}); err != nil {
		return 0, 0, err
	}
	lastHole, err := h.checkHoles(ctx, stream)
	if err != nil {
		return 0, 0, err
	}
	first = h.Position().Floor + 1
	consumer, err := h.Broker.ConsumerInfo(ctx)
	if broker.IsGone(err) {
		// The next consumer starts at the position. The rest of the stream is folded all the same,
		// since the store may already hold what a restored ledger has yet to learn.
		return first, stream.State.LastSeq, nil
	}
	if err != nil {
		return 0, 0, err
	}
	return first, max(consumer.Delivered.Stream, lastHole), nil
}

// conclude moves the position past what was folded. A ledger that had no other source is
// then marked as built, and as having a gap if the stream has one.
func (h History) conclude(ctx context.Context, todo backlog, folded Folded, built bool) error {
	if gap := StreamGap(todo.stream); gap != "" && !built {
		if err := h.noteGap(ctx, gap); err != nil {
			return err
		}
	}
	reached := Position{Merged: todo.last, MergedAt: folded.lastArrival}
	if reached.MergedAt.Before(todo.stream.Created) {
		reached.MergedAt = todo.stream.Created
	}
	if err := h.Advance(ctx, reached); err != nil {
		return err
	}
	if built && !todo.refold {
		return nil
	}
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) {
		header.Built = true
		header.Refold = header.Refold && !todo.refold
	})
}
