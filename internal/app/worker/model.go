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

// followerTick is the time between a modelFollower's ticks. Most of them make no call.
const followerTick = 500 * time.Millisecond

// modelNote is the modelMark of the last model whose bust was published. It is in the ledger so
// that a model which is written while no worker runs gets its bust too.
const modelNote = ledger.Note[string]("model")

// modelMark names a model of a store. A later model has a greater id, and so a greater mark.
func modelMark(storeID, modelID string) string { return storeID + " " + modelID }

// hasReached reports whether a noted mark is of this store, and no older than mark.
func hasReached(noted, mark, storeID string) bool {
	return strings.HasPrefix(noted, storeID) && noted >= mark
}

// modelFollower keeps up with new versions of the model, and with the ledger's rules.
type modelFollower struct {
	ledger     *ledger.Ledger
	store      *fga.Store
	broker     *broker.Broker
	log        zerolog.Logger
	metrics    *metrics.Metrics
	configured *rules.Rules
	// isNew is set in an installation that has had no event. Its first model needs no bust.
	isNew bool
	// following is the mark of the last model that this replica announced.
	following string
	// checked names the model and the rules of the last check, and misfit is its result.
	checked string
	misfit  error
	poll    modelPoll
}

func (f *modelFollower) follow(ctx context.Context) error {
	if err := f.pollStore(ctx); err != nil {
		return err
	}
	return f.announce(ctx)
}

// announce tells caches to drop everything, if the model has changed.
func (f *modelFollower) announce(ctx context.Context) error {
	live := modelMark(f.store.ID, f.store.Model().ID)
	announced := modelNote.Get(f.ledger)
	// Each replica sends its own bust. Since another replica sent one, this one may have gone on
	// working out busts from the old model.
	f.following = cmp.Or(f.following, announced.Value)
	isFirstModel := f.following == "" && f.isNew
	if f.following != live && !isFirstModel {
		everything := events.Bust{StoreID: f.store.ID, All: true}
		if err := f.broker.PublishBust(ctx, everything); err != nil {
			return err
		}
		f.log.Info().Str("model", f.store.Model().ID).Msg("following a new model")
	}
	f.following = live
	if hasReached(announced.Value, live, f.store.ID) {
		return nil
	}
	return ledger.UnlessConflict(modelNote.Swap(ctx, f.ledger, live, announced.Revision))
}

// checkRules reports a model that no longer fits the rules. Work goes on, since stopping would
// hold up revokes too.
func (f *modelFollower) checkRules(context.Context) error {
	applied := f.ledger.Rules()
	live := f.store.Model()
	pair := live.ID + applied.Digest
	if f.checked == pair {
		return f.misfit
	}
	f.checked = pair
	f.misfit = applied.Fit(live)
	for _, warning := range applied.Warnings(live) {
		f.log.Warn().Str("warning", warning).Msg("the rules may be the wrong ones for this model")
	}
	pending := applied.Digest != f.configured.Digest
	metrics.SetFlag(f.metrics.RulesPending, pending)
	if pending {
		f.log.Warn().
			Str("applied", applied.Name).
			Str("applied_digest", applied.Digest).
			Str("configured", f.configured.Name).
			Str("configured_digest", f.configured.Digest).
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
