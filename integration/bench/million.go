package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// rateWindow is how long the backlog is watched once the removals have landed, to learn its rate.
const rateWindow = 20 * time.Second

// floods is what was measured on backlogs of ten times -events.
type floods struct {
	events    int
	factBytes float64
	// removal is the seconds that the slowest removal took, and whole those of the backlog.
	removal, whole samples
	// These are in MiB.
	peak, aboveLedger samples
	// extrapolated says that some backlog's time was worked out from its rate.
	extrapolated bool
}

func (b *bench) million() {
	f := &floods{events: 10 * *size, factBytes: cmp.Or(b.factBytes, *factBytes)}
	name := fmt.Sprintf("a removal, and memory, with %d events waiting", f.events)
	if !b.repeat(name, *longRounds, 2*(*limit), f.run) {
		return
	}
	if b.chosen["million-removal"] {
		measured := fmt.Sprintf("%s s; the events take %.1f s",
			f.removal.text("%.2f"), f.whole.median())
		if f.extrapolated {
			measured += ", extrapolated from their rate"
		}
		workload := fmt.Sprintf("a removal just after %d events", f.events)
		b.atMost(workload, measured, f.removal.over(f.whole), 0.1)
	}
	if b.chosen["million-memory"] {
		measured := fmt.Sprintf("%s MiB; %.0f MiB in all, and %.0f bytes a fact",
			f.aboveLedger.text("%.0f"), f.peak.median(), f.factBytes)
		if b.factBytes == 0 {
			measured += " by -fact-bytes"
		}
		workload := fmt.Sprintf("memory above the ledger's with %d events waiting", f.events)
		b.within(workload, measured, f.aboveLedger, 256)
	}
}

func (f *floods) run(s *site) {
	w := s.startWorker()
	p := s.newProber(probeKinds)
	defer p.close()
	all := history(f.events, joins(teams))
	messages := s.encode(all)

	// The ledger grows meanwhile, so each peak is set against the facts of its own moment.
	var above float64
	sample := func() {
		peak := peakResident(w.PID())
		facts := s.ledgerState().Msgs
		above = max(above, peak-float64(facts)*f.factBytes)
	}
	during(func() {
		began := time.Now()
		check(publish.SendAgain(s.ctx, s.broker, messages))
		waits := p.launchAll(0)
		f.removal = append(f.removal, slices.Max(waits)/1000)
		f.whole = append(f.whole, f.wholeTime(s, began))
	}, sample)
	sample()
	f.peak = append(f.peak, peakResident(w.PID())/mebibyte)
	f.aboveLedger = append(f.aboveLedger, above/mebibyte)
	if s.waiting() == 0 {
		s.verify(oracle.Tuples(append(all, p.sent...)))
	}
}

// wholeTime returns the seconds that the backlog took. If it outlasts rateWindow, that is worked
// out from the better of two rates: since it began, and within the window.
func (f *floods) wholeTime(s *site, began time.Time) float64 {
	opened := time.Now()
	before := s.waiting()
	left := before
	s.until(func() bool {
		left = s.waiting()
		rateKnown := left < before && time.Since(opened) > rateWindow
		return left == 0 || rateKnown
	})
	if left == 0 {
		return time.Since(began).Seconds()
	}
	f.extrapolated = true
	inWindow := float64(before-left) / time.Since(opened).Seconds()
	soFar := float64(f.events-left) / time.Since(began).Seconds()
	return float64(f.events) / max(inWindow, soFar)
}
