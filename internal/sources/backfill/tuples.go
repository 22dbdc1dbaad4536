package backfill

import (
	"context"

	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Tuples adopts the store's foreign tuples. It changes no tuple.
func (b *Backfill) Tuples(ctx context.Context) error {
	if err := b.ready(); err != nil {
		return err
	}
	if err := b.scanStore(ctx, func(stored tuple.Stored) error { return b.adopt(ctx, stored) }); err != nil {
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
	event := publish.Backfill.Adoption(tuple.Change{Key: stored.Key, State: stored.State()}, publish.Beginning)
	if _, id := tuple.Split(stored.Object); stored.Key == b.rules().Datasource.LinkOf(id) {
		event = publish.Backfill.Link(id)
	}
	facts, err := b.vet(event)
	if err != nil {
		b.Report.Skip("", stored.String(), err.Error())
		return nil
	}
	var kept bool
	b.with(facts, func(v projection.View) { kept = v.Judge(stored.Key).Present })
	if !kept {
		b.Report.Skip("", stored.String(), "a deletion, an archiving or a complete list would end it at once, so it stays foreign")
		return nil
	}
	if risky, err := b.leaveOriginal(ctx, stored.Key); risky || err != nil {
		return err
	}
	b.Report.Adopt(stored.Key)
	return b.plan(ctx, event, facts)
}

// leaveOriginal keeps a tuple foreign where the store lacks its copy, and that could give back what an event took.
func (b *Backfill) leaveOriginal(ctx context.Context, key tuple.Key) (risky bool, err error) {
	var copied tuple.Key
	b.View(func(v projection.View) { copied, risky = RiskyCopy(v, b.Store.Model(), key) })
	if !risky {
		return false, nil
	}
	err = b.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		state, err := b.Store.State(ctx, copied)
		risky = !state.Present
		return err
	})
	if risky && err == nil {
		b.Report.Skip("", key.String(), "its copy on "+copied.Object+" could give back what an event took, so it stays foreign: "+
			"to allow that, send it as a grant")
	}
	return risky, err
}

// leaveCopy keeps a mirrored copy from becoming a fact of its own, which would outlive a revocation
// of the original. Under a mirror the original's fact backs it. Under a link nothing does, and that is reported.
func (b *Backfill) leaveCopy(ctx context.Context, key tuple.Key) (isCopy bool, err error) {
	d := &b.rules().Datasource
	original, couldBe := d.Original(key)
	if !couldBe {
		return false, nil
	}
	err = b.Retry.Do(ctx, "read OpenFGA", func(ctx context.Context) error {
		state, err := b.Store.State(ctx, original)
		isCopy = state.Present
		return err
	})
	if d.MirrorTo == "" && !isCopy {
		// A revoke may have taken the original already.
		b.View(func(v projection.View) { isCopy = v.Judge(original).Spoken })
	}
	if isCopy && d.MirrorTo == "" {
		b.Report.Skip("", key.String(), "it repeats a tuple of "+original.Object+", and a revoke there leaves it: "+
			"add the links, and then remove the copies with `tuplesync repair --prune "+tuple.Type(key.Object)+"`")
	}
	return isCopy, err
}
