package doctor

import (
	"errors"
	"fmt"
	"time"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// serverSlack allows for a Date header, which has only seconds.
	serverSlack = 2 * time.Second
	// databaseSlack allows for a whole-second timestamp, and for a write that took long.
	databaseSlack = 5 * time.Second

	seeOpenFGA = "see the log of OpenFGA, or of what stands before it"
)

func (s storeSeen) judge(r *Report) {
	if s.unreached != nil {
		if errors.Is(s.unreached, fga.ErrAbsent) || retry.IsTerminal(s.unreached) {
			r.addRefusal(openFGAStore, s.unreached)
		} else {
			r.addFailure(Error, openFGAStore, s.unreached, seeOpenFGA)
		}
		r.skip(openFGAStore, "OpenFGA's version, permissions and clock, the model and the store")
		return
	}
	r.pass(openFGAStore, "the store is %s (%s)", s.id, s.name)
	switch {
	case errors.Is(s.write, fga.ErrTooOld):
		r.addRefusal(openFGAVersion, fga.ErrTooOld)
	case s.write != nil || s.model.err != nil:
		r.skip(openFGAVersion, "OpenFGA's version, which only a write shows,")
	}
	r.pass(openFGAVersion, "OpenFGA ignores a repeated write, so it is %s or later",
		fga.OldestVersion)
	s.judgeCalls(r)
	s.judgeClocks(r)
	s.judgeCase(r)
}

func (s storeSeen) judgeCalls(r *Report) {
	judgeCall(r, Error, "GetStore", s.getStore)
	judgeCall(r, Error, "ReadAuthorizationModels", s.model.err)
	judgeCall(r, Error, "Read", s.read)
	judgeCall(r, Error, "ReadChanges", s.clocks.err)
	judgeCall(r, Error, "Write", s.write)
	judgeCall(r, Error, "Check", s.check)
	// Only /v1/scope lists.
	judgeCall(r, Warning, "StreamedListObjects", s.list)
	if s.model.err != nil {
		r.skip(openFGAPermissions, "Write, Check and StreamedListObjects, which need a model,")
	}
	r.pass(openFGAPermissions, "OpenFGA takes each kind of call that a worker makes")
}

func judgeCall(r *Report, severity Severity, call string, err error) {
	if err == nil || errors.Is(err, fga.ErrTooOld) || errors.Is(err, fga.ErrAbsent) {
		return
	}
	failure := fmt.Errorf("%s fails: %w", call, err)
	switch fga.CauseOf(err) {
	case fga.CauseRefused:
		// The call was allowed, and only its made-up question was not understood.
		if call == "Check" || call == "StreamedListObjects" {
			return
		}
	case fga.CauseRateLimited:
		severity = Unchecked
	case fga.CauseAuth:
		r.add(severity, openFGAPermissions, failure.Error(),
			"allow these credentials to call "+call+" on the store")
		return
	}
	r.addFailure(severity, openFGAPermissions, failure, seeOpenFGA)
}

func (s storeSeen) judgeClocks(r *Report) {
	if s.clocks.err != nil {
		r.skip(openFGAClock, "OpenFGA's clock and the store's timestamps")
		return
	}
	const risk = "so a deletion may sweep a newer foreign tuple, or leave an older one"
	c := s.clocks.value
	if c.ServerAhead.Abs() > serverSlack {
		r.add(Warning, openFGAClock, fmt.Sprintf("OpenFGA's clock is %s this machine's, %s",
			offset(c.ServerAhead), risk), useNTP)
	}
	r.pass(openFGAClock, "OpenFGA's clock is within %s of this machine's", serverSlack)
	if c.Grain > 0 {
		r.add(Info, storeGrain, "the store's timestamps are whole seconds, as on MySQL, "+
			"so within one second a removal counts as later than a direct write",
			"grant by events, whose order is never in doubt")
	}
	r.pass(storeGrain, "the store's timestamps have fractions of a second")
	if c.SampledAt.IsZero() {
		r.add(Unchecked, storeClock, "no row of the store shows its database's clock and zone",
			"run this again once it has a tuple")
		return
	}
	if c.Zone != 0 {
		r.add(Warning, storeZone, fmt.Sprintf("the store's timestamps are %s UTC, "+
			"which the worker corrects for, but not in the hour that summer time repeats",
			offset(c.Zone)), "have OpenFGA use UTC: "+fga.ZoneRemedy)
	}
	r.pass(storeZone, "the store's timestamps are in UTC")
	if c.DatabaseAhead.Abs() > databaseSlack {
		r.add(Warning, storeClock, fmt.Sprintf("at %s the database's clock was %s OpenFGA's, %s",
			c.SampledAt.UTC().Format(time.RFC3339), offset(c.DatabaseAhead), risk), useNTP)
	}
	r.pass(storeClock, "the database's clock was within %s of OpenFGA's", databaseSlack)
}

func (s storeSeen) judgeCase(r *Report) {
	switch {
	case s.ignoresCase:
		r.add(Warning, storeCase, "OpenFGA's database ignores case, "+
			"so user:bob has the access of user:Bob", fga.CaseRemedy)
	case s.caseKnown.err != nil:
		r.skip(storeCase, "whether the store tells Bob from bob")
	case !s.caseKnown.value:
		r.add(Unchecked, storeCase, "the store is on MySQL, "+
			"and has no tuple to show whether it tells Bob from bob",
			"unless that is done, "+fga.CaseRemedy)
	}
	r.pass(storeCase, "the store tells Bob from bob")
}
