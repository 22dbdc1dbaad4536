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

// finishedNote is the modelMark of the last model for which unwritten was finished: every wanted
// tuple that this model allows has been written.
const finishedNote = ledger.Note[string]("finished-model")

// finishPatience ends the retries, so that a tuple which keeps failing shows as a problem.
const finishPatience = 10 * time.Second

// finisher settles the tuples that events left otherwise under an earlier model than they would
// under the live one. That finishes those events, so it is done under every drift policy.
type finisher struct {
	ledger *ledger.Ledger
	store  *fga.Store
	log    zerolog.Logger
	settle func(context.Context, []tuple.Key) (refused map[tuple.Key]error, err error)

	// find returns the tuples, given the id of the last model that was dealt with.
	find func(context.Context, *ledger.Ledger, *fga.Store, string) ([]tuple.Key, error)
	// doing is for the log.
	doing string
	// shared has the modelMark of the last model that any replica has dealt with.
	shared ledger.Note[string]
	// finished is this replica's own copy. The shared one is not enough, since this replica may
	// have gone by an earlier model after another was done.
	finished string
}

// start takes the mark to go by where none is shared.
func (f *finisher) start(ctx context.Context, unnoted string) error {
	f.finished = cmp.Or(f.shared.Get(f.ledger).Value, unnoted)
	if !strings.HasPrefix(f.finished, f.store.ID) {
		f.finished = modelMark(f.store.ID, f.store.Model().ID)
	}
	return f.note(ctx)
}

func (f *finisher) finish(ctx context.Context) error {
	_, since, _ := strings.Cut(f.finished, " ")
	live := f.store.Model().ID
	if since >= live {
		return nil
	}
	// A ledger that lacks history may want what a lost event took away.
	if f.ledger.Header().Gap != "" {
		return nil
	}
	keys, err := f.find(ctx, f.ledger, f.store, since)
	if err != nil {
		return err
	}
	if len(keys) > 0 {
		f.log.Info().Int("tuples", len(keys)).Msg(f.doing)
		if _, err := f.settle(ctx, keys); err != nil {
			return err
		}
	}
	f.finished = modelMark(f.store.ID, live)
	return f.note(ctx)
}

func (f *finisher) note(ctx context.Context) error {
	noted := f.shared.Get(f.ledger)
	if hasReached(noted.Value, f.finished, f.store.ID) {
		return nil
	}
	return ledger.UnlessConflict(f.shared.Swap(ctx, f.ledger, f.finished, noted.Revision))
}

// unwritten returns the wanted tuples that the live model allows and a narrower one did not.
func unwritten(
	ctx context.Context, l *ledger.Ledger, store *fga.Store, since string,
) (keys []tuple.Key, err error) {
	models, err := store.History(ctx)
	if err != nil {
		return nil, err
	}
	live, narrower := models.Versions[0], models.NarrowerSince(since)
	if len(narrower) == 0 {
		return nil, nil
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
	return keys, nil
}
