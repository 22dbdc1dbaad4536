package worker

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// turnNote is stored by each replica that looks for a new model, so that the others need not.
const turnNote = ledger.Note[string]("model-turn")

const (
	// turnPatience keeps a NATS that does not answer from holding up the look.
	turnPatience = time.Second
	// outageInterval has the end of an outage seen soon, however seldom a healthy store is asked.
	outageInterval = 2 * time.Second
	// seekFor ends the haste for a model that the store does not show, as after a restore.
	seekFor = 30 * time.Second
	// caseInterval is how soon an upgrade of OpenFGA on MySQL is noticed.
	caseInterval = time.Minute
)

// modelPoll is what a modelFollower remembers of its calls to the store.
type modelPoll struct {
	// checked is when the store was last seen to exist, and read when the model was asked for.
	checked, read time.Time
	// Each failure stands until its call is made again.
	storeFailure, modelFailure error
	// sought is the last model that another replica announced and this one then asked for.
	sought      string
	soughtSince time.Time
	// limited is set while a rate limit keeps the model from being read.
	limited bool

	caseProbed time.Time
	caseLogged bool
}

// pollStore makes the calls that are due. Replicas take turns to look for a new model, since a
// hosted store allows few such reads, and the others hear of one through modelNote.
func (f *modelFollower) pollStore(ctx context.Context) error {
	p := &f.poll
	if time.Since(p.checked) >= f.intervalAfter(p.storeFailure) {
		p.checked = time.Now()
		p.storeFailure = f.checkStore(ctx)
	}
	if p.storeFailure == nil && f.modelIsDue(ctx) {
		p.read = time.Now()
		p.modelFailure = f.readModel(ctx)
	}
	return cmp.Or(p.storeFailure, p.modelFailure)
}

func (f *modelFollower) intervalAfter(failure error) time.Duration {
	if failure != nil {
		return min(f.store.ModelInterval(), outageInterval)
	}
	return f.store.ModelInterval()
}

func (f *modelFollower) checkStore(ctx context.Context) error {
	err := f.store.Exists(ctx)
	if fga.IsRateLimited(err) {
		return nil
	}
	if err == nil {
		f.checkCase(ctx)
	}
	return err
}

// modelIsDue takes the turn, if it is free.
func (f *modelFollower) modelIsDue(ctx context.Context) bool {
	announced := modelNote.Get(f.ledger).Value
	live := modelMark(f.store.ID, f.store.Model().ID)
	if announced != live && hasReached(announced, live, f.store.ID) {
		return f.announcedIsDue(announced)
	}
	interval := f.intervalAfter(f.poll.modelFailure)
	if f.poll.modelFailure != nil || f.poll.limited {
		// The turns are left to replicas that can read.
		return time.Since(f.poll.read) >= interval
	}
	turn := turnNote.Get(f.ledger)
	if turn.Age < interval || f.store.RefreshedSince(time.Now().Add(-interval)) {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, turnPatience)
	defer cancel()
	return !errors.Is(turnNote.Swap(ctx, f.ledger, f.ledger.ID, turn.Revision), ledger.ErrConflict)
}

// announcedIsDue is for a replica that is behind the model which another has announced.
func (f *modelFollower) announcedIsDue(announced string) bool {
	p := &f.poll
	if p.sought != announced {
		p.sought = announced
		p.soughtSince = time.Now()
		return true
	}
	interval := f.store.ModelInterval()
	if p.limited || p.modelFailure != nil || time.Since(p.soughtSince) < seekFor {
		interval = min(interval, outageInterval)
	}
	return time.Since(p.read) >= interval
}

// readModel does not fail on a rate limit, which must leave the replica ready.
func (f *modelFollower) readModel(ctx context.Context) error {
	_, err := f.store.Refresh(ctx)
	wasLimited := f.poll.limited
	f.poll.limited = fga.IsRateLimited(err)
	if !f.poll.limited {
		return err
	}
	f.metrics.Retries.WithLabelValues(string(fga.CauseRateLimited)).Inc()
	level := zerolog.WarnLevel
	if wasLimited {
		level = zerolog.DebugLevel
	}
	f.log.WithLevel(level).Err(err).Msg("a new model may be noticed late, and work goes on")
	return nil
}

// checkCase says once that the store takes one id for another. A probe that fails is made again.
func (f *modelFollower) checkCase(ctx context.Context) {
	if time.Since(f.poll.caseProbed) >= caseInterval {
		if known, _ := f.store.ProbeCase(ctx); known {
			f.poll.caseProbed = time.Now()
		}
	}
	if f.store.IgnoresCase() && !f.poll.caseLogged {
		f.log.Error().Msg("OpenFGA's database ignores case, so user:bob has the access of " +
			"user:Bob, and the two cannot hold the same tuple: " + fga.CaseRemedy)
	}
	f.poll.caseLogged = f.store.IgnoresCase()
}
