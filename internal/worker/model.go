package worker

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/metrics"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/reconcile"
)

const modelInterval = 2 * time.Second

// modelNote is the store and the last model that had its bust, so that one written while no worker ran gets it too.
const modelNote = ledger.Note[string]("model")

// modelFollower keeps up with new versions of the model, and with the ledger's rules.
type modelFollower struct {
	reconcile.Reconciler
	configured *rules.Rules
	// isNew is set in an installation that has had no event, whose first model is no news.
	isNew bool
	// checked is the model and the rules that were last held together, and misfit is the result.
	checked string
	misfit  error
}

func (f *modelFollower) follow(ctx context.Context) error {
	if err := f.Store.Exists(ctx); err != nil {
		return err
	}
	if _, err := f.Store.Refresh(ctx); err != nil {
		return err
	}
	return f.announce(ctx)
}

func (f *modelFollower) announce(ctx context.Context) error {
	live, announced := f.Store.Model().ID, modelNote.Get(f.Ledger)
	if storeID, id, _ := strings.Cut(announced.Value, " "); storeID == f.Store.ID && live <= id {
		return nil
	}
	if announced.Value != "" || !f.isNew {
		if err := f.Broker.PublishBust(ctx, events.Bust{StoreID: f.Store.ID, All: true}); err != nil {
			return err
		}
		f.Log.Info().Str("model", live).Msg("following a new model")
	}
	if err := modelNote.Swap(ctx, f.Ledger, f.Store.ID+" "+live, announced.Revision); !errors.Is(err, ledger.ErrConflict) {
		return err
	}
	return nil
}

// checkRules reports a model that no longer fits. Work goes on, since stopping would hold up revocations too.
func (f *modelFollower) checkRules(context.Context) error {
	var applied *rules.Rules
	f.Ledger.Read(func(v project.View) { applied = v.Rules })
	live := f.Store.Model()
	if f.checked == live.ID+applied.Digest {
		return f.misfit
	}
	f.checked, f.misfit = live.ID+applied.Digest, applied.Fit(live)
	for _, warning := range applied.Warnings(live) {
		f.Log.Warn().Str("warning", warning).Msg("the rules may be the wrong ones for this model")
	}
	pending := applied.Digest != f.configured.Digest
	if metrics.SetFlag(f.Metrics.RulesPending, pending); pending {
		f.Log.Warn().Str("applied", applied.Name).Str("configured", f.configured.Name).
			Msg("the ledger has other rules, and this replica follows those: `tuplesync repair --rules` plans the change")
	}
	return f.misfit
}
