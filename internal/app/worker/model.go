package worker

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const modelInterval = 2 * time.Second

// modelNote is the store and the last model that had its bust, so that one written while no worker ran gets it too.
const modelNote = ledger.Note[string]("model")

// modelFollower keeps up with new versions of the model, and with the ledger's rules.
type modelFollower struct {
	ledger     *ledger.Ledger
	store      *fga.Store
	broker     *broker.Broker
	log        zerolog.Logger
	metrics    *metrics.Metrics
	configured *rules.Rules
	// isNew is set in an installation that has had no event, whose first model is no news.
	isNew bool
	// following is the last model that this replica announced, in the form of modelNote.
	following string
	// checked is the model and the rules that were last held together, and misfit is the result.
	checked string
	misfit  error
}

func (f *modelFollower) follow(ctx context.Context) error {
	if err := f.store.Exists(ctx); err != nil {
		return err
	}
	if _, err := f.store.Refresh(ctx); err != nil {
		return err
	}
	return f.announce(ctx)
}

func (f *modelFollower) announce(ctx context.Context) error {
	live, announced := f.store.ID+" "+f.store.Model().ID, modelNote.Get(f.ledger)
	// Another replica's bust does not cover the busts that this one worked out from the old model since.
	f.following = cmp.Or(f.following, announced.Value)
	if f.following != live && (f.following != "" || !f.isNew) {
		if err := f.broker.PublishBust(ctx, events.Bust{StoreID: f.store.ID, All: true}); err != nil {
			return err
		}
		f.log.Info().Str("model", f.store.Model().ID).Msg("following a new model")
	}
	if f.following = live; announced.Value == live || (strings.HasPrefix(announced.Value, f.store.ID) && announced.Value > live) {
		return nil
	}
	return ledger.UnlessConflict(modelNote.Swap(ctx, f.ledger, live, announced.Revision))
}

// checkRules reports a model that no longer fits. Work goes on, since stopping would hold up revocations too.
func (f *modelFollower) checkRules(context.Context) error {
	applied := f.ledger.Rules()
	live := f.store.Model()
	if f.checked == live.ID+applied.Digest {
		return f.misfit
	}
	f.checked, f.misfit = live.ID+applied.Digest, applied.Fit(live)
	for _, warning := range applied.Warnings(live) {
		f.log.Warn().Str("warning", warning).Msg("the rules may be the wrong ones for this model")
	}
	pending := applied.Digest != f.configured.Digest
	if metrics.SetFlag(f.metrics.RulesPending, pending); pending {
		f.log.Warn().Str("applied", applied.Name).Str("applied_digest", applied.Digest).Str("configured", f.configured.Name).Str("configured_digest", f.configured.Digest).
			Msg("the ledger has other rules, and this replica follows those: " + f.remedy())
	}
	return f.misfit
}

func (f *modelFollower) remedy() string {
	var left bool
	f.ledger.Read(func(v projection.View) { left = v.HasLeft(f.configured) })
	if left {
		return "it has left these, so update TUPLESYNC_RULES"
	}
	return "`tuplesync repair --rules` plans the change"
}
