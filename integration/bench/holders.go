package main

import (
	"fmt"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// handovers is what it cost to give one datasource some holders, one after another. The memory is in MiB.
type handovers struct {
	count                         int
	milliseconds, allocated, peak samples
}

func (b *bench) holders() {
	if b.chosen["creators"] {
		b.holderRows("creators", func(i int) events.Data {
			return events.DatasourceCreated{DatasourceID: "handed-on", Creator: events.HeldBy(userID(i))}
		})
	}
	if b.chosen["owners"] {
		b.holderRows("owners", func(i int) events.Data {
			return events.DatasourceCreated{DatasourceID: "handed-on", Owner: events.HeldBy(userID(i))}
		})
	}
}

func (b *bench) holderRows(holders string, data func(int) events.Data) {
	few, many := &handovers{count: part(400)}, &handovers{count: 10 * part(400)}
	name := fmt.Sprintf("%d %s of one datasource, against a tenth as many", many.count, holders)
	for range *rounds {
		for _, h := range []*handovers{few, many} {
			if !b.repeat(name, 1, *limit, func(s *site) { h.run(s, data) }) {
				return
			}
		}
	}
	b.atMost(name+": time", many.milliseconds.text("%.0f")+" ms", many.milliseconds.over(few.milliseconds), 13)
	// The peak has the idle worker in it, which would hide a square at this size. What is allocated does not.
	b.atMost(name+": memory allocated", many.allocated.text("%.1f")+" MiB", many.allocated.over(few.allocated), 13)
	b.atMost(name+": peak resident memory", many.peak.text("%.0f")+" MiB", many.peak.over(few.peak), 13)
}

func (h *handovers) run(s *site, data func(int) events.Data) {
	const allocated = "go_memstats_alloc_bytes_total"
	w := s.startWorker()
	all := history(h.count, data)
	messages := s.encode(all)
	before := scrape(w).value(allocated)
	h.milliseconds = append(h.milliseconds, milliseconds(timed(func() { s.apply(messages) })))
	h.allocated = append(h.allocated, (scrape(w).value(allocated)-before)/mebibyte)
	h.peak = append(h.peak, peakResident(w.PID())/mebibyte)
	s.verify(oracle.Tuples(all))
}
