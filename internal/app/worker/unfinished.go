package worker

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/reconcile"
)

// finishedNote is the last model under which nothing was left unwritten that it allows, in the form of modelNote.
const finishedNote = ledger.Note[string]("finished-model")

// finishPatience lets a tuple that keeps failing show as a problem.
const finishPatience = 10 * time.Second

// finisher writes the tuples that an earlier model forbade, once a later one allows them.
// That finishes their events, so it is done under every drift policy.
type finisher struct {
	reconciler reconcile.Reconciler
	// finished is this replica's own, since it may have skipped a tuple after another replica was done.
	finished string
}

// newFinisher must be called before the live model is announced.
func newFinisher(ctx context.Context, r reconcile.Reconciler) (*finisher, error) {
	noted := finishedNote.Get(r.Ledger)
	since := cmp.Or(noted.Value, modelNote.Get(r.Ledger).Value)
	if !strings.HasPrefix(since, r.Store.ID) {
		since = r.Store.ID + " " + r.Store.Model().ID
	}
	r.Retry = retry.Policy{Patience: finishPatience}
	f := &finisher{reconciler: r, finished: since}
	return f, f.note(ctx)
}

func (f *finisher) finish(ctx context.Context) error {
	r := f.reconciler
	_, since, _ := strings.Cut(f.finished, " ")
	// A ledger that lacks history may want what a lost event took away.
	if since >= r.Store.Model().ID || r.Ledger.Header().Gap != "" {
		return nil
	}
	models, err := r.Store.History(ctx)
	if err != nil {
		return err
	}
	live := models.Versions[0]
	if keys := unwritten(r.Ledger, live, models.NarrowerSince(since)); len(keys) > 0 {
		r.Log.Info().Int("tuples", len(keys)).Msg("writing what an earlier model forbade")
		if _, err := r.Settle(ctx, keys); err != nil {
			return err
		}
	}
	f.finished = r.Store.ID + " " + live.ID
	return f.note(ctx)
}

func (f *finisher) note(ctx context.Context) error {
	r := f.reconciler
	noted := finishedNote.Get(r.Ledger)
	if strings.HasPrefix(noted.Value, r.Store.ID) && noted.Value >= f.finished {
		return nil
	}
	return ledger.UnlessConflict(finishedNote.Swap(ctx, r.Ledger, f.finished, noted.Revision))
}

// unwritten returns the wanted tuples that the live model allows and a narrower one did not.
func unwritten(l *ledger.Ledger, live *model.Model, narrower []*model.Model) (keys []tuple.Key) {
	if len(narrower) == 0 {
		return nil
	}
	var objects []string
	l.Read(func(v projection.View) { objects = v.Facts.Objects() })
	for _, object := range objects {
		l.Read(func(v projection.View) {
			for key := range v.Favoured(object) {
				verdict := v.Judge(key)
				forbids := func(m *model.Model) bool { return m.Forbids(key, verdict.Condition) != nil }
				if verdict.Present && !forbids(live) && slices.ContainsFunc(narrower, forbids) {
					keys = append(keys, key)
				}
			}
		})
	}
	return keys
}
