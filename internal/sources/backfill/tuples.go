package backfill

import (
	"context"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Tuples adopts the store's foreign tuples. It changes no tuple.
func (b *Backfill) Tuples(ctx context.Context) error {
	if err := b.ready(); err != nil {
		return err
	}
	adopt := func(stored tuple.Stored) error { return b.adopt(ctx, stored) }
	if err := b.scanStore(ctx, adopt); err != nil {
		return err
	}
	return b.flush(ctx)
}

func (b *Backfill) adopt(ctx context.Context, stored tuple.Stored) error {
	var kind projection.Drift
	b.View(func(v projection.View) { kind = v.Classify(stored) })
	if kind != projection.Foreign {
		return nil
	}
	if isCopy, err := b.leaveCopy(ctx, stored.Key); isCopy || err != nil {
		return err
	}
	event := b.adoptionOf(stored)
	facts, err := b.vet(event)
	if err != nil {
		b.Report.Skip("", stored.String(), err.Error())
		return nil
	}
	var kept bool
	b.with(facts, func(v projection.View) { kept = v.Judge(stored.Key).Present })
	if !kept {
		b.Report.Skip("", stored.String(),
			"a deletion, a suspension, an archiving or a complete list would end it at once, "+
				"so it stays foreign")
		return nil
	}
	if risky, err := b.leaveOriginal(ctx, stored.Key); risky || err != nil {
		return err
	}
	b.Report.Adopt(stored.Key)
	return b.plan(ctx, event, facts)
}

// adoptionOf returns the event that takes a tuple into the ledger. For a link, that is the creation
// of its datasource.
func (b *Backfill) adoptionOf(stored tuple.Stored) events.Event {
	_, id := tuple.Split(stored.Object)
	if stored.Key == b.rules().Datasource.LinkOf(id) {
		return publish.Backfill.Link(id)
	}
	change := tuple.Change{Key: stored.Key, State: stored.State()}
	return publish.Backfill.Adoption(change, publish.Beginning)
}

// leaveOriginal reports whether a tuple must stay foreign because of its mirrored copy: the store
// lacks the copy, and writing it could give back what an event took.
func (b *Backfill) leaveOriginal(ctx context.Context, key tuple.Key) (bool, error) {
	var (
		copied tuple.Key
		risky  bool
	)
	b.View(func(v projection.View) { copied, risky = RiskyCopy(v, b.Store.Model(), key) })
	if !risky {
		return false, nil
	}
	stored, err := b.isStored(ctx, copied)
	if err != nil || stored {
		return false, err
	}
	b.Report.Skip("", key.String(), "its copy on "+copied.Object+
		" could give back what an event took, so it stays foreign: "+
		"to allow that, send it as a grant")
	return true, nil
}

// leaveCopy reports whether a tuple is a mirrored copy. A copy must not become a fact of its own,
// which would outlive a revocation of the original. Under a mirror, the original's fact backs it.
// Under a link nothing does, and that is reported.
func (b *Backfill) leaveCopy(ctx context.Context, key tuple.Key) (bool, error) {
	d := &b.rules().Datasource
	original, couldBe := d.Original(key)
	if !couldBe {
		return false, nil
	}
	isCopy, err := b.isStored(ctx, original)
	if d.MirrorTo != "" {
		return isCopy, err
	}
	if !isCopy {
		// A revoke may have taken the original already.
		b.View(func(v projection.View) { isCopy = v.Judge(original).Spoken })
	}
	if isCopy {
		b.Report.Skip("", key.String(), "it repeats a tuple of "+original.Object+
			", and a revoke there leaves it: add the links, and then remove the copies with "+
			"`tuplesync repair --prune "+tuple.Type(key.Object)+"`")
	}
	return isCopy, err
}
