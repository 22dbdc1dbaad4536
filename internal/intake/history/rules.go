package history

import (
	"context"
	"errors"
	"slices"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// Claim makes an empty ledger the store's, and refuses the ledger of another. A ledger that
// was lost gets its rules back from the journal. Only a new installation starts with the rules
// first, which must then fit the model.
func (h History) Claim(ctx context.Context, first *rules.Rules) error {
	if h.Ledger.Header().Format != 0 {
		return h.Ledger.Header().CheckStore(h.Store.ID)
	}
	applied, leftOver, err := h.journalRules(ctx)
	if err != nil {
		return err
	}
	if leftOver {
		err := h.Broker.JS.DeleteStream(ctx, h.Broker.JournalStream())
		if err != nil && !broker.IsGone(err) {
			return h.Broker.Wrap("delete the journal of an earlier installation", err)
		}
	}
	if applied == nil {
		if err := first.Fit(h.Store.Model()); err != nil {
			return retry.Terminal(err)
		}
		applied = first
	}
	return h.Ledger.Claim(ctx, h.Store.ID, applied)
}

// journalRules returns the journal's last rules, or nil where it has none. The journal is left
// over if it names another store and the event stream was never used: someone deleted all else,
// to start afresh.
func (h History) journalRules(
	ctx context.Context,
) (applied *rules.Rules, leftOver bool, err error) {
	info, err := h.Broker.StreamInfo(ctx, h.Broker.JournalStream())
	if broker.IsGone(err) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	read, err := h.readJournal(ctx, info)
	if err != nil || len(read.stages) == 0 {
		return nil, false, err
	}
	last := read.stages[len(read.stages)-1]
	if last.StoreID != h.Store.ID {
		stream, err := h.Broker.StreamInfo(ctx, h.Broker.EventStream())
		if err != nil {
			return nil, false, err
		}
		if stream.State.LastSeq == 0 {
			return nil, true, nil
		}
	}
	applied, err = rules.Parse(last.Rules)
	return applied, false, retry.Terminal(err)
}

// rulesRecorded reports whether the header's rules are the ledger's last stage. They are not
// after a change by a version that keeps no journal.
func (h History) rulesRecorded() bool {
	stages := h.Ledger.Stages()
	return len(stages) > 0 && stages[len(stages)-1].Same(h.Ledger.Header().Stage())
}

// alignRules gives the journal and the ledger each the stages that only the other has. It adds one
// stage to the journal at a time and reads it again, since other replicas may be doing the same.
func (h History) alignRules(ctx context.Context) (journal, error) {
	for {
		read, err := h.openJournal(ctx)
		if err != nil {
			return read, err
		}
		if err := h.enterStages(ctx, read.stages); err != nil {
			return read, err
		}
		held := h.Ledger.Stages()
		notInJournal := func(s ledger.Stage) bool { return !s.Among(read.stages) }
		lacking := slices.IndexFunc(held, notInJournal)
		switch {
		case lacking >= 0:
			err = h.appendStage(ctx, read, held[lacking])
		case !h.rulesRecorded():
			err = h.appendStage(ctx, read, h.Ledger.Header().Stage())
		default:
			return read, nil
		}
		if err != nil && !broker.IsConflict(err) {
			return read, err
		}
	}
}

// enterStages takes the newest first, so that the header never has rules that were left.
func (h History) enterStages(ctx context.Context, stages []ledger.Stage) error {
	if err := h.Ledger.Sync(ctx); err != nil {
		return err
	}
	for _, stage := range slices.Backward(stages) {
		if stage.Among(h.Ledger.Stages()) {
			continue
		}
		if err := h.Ledger.Enter(ctx, stage); err != nil {
			return err
		}
	}
	return nil
}

// ChangeRules lets change edit a copy of the present stage, and enters the result. The journal
// gets the stage first, so that no ledger is ever ahead of the journal.
func (h History) ChangeRules(ctx context.Context, change func(*ledger.Stage)) error {
	return h.Retry.Do(ctx, "change the ledger's rules", func(ctx context.Context) error {
		read, err := h.alignRules(ctx)
		if errors.Is(err, errNoJournal) {
			return retry.Terminal(err)
		}
		if err != nil {
			return err
		}
		present := h.Ledger.Header().Stage()
		next := present
		change(&next)
		if next.Same(present) {
			return nil
		}
		if err := h.appendStage(ctx, read, next); err != nil {
			return err
		}
		_, err = h.alignRules(ctx)
		return err
	})
}
