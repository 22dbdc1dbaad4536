package consumer

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/intake"
)

// sendAhead says whether the scout is to read the stream beyond what the fetcher gets.
func (s *scout) sendAhead(wanted bool) {
	if s.wanted.Swap(wanted) != wanted {
		signal(s.changed)
	}
}

func (s *scout) await(ctx context.Context, wanted bool) bool {
	for s.wanted.Load() != wanted && ctx.Err() == nil {
		select {
		case <-s.changed:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// readAhead follows the end of the stream for as long as the fetcher is behind.
func (c *consumer) readAhead(ctx context.Context) error {
	for c.scout.await(ctx, true) {
		reading, stop := context.WithCancel(ctx)
		done := make(chan struct{})
		go func() {
			defer close(done)
			// It ends only with reading. The monitor notices a stream that is gone.
			_ = c.retry.Do(reading, "read ahead for removals", c.followStream)
		}()
		c.scout.await(ctx, false)
		stop()
		<-done
	}
	return nil
}

func (c *consumer) followStream(ctx context.Context) error {
	reader, err := c.broker.NewReader(ctx, c.broker.EventStream(), "", c.scout.position()+1)
	if err != nil {
		return err
	}
	defer reader.Close()
	for {
		m, err := reader.Next(ctx)
		if err != nil {
			return c.broker.Wrap("read ahead", err)
		}
		if c.scout.lookout.Pass(m) {
			c.scout.pass(m.Sequence)
			continue
		}
		for c.scout.full() && ctx.Err() == nil {
			time.Sleep(5 * time.Millisecond)
		}
		c.writer.Reach(m.Sequence + reader.Pending)
		c.scout.consider(intake.Parse(c.broker.Namespace, m), c.others.missed.Load(), true)
	}
}
