package consumer

import (
	"context"
	"maps"
	"slices"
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

// firstTimes returns their arrivals. Without those, a copy of one could pass for the original.
func (left undecided) firstTimes() (firsts []fact.FirstTime) {
	for item := range left {
		if first, needed := item.WaitingClock(); needed {
			firsts = append(firsts, first)
		}
	}
	return firsts
}

// postponements counts the deliveries of each sequence that this replica has postponed.
type postponements map[uint64]uint64

// mark finds the events that went nowhere else, so that no earlier release has rejected them.
func (p postponements) mark(batch []*delivery) {
	for _, d := range batch {
		if count := p[d.Sequence]; count > 0 {
			meta, err := d.msg.Load().Metadata()
			d.OnlyPostponed = err == nil && meta.NumDelivered == count+1
		}
	}
}

func (p postponements) forgetUpTo(acknowledged uint64) {
	maps.DeleteFunc(p, func(sequence, _ uint64) bool { return sequence <= acknowledged })
}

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
	clocks, err = c.history.Decide(ctx, rest, slices.Concat(earlier, left.firstTimes())...)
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
		if err := c.postpone(ctx, postponed, left); err != nil {
			return nil, err
		}
	}
	a.batch = decided
	return clocks, nil
}

// postpone hands events back to the stream. It stores their first times, since a later copy of one
// may be delivered before it.
func (c *consumer) postpone(ctx context.Context, postponed []*delivery, left undecided) error {
	if err := c.history.KeepClocks(ctx, left.firstTimes()); err != nil {
		return err
	}
	c.held.postponed.forgetUpTo(c.position.get().Floor)
	reason := left[postponed[0].Item]
	c.metrics.Retries.WithLabelValues(string(fga.CauseRateLimited)).Inc()
	c.log.Warn().Int("events", len(postponed)).Str("event_id", postponed[0].Event.ID).Err(reason).
		Msg("events that cannot be judged yet wait in the stream, and others go on")
	for _, d := range postponed {
		c.held.postponed[d.Sequence]++
		c.letGo(d)
		_ = d.msg.Load().NakWithDelay(postponeFor) // Without it, the ack wait does the same.
	}
	return nil
}
