package consumer

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// postponeFor is how long an event waits when a rate limit keeps it from being judged.
const postponeFor = 2 * time.Second

func isPaused(err error) bool { return fga.CauseOf(err) == fga.CauseRateLimited }

// undecided has the items whose judgement needs a call that is paused, each with its error.
type undecided map[*intake.Item]error

// decideMost is Decide for the items that need no paused call. The others get no facts.
func (c *consumer) decideMost(
	ctx context.Context, items []*intake.Item, earlier ...fact.FirstTime,
) (clocks []fact.Fact, left undecided, err error) {
	clocks, err = c.history.Decide(ctx, items, earlier...)
	if !isPaused(err) {
		return clocks, nil, err
	}
	left = undecided{}
	var rest []*intake.Item
	for _, item := range items {
		_, err := c.history.Decide(ctx, []*intake.Item{item})
		switch {
		case isPaused(err):
			item.Facts = nil
			left[item] = err
		case err != nil:
			return nil, nil, err
		default:
			rest = append(rest, item)
		}
	}
	clocks, err = c.history.Decide(ctx, rest, earlier...)
	return clocks, left, err
}

// decideOrPostpone takes out of a batch the events that cannot be judged yet, so that they hold up
// no others. To reject one instead could be to judge it by a model that is out of date.
func (c *consumer) decideOrPostpone(
	ctx context.Context, a *admission, items []*intake.Item, earlier []fact.FirstTime,
) ([]fact.Fact, error) {
	clocks, left, err := c.decideMost(ctx, items, earlier...)
	if err != nil || len(left) == 0 {
		return clocks, err
	}
	var decided, postponed []*delivery
	for _, d := range a.batch {
		if left[d.Item] == nil {
			decided = append(decided, d)
		} else {
			postponed = append(postponed, d)
		}
	}
	// The scout has only copies, and leaves the events to the intake.
	if !a.scouting {
		if err := c.postpone(ctx, postponed, left[postponed[0].Item]); err != nil {
			return nil, err
		}
	}
	a.batch = decided
	return clocks, nil
}

// postpone hands events back to the stream. It stores their first times, since a later copy of one
// may be delivered before it.
func (c *consumer) postpone(ctx context.Context, postponed []*delivery, reason error) error {
	wanted := make(map[uint64]bool, len(postponed))
	for _, d := range postponed {
		wanted[d.Sequence] = true
	}
	skip := func(sequence uint64) bool { return !wanted[sequence] }
	span := spanOf(postponed)
	if err := c.history.FoldClocks(ctx, span.First, span.Last, skip); err != nil {
		return err
	}
	c.metrics.Retries.WithLabelValues(string(fga.CauseRateLimited)).Inc()
	c.log.Warn().Int("events", len(postponed)).Str("event_id", postponed[0].Event.ID).Err(reason).
		Msg("events that cannot be judged yet wait in the stream, and others go on")
	for _, d := range postponed {
		c.letGo(d)
		_ = d.msg.Load().NakWithDelay(postponeFor) // Without it, the ack wait does the same.
	}
	return nil
}
