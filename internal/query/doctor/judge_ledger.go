package doctor

import (
	"errors"
	"fmt"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
)

func (s seen) judgeLedger(r *Report) {
	if !s.nats.answered() {
		return
	}
	header, err := s.nats.header.value, s.nats.header.err
	switch {
	case retry.IsTerminal(err):
		r.addRefusal(ledgerFormat, err)
		return
	case err != nil:
		r.addFailure(Error, ledgerFormat, err, "check that the ledger's stream has a leader")
		return
	case header.Format == 0:
		r.pass(ledgerFormat, "there is no ledger yet, and the first worker builds one")
	case header.Format < ledger.Format:
		r.pass(ledgerFormat, "the ledger has format %d, and this version knows up to %d: "+
			"%s, so upgrade every replica before one is sent",
			header.Format, ledger.Format, needFormat3)
	default:
		r.pass(ledgerFormat, "the ledger has format %d, and this version knows up to %d",
			header.Format, ledger.Format)
	}
	if header.Format != 0 && s.store.unreached == nil {
		if err := header.CheckStore(s.store.id); err != nil {
			r.addRefusal(ledgerStore, err)
		}
		r.pass(ledgerStore, "the ledger belongs to this store")
	}
	s.nats.judgeGap(r)
	s.judgeAppliedRules(r)
}

// judgeGap also finds a gap that no worker has run to notice yet.
func (n natsSeen) judgeGap(r *Report) {
	header, events, position := n.header.value, n.events(), n.position.value
	gap := header.Gap
	switch {
	case gap != "":
	case events == nil && header.Built:
		r.add(Warning, ledgerGap, "the event stream is gone, with any event that was unread, "+
			"and the ledger is the only record of the rest",
			"restore the stream from a backup, or back up the ledger's bucket")
	case events == nil:
	case !header.Built:
		gap = history.StreamGap(events)
	case n.position.err != nil:
		r.addFailure(Unchecked, ledgerGap, n.position.err, tryAgain)
	case events.State.FirstSeq > position.Merged+1:
		gap = fmt.Sprintf("events %d to %d expired or were purged unread",
			position.Merged+1, events.State.FirstSeq-1)
	}
	if gap != "" {
		r.add(Error, ledgerGap, "history is missing, so nothing is repaired: "+gap,
			"publish those events again, then run `tuplesync repair --apply --accept-gap`")
	}
	if header.Built {
		r.pass(ledgerGap, "the ledger has no known gap")
	}
}

func (s seen) judgeAppliedRules(r *Report) {
	applied, source, err := s.rules()
	switch {
	case errors.Is(err, errRulesUnread):
		r.addFailure(Unchecked, ledgerRules, s.nats.lastStage.err, tryAgain)
		return
	case err != nil:
		r.add(Error, ledgerRules, source+" cannot be read: "+err.Error(),
			"use a version of tuplesync that is no older than the one that applied them")
		return
	case source == configuredRules:
		return
	}
	if applied.Digest != s.configured.Digest {
		r.add(Warning, ledgerRules,
			fmt.Sprintf("TUPLESYNC_RULES is %s (%s), but a worker follows %s, %s (%s)",
				s.configured.Name, s.configured.Digest, source, applied.Name, applied.Digest),
			"set TUPLESYNC_RULES to those, or plan the change with `tuplesync repair --rules`")
	}
	if len(s.nats.header.value.Former) > 0 {
		r.add(Warning, ledgerRules, "a change of rules is only partly applied",
			"finish it with `tuplesync repair --apply`")
	}
	r.pass(ledgerRules, "TUPLESYNC_RULES names %s", source)
}
