package rig

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// FirstArrivals returns when the first copy of each event reached the stream, by its id.
func (r *Rig) FirstArrivals() map[string]time.Time {
	first := map[string]time.Time{}
	note := func(page []broker.Message) {
		for _, m := range page {
			event, err := events.ParseMessage(m.Header, m.Body)
			if _, seen := first[event.ID]; err == nil && !seen {
				first[event.ID] = m.Arrived
			}
		}
	}
	r.Must(func(ctx context.Context) error {
		info, err := r.Broker.StreamInfo(ctx, r.Broker.EventStream())
		if err != nil {
			return err
		}
		span := &broker.Span{Stream: info.Config.Name, Last: info.State.LastSeq}
		return r.Broker.Scan(ctx, span, func(page []broker.Message) error {
			note(page)
			return nil
		})
	})
	return first
}
