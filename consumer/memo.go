package consumer

import (
	"context"
	"slices"

	"github.com/go-json-experiment/json"
	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
)

const (
	maxMemoBytes = 64 << 10
	memosAtOnce  = 128
)

// memo is what one replica's scout found of an event that may be delivered to another.
type memo struct {
	// Arrived tells the event from one with the same sequence in a stream that was recreated.
	Arrived fact.Time    `json:"arrived"`
	Finding warn.Finding `json:"finding"`
}

// leaveFirstMemos stores what only the first merge of each event can see. It comes before that
// merge, since another replica may answer the event at any time after it.
func (c *consumer) leaveFirstMemos(ctx context.Context, a *admission, facts []fact.Fact) error {
	if !a.scouting || !slices.ContainsFunc(facts, warn.NeedsFirstSight) {
		return nil
	}
	findings := map[*delivery]warn.Finding{}
	c.ledger.Read(func(v projection.View) {
		prior, merged := v.Before(facts), v.With(facts)
		for _, d := range a.batch {
			if slices.ContainsFunc(d.Facts, warn.NeedsFirstSight) {
				findings[d] = warn.FirstSight(merged, warn.EventOf(d.Item), prior)
			}
			for _, f := range d.Facts {
				prior.Advance(f)
			}
		}
	})
	memos, ctx := errgroup.WithContext(ctx)
	memos.SetLimit(memosAtOnce)
	for d, finding := range findings {
		if finding.Fresh {
			memos.Go(func() error { return c.storeMemo(ctx, d, finding) })
		}
	}
	return memos.Wait()
}

// leaveMemo stores what a read of the store has found. It must come before the deletes that would
// hide that.
func (c *consumer) leaveMemo(
	ctx context.Context, a *admission, d *delivery, finding warn.Finding,
) error {
	c.finds.note(d.Stamp(), finding.Stored)
	if !a.scouting || !finding.Worth() {
		return nil
	}
	// This replaces the replica's first memo on the event, so it keeps what that one had.
	finding.Add(c.memosOn(d))
	return c.storeMemo(ctx, d, finding)
}

// storeMemo does so even for a replica that is alone, since the one that answers may start later.
func (c *consumer) storeMemo(ctx context.Context, d *delivery, finding warn.Finding) error {
	// Facts and keys always encode.
	value, _ := json.Marshal(memo{Arrived: fact.At(d.Arrived), Finding: finding})
	if len(value) > maxMemoBytes {
		// The event is then answered as a duplicate is.
		return nil
	}
	return c.retry.Do(ctx, "leave a memo", func(ctx context.Context) error {
		return c.ledger.LeaveMemo(ctx, d.Sequence, value)
	})
}

// memosOn returns what the scouts of all replicas have found of an event.
func (c *consumer) memosOn(d *delivery) (found warn.Finding) {
	for _, value := range c.ledger.Memos(d.Sequence) {
		var m memo
		if json.Unmarshal(value, &m) == nil && m.Arrived == fact.At(d.Arrived) {
			found.Add(m.Finding)
		}
	}
	return found
}
