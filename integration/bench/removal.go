package main

import (
	"fmt"
	"log"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// probeGap is long enough that a removal seldom meets the one before it.
const probeGap = 75 * time.Millisecond

func probeCount() int { return min(max(part(500), 3*probeKinds), 200) }

// removals times removals beside each kind of trouble, against one raw write of 100 tuples.
func (b *bench) removals() {
	if b.chosen["saturated"] {
		b.removalRow(fmt.Sprintf("with %d events waiting", *size), (*site).whileSaturated)
	}
	if b.chosen["beside-deletion"] {
		trouble := fmt.Sprintf("beside a deletion of %d tuples", part(10))
		b.removalRow(trouble, (*site).besideDeletion)
	}
	if b.chosen["beside-failing"] {
		b.removalRow("beside a tuple that always fails", (*site).besideFailing)
	}
}

func (b *bench) removalRow(trouble string, run func(*site) samples) {
	name := "a removal " + trouble + ", p99"
	var p99, all, raw samples
	for range *longRounds {
		b.withSite(func(s *site) { raw = append(raw, s.rawHundred()) })
		var waits samples
		if !b.repeat(name, 1, *limit, func(s *site) { waits = run(s) }) {
			return
		}
		p99 = append(p99, waits.percentile(0.99))
		all = append(all, waits...)
	}
	measured := fmt.Sprintf("%s ms; median %.0f ms; a raw write of 100 %.1f ms",
		p99.text("%.0f"), all.median(), raw.median())
	b.atMost(name, measured, p99.over(raw), 10)
}

// rawHundred is the median milliseconds of a write of 100 tuples, with nothing beside it.
func (s *site) rawHundred() float64 {
	var calls samples
	changes := changesOf(oracle.Tuples(history(5000, joins(teams))))
	for chunk := range slices.Chunk(changes, 100) {
		took := timed(func() { s.writeRaw(chunk, 100, 1) })
		calls = append(calls, milliseconds(took))
	}
	return calls.median()
}

func (s *site) whileSaturated() (waits samples) {
	s.startWorker()
	p := s.newProber(probeCount())
	defer p.close()
	var (
		flow    []events.Event
		backlog samples
	)
	// The aim is a fifth above -events, since the worker goes on between two top-ups.
	aim := *size + part(5)
	topUp := func() {
		waiting := s.waiting()
		backlog = append(backlog, float64(waiting))
		more := historyFrom(len(flow), max(aim-waiting, 0), joins(teams))
		s.send(more...)
		flow = append(flow, more...)
	}
	topUp()
	topUp() // This makes up for what the worker finished during the first.
	backlog = nil
	during(func() { waits = p.launchAll(probeGap) }, topUp)
	log.Printf("events waiting before each top-up: %s", backlog.text("%.0f"))
	s.drain()
	s.verify(oracle.Tuples(append(flow, p.sent...)))
	return waits
}

// besideDeletion sends removals only while a deletion is unfinished. It makes as many deletions as
// it takes to send them all.
func (s *site) besideDeletion() samples {
	s.startWorker()
	p := s.newProber(probeCount())
	defer p.close()
	for n := 0; p.more(); n++ {
		id := fmt.Sprint("large", n)
		s.apply(s.encode(manyReaders(id, part(10))))
		deletion := s.encode([]events.Event{rig.Now(events.DatasourceDeleted{DatasourceID: id})})
		deleted := make(chan error, 1)
		go func() { deleted <- catch(func() { s.apply(deletion) }) }()
		s.sleep(readGap)
		for p.more() {
			p.launch()
			s.sleep(probeGap / 2)
			if len(deleted) > 0 {
				break
			}
		}
		check(<-deleted)
		p.wait()
	}
	s.drain()
	s.verify(oracle.Tuples(p.sent))
	return p.wait()
}

func (s *site) besideFailing() samples {
	const failing = "user:always-fails"
	proxy, stop := s.proxy()
	defer stop()
	s.startWorker()
	p := s.newProber(probeCount())
	defer p.close()

	var refused atomic.Bool
	proxy.On("write", failing, func(c faults.Call) {
		refused.Store(true)
		const body = `{"code": "internal_error", "message": "Internal Server Error"}`
		c.Answer(http.StatusInternalServerError, body)
	})
	// It comes among others, so that the worker has to find out which tuple is at fault.
	faulty := rig.Now(rig.Grant(failing + " reader agent:a0"))
	batch := slices.Insert(history(200, grants), 100, faulty)
	s.send(batch...)
	s.until(refused.Load)
	waits := p.launchAll(probeGap)

	proxy.Heal()
	s.drain()
	s.verify(oracle.Tuples(append(batch, p.sent...)))
	return waits
}
