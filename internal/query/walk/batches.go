package walk

import (
	"context"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

// OpenFGA works on all of a batch's questions at once, and the worker's writes wait behind them. So
// batches go one at a time, and are sized to take about batchTime.
const (
	batchTime = 10 * time.Millisecond
	// leastBatch is also the first, and what a server gets that is slow or far away.
	leastBatch = 4
	// restlessChecks is how many a session makes before it rests between batches.
	restlessChecks = 20
)

// pace has the size of the next batch, and the most that the server takes.
type pace struct{ size, most int }

func newPace() pace { return pace{size: leastBatch, most: fga.BatchSize} }

func (p *pace) answered(size int, took time.Duration) {
	fitting := int(batchTime * time.Duration(size) / max(took, time.Microsecond))
	// A short batch that was quick says nothing against a longer one.
	if took < batchTime {
		fitting = max(fitting, p.size)
	}
	p.size = min(max(fitting, leastBatch), 2*p.size, p.most)
}

// failed reports whether a smaller batch may do better.
func (p *pace) failed(size int, err error) bool {
	switch {
	case isRefusal(err):
		p.most = size / 2
		p.size = p.most
	case fga.CauseOf(err) == fga.CauseTimeout:
		p.size = 1
	default:
		return false
	}
	return true
}

// checkAll leaves a decision nil where only a Check of its own tells why there is none.
func (s *Session) checkAll(questions []tuple.Key) (map[tuple.Key]*fga.Decision, error) {
	all := make(map[tuple.Key]*fga.Decision, len(questions))
	for len(questions) > 0 {
		batch := questions[:min(s.pace.size, len(questions))]
		decisions, took, err := s.checkBatch(batch)
		switch {
		case err == nil:
		case len(batch) > 1 && s.ctx.Err() == nil && s.pace.failed(len(batch), err):
			continue
		default:
			return nil, err
		}
		s.pace.answered(len(batch), took)
		for i, question := range batch {
			all[question] = decisions[i]
		}
		questions = questions[len(batch):]
		// This leaves a quick server idle for half of a long list's time.
		if s.checked.Load() > restlessChecks {
			time.Sleep(min(took, 2*batchTime))
		}
	}
	return all, nil
}

func (s *Session) checkBatch(
	batch []tuple.Key,
) (decisions []*fga.Decision, took time.Duration, err error) {
	start := time.Now()
	if len(batch) == 1 {
		decision, err := s.check(batch[0])
		return []*fga.Decision{&decision}, time.Since(start), err
	}
	err = s.callFor(s.ctx, len(batch), func(ctx context.Context) (err error) {
		start = time.Now()
		decisions, err = s.settings.Store.DecideBatch(ctx, s.Model.ID, batch, s.given)
		if fga.CauseOf(err) == fga.CauseTimeout {
			return retry.Terminal(err)
		}
		return err
	})
	s.checked.Add(int64(len(decisions)))
	return decisions, time.Since(start), err
}
