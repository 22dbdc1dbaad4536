package worker

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// finishedNote is the modelMark of the last model that the finisher has dealt with: every wanted
// tuple that this model allows has been written.
const finishedNote = ledger.Note[string]("finished-model")

// finishPatience ends the retries, so that a tuple which keeps failing shows as a problem.
const finishPatience = 10 * time.Second

// finisher writes the tuples that an earlier model forbade, once a later one allows them.
// That finishes their events, so it is done under every drift policy.
type finisher struct {
	ledger *ledger.Ledger
	store  *fga.Store
	log    zerolog.Logger
	settle func(context.Context, []tuple.Key) (refused map[tuple.Key]error, err error)
	// finished is this replica's own copy of finishedNote. The shared one is not enough, since
	// this replica may have skipped a tuple after another was done.
	finished string
}

// start must be called before the live model is announced, since that overwrites modelNote.
func (f *finisher) start(ctx context.Context) error {
	noted := finishedNote.Get(f.ledger)
	since := cmp.Or(noted.Value, modelNote.Get(f.ledger).Value)
	if !strings.HasPrefix(since, f.store.ID) {
		since = modelMark(f.store.ID, f.store.Model().ID)
	}
	f.finished = since
	return f.note(ctx)
}

func (f *finisher) finish(ctx context.Context) error {
	_, since, _ := strings.Cut(f.finished, " ")
	if since >= f.store.Model().ID {
		return nil
	}
	// A ledger that lacks history may want what a lost event took away.
	if f.ledger.Header().Gap != "" {
		return nil
	}
	models, err := f.store.History(ctx)
	if err != nil {
		return err
	}
	live := models.Versions[0]
	if keys := unwritten(f.ledger, live, models.NarrowerSince(since)); len(keys) > 0 {
		f.log.Info().Int("tuples", len(keys)).Msg("writing what an earlier model forbade")
		if _, err := f.settle(ctx, keys); err != nil {
			return err
		}
	}
	f.finished = modelMark(f.store.ID, live.ID)
	return f.note(ctx)
}

func (f *finisher) note(ctx context.Context) error {
	noted := finishedNote.Get(f.ledger)
	if hasReached(noted.Value, f.finished, f.store.ID) {
		return nil
	}
	return ledger.UnlessConflict(finishedNote.Swap(ctx, f.ledger, f.finished, noted.Revision))
}

// unwritten returns the wanted tuples that the live model allows and a narrower one did not.
func unwritten(l *ledger.Ledger, live *model.Model, narrower []*model.Model) (keys []tuple.Key) {
	if len(narrower) == 0 {
		return nil
	}
	var objects []string
	l.Read(func(v projection.View) { objects = v.Facts.Objects() })
	// Each object has a read of its own, so that merges are not held up for the whole pass.
	for _, object := range objects {
		l.Read(func(v projection.View) {
			for key := range v.Favoured(object) {
				verdict := v.Judge(key)
				forbids := func(m *model.Model) bool {
					return m.Forbids(key, verdict.Condition) != nil
				}
				if verdict.Present && !forbids(live) && slices.ContainsFunc(narrower, forbids) {
					keys = append(keys, key)
				}
			}
		})
	}
	return keys
}
