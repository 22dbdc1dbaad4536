package main

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	ingested        = "ingested"
	ingestedReaders = 100
	// With fewer than quietWrites in a quietWindow, the ledger is getting only notes and markers.
	quietWindow = 5 * time.Second
	quietWrites = 100
)

// ingestions is what was left behind by an ingestor that sends one datasource's id again and again,
// in events with no time.
type ingestions struct {
	events int
	// These are bytes of live heap for each event.
	compacted, restarted samples
	// unnamed counts the writes of tuples that the events do not name.
	unnamed samples
}

func (b *bench) untimed() {
	in := &ingestions{events: 10 * *size}
	name := fmt.Sprintf("%d untimed events that change nothing", in.events)
	if !b.repeat(name, *longRounds, 3*(*limit), in.run) {
		return
	}
	measured := fmt.Sprintf("%s bytes; %.1f after a restart",
		in.compacted.text("%.1f"), in.restarted.median())
	b.within(name+": live heap for each, once compacted", measured, in.compacted, 24)
	worst := samples{slices.Max(in.unnamed)}
	b.within(name+": writes of tuples that they do not name", in.unnamed.text("%.0f"), worst, 0)
}

func (in *ingestions) run(s *site) {
	proxy, stop := s.proxy()
	defer stop()
	w := s.startWorker()
	setUp := manyReaders(ingested, ingestedReaders)
	setUp = append(setUp, rig.Now(events.DatasourceDeleted{DatasourceID: ingested}))
	setUp = append(setUp, manyReaders(ingested, ingestedReaders)...)
	for _, event := range setUp {
		s.apply(s.encode([]events.Event{event}))
	}
	empty := s.liveHeap(w)

	// The events name only the link, which is the one tuple here that has no user in it.
	var unnamed atomic.Int64
	proxy.On("write", "", func(c faults.Call) {
		unnamed.Add(int64(strings.Count(c.Text, `"user:`)))
		c.Pass()
	})
	for first := 0; first < in.events; first += *size {
		s.apply(s.encode(bareIDs(first, *size)))
	}
	s.drain()

	s.stopWorkers()
	w = s.startWorker("--compact-interval", "1s")
	s.awaitQuietLedger()
	in.compacted = append(in.compacted, (s.liveHeap(w)-empty)/float64(in.events))
	s.stopWorkers()
	w = s.startWorker()
	in.restarted = append(in.restarted, (s.liveHeap(w)-empty)/float64(in.events))
	in.unnamed = append(in.unnamed, float64(unnamed.Load()))
	s.verify(oracle.Tuples(setUp))
}

// bareIDs returns events that hold nothing but the datasource's id, and have no time.
func bareIDs(first, count int) []events.Event {
	bare := historyFrom(first, count, func(int) events.Data {
		return events.DatasourceCreated{DatasourceID: ingested}
	})
	for i := range bare {
		bare[i].Time = time.Time{}
	}
	return bare
}

// awaitQuietLedger returns once compaction, which may take many runs, has no more to do.
func (s *site) awaitQuietLedger() {
	head := func() uint64 { return s.ledgerState().LastSeq }
	facts := func() float64 { return scrape(s.workers[0]).value("tuplesync_ledger_facts") }
	s.until(func() bool {
		headBefore, factsBefore := head(), facts()
		s.sleep(quietWindow)
		return head()-headBefore < quietWrites && facts() == factsBefore
	})
}
