package consumer

import (
	"context"
	"maps"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// following has the places of the delivered events that are ahead of the intake, which other
// replicas may have merged. Only the intake uses it.
type following struct {
	places map[eventName]uint64
	read   uint64
}

type eventName struct{ source, id string }

// place is 0 for an event that is not known to follow.
func (f *following) place(s fact.Stamp) uint64 { return f.places[eventName{s.Source, s.ID}] }

// readFollowing reads from a sequence to the last event that was delivered, each event once.
// It reports whether any was new.
func (c *consumer) readFollowing(ctx context.Context, first uint64) (more bool, err error) {
	f := &c.following
	if f.places == nil {
		f.places = map[eventName]uint64{}
	}
	maps.DeleteFunc(f.places, func(_ eventName, sequence uint64) bool { return sequence < first })
	before := f.read
	err = c.retry.Do(ctx, "read the events that follow", func(ctx context.Context) error {
		info, err := c.durableInfo(ctx)
		if err != nil {
			return err
		}
		span := &broker.Span{
			Stream: c.broker.EventStream(),
			First:  max(f.read+1, first),
			Last:   info.Delivered.Stream,
		}
		return c.broker.Scan(ctx, span, func(page []broker.Message) error {
			for _, m := range page {
				f.note(intake.Parse(c.broker.Namespace, m))
			}
			return nil
		})
	})
	return f.read > before, err
}

func (f *following) note(item *intake.Item) {
	name := eventName{item.Event.Source, item.Event.ID}
	if f.places[name] == 0 {
		f.places[name] = item.Sequence
	}
	f.read = item.Sequence
}
