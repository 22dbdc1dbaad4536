package history

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// formatKey has a format that was raised. It is in the event stream's own metadata, so that the
// loss of both the ledger and the journal can be told from an installation that never raised one.
const formatKey = "tuplesync.format"

func markedFormat(stream *jetstream.StreamInfo) int {
	format, _ := strconv.Atoi(stream.Config.Metadata[formatKey])
	return max(format, ledger.FirstFormat)
}

func (h History) markFormat(ctx context.Context, format int) error {
	if format <= ledger.FirstFormat {
		return nil
	}
	stream, err := h.Broker.StreamInfo(ctx, h.Broker.EventStream())
	if err != nil || markedFormat(stream) >= format {
		return err
	}
	config := stream.Config
	config.Metadata = map[string]string{}
	maps.Copy(config.Metadata, stream.Config.Metadata)
	config.Metadata[formatKey] = strconv.Itoa(format)
	_, err = h.Broker.JS.UpdateStream(ctx, config)
	return h.Broker.Wrap("mark the event stream with the ledger's format", err)
}

func (h History) warnUnmarked(err error) {
	if err != nil {
		h.Log.Warn().Err(err).Msg("the loss of both the ledger and the journal would go unnoticed")
	}
}

// keepClearance gives the ledger a clearance last, so that no fact rests on one that would be lost
// with the ledger and leave no sign.
func (h History) keepClearance(ctx context.Context, clearance ledger.Clearance) error {
	_, err := h.ensureJournal(ctx)
	lacksJournal := errors.Is(err, errNoJournal)
	if err == nil {
		err = h.writeJournal(ctx, clearanceKind, clearance, nil)
	}
	if err != nil && !lacksJournal {
		return err
	}
	if clearance.IsOpen() {
		markErr := h.markFormat(ctx, clearance.Format)
		if markErr != nil && lacksJournal {
			return fmt.Errorf("%w, and there is no journal: allow one more stream", markErr)
		}
		h.warnUnmarked(markErr)
	}
	return h.Ledger.Clear(ctx, clearance)
}

// alignFormat gives the journal and the ledger each the clearances that only the other has, and
// gives a ledger that was lost or restored its format back.
func (h History) alignFormat(
	ctx context.Context, read journal, stream *jetstream.StreamInfo,
) error {
	format := markedFormat(stream)
	for _, clearance := range read.clearances {
		format = max(format, clearance.Format)
	}
	if err := ledger.CheckFormat(format); err != nil {
		return err
	}
	// The header is raised before the other two, so after this it is not behind them by chance.
	if err := h.Ledger.Sync(ctx); err != nil {
		return err
	}
	if h.Ledger.Header().Format < format {
		if err := h.raiseAgain(ctx, format, read, stream); err != nil {
			return err
		}
	}
	for _, clearance := range read.clearances {
		if err := h.Ledger.Clear(ctx, clearance); err != nil {
			return err
		}
	}
	opened, err := h.openFormat()
	if err != nil {
		return err
	}
	h.warnUnmarked(h.markFormat(ctx, opened))
	return h.journalClearances(ctx, read)
}

// raiseAgain has the whole stream folded again, since a worker of an earlier format may have built
// this ledger or worked on it, and skipped what it could not read.
func (h History) raiseAgain(
	ctx context.Context, format int, read journal, stream *jetstream.StreamInfo,
) (err error) {
	if lost := lostFormat(read.clearances, format); lost > h.Ledger.Header().Format {
		err = h.noteLost(ctx, lost)
	} else {
		err = h.keepSkipped(ctx, read, stream)
	}
	if err != nil {
		return err
	}
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) {
		header.Format = max(header.Format, format)
		header.Refold = true
	})
}

// lostFormat returns the latest format whose clearances the journal lacks, or 0. raised is the
// latest that was ever raised.
func lostFormat(journaled []ledger.Clearance, raised int) (lost int) {
	latest := ledger.FirstFormat
	for _, clearance := range journaled {
		latest = max(latest, clearance.Format)
		if clearance.Lost {
			lost = max(lost, clearance.Format)
		}
	}
	if latest < raised {
		return raised
	}
	return lost
}

// noteLost raises the alarm. The journal gets a copy of its clearance, so that the next rebuild
// raises it too.
func (h History) noteLost(ctx context.Context, format int) error {
	gap := fmt.Sprintf("the journal was lost with the ledger, "+
		"so it is unknown which of the events that need format %d were accepted", format)
	if err := h.noteGap(ctx, gap); err != nil {
		return err
	}
	return h.Ledger.Clear(ctx, ledger.Clearance{Format: format, Lost: true})
}

// keepSkipped records as rejected the events that only a worker of an earlier format got to, which
// keeps no journal. Those that only remove are left to their dead letters, since the journal's
// position may be a second behind.
func (h History) keepSkipped(
	ctx context.Context, read journal, stream *jetstream.StreamInfo,
) error {
	position, header := h.Position(), h.Ledger.Header()
	if !header.Built || header.Refold {
		return nil
	}
	span := &broker.Span{
		Stream: stream.Config.Name,
		First:  read.reached(stream).Merged + 1,
		Last:   position.Merged,
	}
	return h.Broker.Scan(ctx, span, func(page []broker.Message) error {
		skipped := only(h.parseAll(page), func(item *intake.Item) bool {
			return item.NeedsClearance() && item.Format() > header.Format && !item.OnlyRemoves()
		})
		const why = "an earlier release may have rejected it for its form"
		if err := h.noteSkipped(ctx, skipped, why); err != nil {
			return err
		}
		var records []fact.Fact
		for _, item := range skipped {
			records = append(records, fact.Fact{Key: fact.RejectedKey(item.Fingerprint())})
		}
		if err := h.KeepDoubts(ctx, records); err != nil {
			return err
		}
		_, err := h.Ledger.Merge(ctx, records)
		return err
	})
}

// journalClearances writes the ledger's clearances to a journal that lacks them.
func (h History) journalClearances(ctx context.Context, read journal) error {
	if !read.exists {
		return nil
	}
	for held, err := range h.Ledger.Clearances() {
		if err == nil && !slices.ContainsFunc(read.clearances, held.Same) {
			err = h.writeJournal(ctx, clearanceKind, held, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// clearancesLost returns the latest format without whose clearances the stream is being folded
// again, or 0.
func (h History) clearancesLost() (format int, err error) {
	if !h.Ledger.Header().Refold {
		return 0, nil
	}
	for clearance, err := range h.Ledger.Clearances() {
		if err != nil {
			return 0, err
		}
		if clearance.Lost {
			format = max(format, clearance.Format)
		}
	}
	return format, nil
}

// noteSkipped raises the alarm for events that are left out though they may have been accepted, if
// they could take access. The log names each of them.
func (h History) noteSkipped(ctx context.Context, skipped []*intake.Item, why string) error {
	for _, item := range skipped {
		h.Log.Warn().Uint64("sequence", item.Sequence).Str("event_id", item.Event.ID).
			Msg("an event is skipped, since " + why + ": publish it again if it should count")
	}
	taking := only(skipped, (*intake.Item).MayTakeAccess)
	if len(taking) == 0 {
		return nil
	}
	return h.noteGap(ctx, fmt.Sprintf("event %d may take access and was skipped, since %s; "+
		"the log names any others", taking[0].Sequence, why))
}
