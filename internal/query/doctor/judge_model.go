package doctor

import (
	"errors"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/modelcheck"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const configuredRules = "the configured rules"

// errRulesUnread says that NATS did not tell which rules a worker would follow.
var errRulesUnread = errors.New("the journal's rules could not be read")

// rules returns those that a worker would follow, and whose they are.
func (s seen) rules() (applied *rules.Rules, source string, err error) {
	header, stage, events := s.nats.header.value, s.nats.lastStage.value, s.nats.events()
	// A worker deletes the journal of another store's installation, if no event has come since.
	leftOver := stage.StoreID != s.store.id && (events == nil || events.State.LastSeq == 0)
	switch {
	case header.Format != 0:
		applied, err = rules.Parse(header.Rules)
		return applied, "the ledger's rules", err
	case s.nats.lastStage.err != nil:
		return nil, "", errRulesUnread
	case stage.Rules != "" && !leftOver:
		applied, err = rules.Parse(stage.Rules)
		return applied, "the journal's rules", err
	}
	return s.configured, configuredRules, nil
}

func (s seen) judgeModel(r *Report) {
	if s.store.unreached != nil {
		return
	}
	live := s.store.model.value
	applied, source, err := s.rules()
	switch {
	case errors.Is(s.store.model.err, fga.ErrAbsent):
		r.addRefusal(modelRules, s.store.model.err)
		return
	case live == nil || err != nil:
		r.skip(modelRules, "the model")
		return
	}
	misfit := applied.Fit(live)
	if misfit != nil {
		r.addFailure(s.misfitSeverity(), modelRules, misfit, "change the model, or the rules")
		return
	}
	for _, f := range modelcheck.Check(live.ID, live, applied) {
		if f.Result != modelcheck.Passed {
			r.add(Warning, modelRules, f.Says,
				"change the model or the rules, and try them with `tuplesync model check`")
		}
	}
	r.pass(modelRules, "the model %s fits %s, %s", live.ID, source, applied.Name)
}

// misfitSeverity is less where the ledger could not be read, since that may have other rules.
func (s seen) misfitSeverity() Severity {
	return errorIf(s.nats.answered() && s.nats.header.err == nil)
}

func (s seen) judgeMirror(r *Report) {
	switch {
	case s.store.unreached != nil:
		return
	case s.mirror.err != nil:
		r.addFailure(Unchecked, storeMirrored, s.mirror.err, tryAgain)
	case len(s.mirror.value) > 0:
		mirror := warn.NewMirror(s.mirror.value)
		cause := fmt.Sprintf("the store looks mirrored, so a revoke leaves a copy such as %s",
			mirror.Copies[0])
		if !s.nats.answered() || s.nats.header.err != nil {
			cause += ", unless an event gave it, which only the ledger can tell"
		}
		r.add(Warning, storeMirrored, cause, mirror.Remedy)
	}
	r.pass(storeMirrored, "the store does not look mirrored")
}
