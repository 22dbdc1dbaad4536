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
	for _, trouble := range []struct {
		key, name string
		run       func(*site) samples
	}{
		{"saturated", fmt.Sprintf("with %d events waiting", *size), (*site).whileSaturated},
		{"beside-deletion", fmt.Sprintf("beside a deletion of %d tuples", part(10)), (*site).besideDeletion},
		{"beside-failing", "beside a tuple that always fails", (*site).besideFailing},
	} {
		if b.chosen[trouble.key] {
			b.removalRow("a removal "+trouble.name+", p99", trouble.run)
		}
	}
}

func (b *bench) removalRow(name string, run func(*site) samples) {
	var p99, all, raw samples
	for range *longRounds {
		b.withSite(func(s *site) { raw = append(raw, s.rawHundred()) })
		var waits samples
		if !b.repeat(name, 1, *limit, func(s *site) { waits = run(s) }) {
			return
		}
		p99, all = append(p99, waits.percentile(0.99)), append(all, waits...)
	}
	measured := fmt.Sprintf("%s ms; median %.0f ms; a raw write of 100 %.1f ms", p99.text("%.0f"), all.median(), raw.median())
	b.atMost(name, measured, p99.over(raw), 10)
}

// rawHundred is the median milliseconds of a write of 100 tuples, with nothing beside it.
func (s *site) rawHundred() float64 {
	var calls samples
	for chunk := range slices.Chunk(changesOf(oracle.Tuples(history(5000, joins(teams)))), 100) {
		calls = append(calls, milliseconds(timed(func() { s.writeRaw(chunk, 100, 1) })))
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
	// It aims high, since the worker goes on between two looks.
	topUp := func() {
		waiting := s.waiting()
		backlog = append(backlog, float64(waiting))
		more := historyFrom(len(flow), max(*size+part(5)-waiting, 0), joins(teams))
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

// besideDeletion sends removals only while a deletion is unfinished, and so takes as many deletions as that needs.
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
		for unfinished := true; unfinished && p.more(); unfinished = len(deleted) == 0 {
			p.launch()
			s.sleep(probeGap / 2)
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
		c.Answer(http.StatusInternalServerError, `{"code": "internal_error", "message": "Internal Server Error"}`)
	})
	// It comes among others, so that the worker has to find out which tuple is at fault.
	batch := slices.Insert(history(200, grants), 100, rig.Now(rig.Grant(failing+" reader agent:a0")))
	s.send(batch...)
	s.until(refused.Load)
	waits := p.launchAll(probeGap)

	proxy.Heal()
	s.drain()
	s.verify(oracle.Tuples(append(batch, p.sent...)))
	return waits
}
