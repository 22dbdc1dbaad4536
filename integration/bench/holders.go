package main

import (
	"fmt"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// handovers is what it cost to give one datasource some holders, one after another.
type handovers struct {
	count        int
	milliseconds samples
	// These are in MiB.
	allocated, peak samples
}

func (b *bench) holders() {
	const id = "handed-on"
	if b.chosen["creators"] {
		b.holderRows("creators", func(i int) events.Data {
			return events.DatasourceCreated{DatasourceID: id, Creator: events.HeldBy(userID(i))}
		})
	}
	if b.chosen["owners"] {
		b.holderRows("owners", func(i int) events.Data {
			return events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy(userID(i))}
		})
	}
}

func (b *bench) holderRows(holders string, data func(int) events.Data) {
	few := &handovers{count: part(400)}
	many := &handovers{count: 10 * few.count}
	name := fmt.Sprintf("%d %s of one datasource, against a tenth as many", many.count, holders)
	for range *rounds {
		for _, h := range []*handovers{few, many} {
			if !b.repeat(name, 1, *limit, func(s *site) { h.run(s, data) }) {
				return
			}
		}
	}
	growth := func(what, measured string, ofMany, ofFew samples) {
		b.atMost(name+": "+what, measured, ofMany.over(ofFew), 13)
	}
	growth("time", many.milliseconds.text("%.0f")+" ms", many.milliseconds, few.milliseconds)
	// The peak includes the idle worker's memory, which would hide quadratic growth at this size.
	// The bytes allocated would show it.
	growth("memory allocated", many.allocated.text("%.1f")+" MiB", many.allocated, few.allocated)
	growth("peak resident memory", many.peak.text("%.0f")+" MiB", many.peak, few.peak)
}

func (h *handovers) run(s *site, data func(int) events.Data) {
	const allocated = "go_memstats_alloc_bytes_total"
	w := s.startWorker()
	all := history(h.count, data)
	messages := s.encode(all)
	before := scrape(w).value(allocated)
	took := timed(func() { s.apply(messages) })
	after := scrape(w).value(allocated)
	h.milliseconds = append(h.milliseconds, milliseconds(took))
	h.allocated = append(h.allocated, (after-before)/mebibyte)
	h.peak = append(h.peak, peakResident(w.PID())/mebibyte)
	s.verify(oracle.Tuples(all))
}
