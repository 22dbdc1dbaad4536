package main

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	probes = 200
	// probeGap is long enough that a revoke seldom meets the one before it.
	probeGap    = 100 * time.Millisecond
	flowingTick = 10 * time.Millisecond
)

func (b *bench) latency() {
	var idle, rawOne, half, quarter, rawHundred samples
	for range *rounds {
		b.withSite(func(s *site) {
			own, raw := s.idle()
			idle, rawOne = append(idle, own), append(rawOne, raw)
		})
		b.withSite(func(s *site) {
			var calls samples
			for chunk := range slices.Chunk(changesOf(oracle.Tuples(history(5000, joins(teams)))), 100) {
				calls = append(calls, milliseconds(timed(func() { s.writeRaw(chunk, 100, 1) })))
			}
			rawHundred = append(rawHundred, calls.median())
		})
		b.withSite(func(s *site) { half = append(half, s.revokeUnderLoad(b.ceiling/2)) })
		b.withSite(func(s *site) { quarter = append(quarter, s.revokeUnderLoad(b.ceiling/4)) })
	}
	b.atMost("idle: publish to receipt, median", fmt.Sprintf("%s ms; one raw write %.1f ms", idle.text("%.1f"), rawOne.median()), idle.over(rawOne), 1.5)
	b.atMost("a revoke at half the ceiling, p99", fmt.Sprintf("%s ms; a raw write of 100 %.1f ms", half.text("%.0f"), rawHundred.median()), half.over(rawHundred), 5)
	b.add("the same at a quarter of the ceiling", quarter.text("%.0f")+" ms", quarter.over(rawHundred).text("%.2f"), "", "")
}

func (s *site) idle() (own, raw float64) {
	s.startWorker()
	all := history(2*probes, grants)
	messages, direct := s.encode(all[:probes]), changesOf(oracle.Tuples(all[probes:]))
	var receipts, writes samples
	for i := range probes {
		receipts = append(receipts, milliseconds(timed(func() { s.apply(messages[i : i+1]) })))
		writes = append(writes, milliseconds(timed(func() { s.writeRaw(direct[i:i+1], 1, 1) })))
	}
	s.verify(oracle.Tuples(all))
	return receipts.median(), writes.median()
}

func (s *site) revokeUnderLoad(rate float64) (p99 float64) {
	s.startWorker()
	granted := history(probes, grants)
	s.apply(s.encode(granted))

	// Members join at that rate until the revokes are done.
	perTick := max(int(rate*flowingTick.Seconds()), 1)
	flow, sent := history(perTick*int((probes+10)*probeGap/flowingTick), joins(teams)), 0
	messages, stop := s.encode(flow), make(chan struct{})
	var flowing sync.WaitGroup
	flowing.Go(func() {
		for next := time.Now(); sent < len(messages); sent += perTick {
			select {
			case <-stop:
				return
			case <-time.After(time.Until(next)):
			}
			next = next.Add(flowingTick)
			check(publish.SendAgain(s.ctx, s.broker, messages[sent:sent+perTick]))
		}
	})
	// Revokes go out on a schedule, so that a slow one does not keep the next from being measured.
	waits := make(samples, probes)
	var revoking sync.WaitGroup
	for i, grant := range granted {
		time.Sleep(probeGap)
		revoke, _ := grant.Data.(events.GrantChanged)
		revoke.Action = events.ActionRevoke
		message := s.encode([]events.Event{rig.Now(revoke)})
		revoking.Go(func() { waits[i] = milliseconds(timed(func() { s.apply(message) })) })
	}
	revoking.Wait()
	close(stop)
	flowing.Wait()
	s.apply(s.encode(flow[:1]))
	s.verify(oracle.Tuples(flow[:sent]))
	return waits.percentile(0.99)
}
