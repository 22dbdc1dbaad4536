package consumer

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/intake"
)

func TestOnlyAFewRevokesOvertakeAndOnlyMuch(t *testing.T) {
	for name, c := range map[string]struct{ grants, revokes, express int }{
		"a few behind much":   {100, 2, 2},
		"a few behind little": {3, 2, 0},
		"many behind much":    {100, maxExpressEvents + 1, 0},
	} {
		t.Run(name, func(t *testing.T) {
			q := newQueue()
			q.add(&delivery{Item: &intake.Item{}})
			q.fill(&q.bulk)
			for i := range c.grants + c.revokes {
				data := events.GrantChanged{Action: events.ActionGrant}
				if i >= c.grants-1 && i < c.grants-1+c.revokes {
					data.Action = events.ActionRevoke
				}
				q.add(&delivery{Item: &intake.Item{Message: broker.Message{Sequence: uint64(i), Body: make([]byte, 200)}, Event: events.Event{Data: data}}})
			}
			q.fill(&q.express)
			assert.Len(t, q.express.batch, c.express)
			q.bulk.batch = nil
			if q.fill(&q.bulk); c.express > 0 {
				assert.Empty(t, q.bulk.batch, "no grant passes a revoke")
				q.express.batch = nil
				q.fill(&q.bulk)
			}
			assert.Len(t, q.bulk.batch, c.grants+c.revokes-c.express)
			assert.Zero(t, q.bytes)
			var order []uint64
			for _, d := range q.bulk.batch {
				order = append(order, d.Sequence)
			}
			assert.IsIncreasing(t, order)
		})
	}
}
