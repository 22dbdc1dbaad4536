package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	probeKinds = 4
	// readGap is the least time between two looks at a tuple.
	readGap = 4 * time.Millisecond
)

// probe is a tuple, an event that gives it, and one that takes it away.
type probe struct {
	key        tuple.Key
	give, take events.Data
}

// newProbe takes turns between a revoke, a demotion, a list that drops a member, and a change of
// owner. The last three also give access.
func newProbe(i int) probe {
	id := fmt.Sprint("probe", i)
	user, other := "user:"+id, "user:after-"+id
	switch i % probeKinds {
	case 0:
		text := user + " reader agent:" + id
		return probe{key: rig.Key(text), give: rig.Grant(text), take: rig.Revoke(text)}
	case 1:
		return probe{
			key:  rig.Key(user + " admin team:" + id),
			give: rig.Roles(id, events.RoleAdmin, user),
			take: rig.Roles(id, events.RoleMember, user),
		}
	case 2:
		list := rig.Roles(id, events.RoleMember, other)
		list.Complete = true
		return probe{
			key:  rig.Key(user + " member team:" + id),
			give: rig.Roles(id, events.RoleMember, user),
			take: list,
		}
	}
	return probe{
		key:  rig.Key(user + " owner knowledge_base:" + id),
		give: events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy(user)},
		take: events.DatasourceCreated{DatasourceID: id, Owner: events.HeldBy(other)},
	}
}

// prober times removals, from the publish until OpenFGA no longer has the tuple. It does not wait
// for receipts, which may come much later.
type prober struct {
	site *site
	// publisher has its own connection, so that a removal does not queue behind the other events.
	publisher *broker.Broker
	probes    []probe
	launched  int
	watching  errgroup.Group
	waits     samples
	// sent is all its events, for the oracle.
	sent []events.Event
}

// newProber gives each probe its tuple. Close the result.
func (s *site) newProber(count int) *prober {
	p := &prober{site: s, waits: make(samples, count)}
	for i := range count {
		p.probes = append(p.probes, newProbe(i))
		p.sent = append(p.sent, rig.Now(p.probes[i].give))
	}
	s.apply(s.encode(p.sent))
	for _, probe := range p.probes {
		if !s.holds(probe.key) {
			check(fmt.Errorf("the store lacks %s, so its removal cannot be timed", probe.key))
		}
	}
	p.publisher = s.connect()
	return p
}

func (p *prober) close() { p.publisher.Close() }

func (p *prober) more() bool { return p.launched < len(p.probes) }

// launch sends the next removal and does not wait, so that a slow one does not delay the next.
func (p *prober) launch() {
	i := p.launched
	p.launched++
	event := rig.Now(p.probes[i].take)
	p.sent = append(p.sent, event)
	message := p.site.encode([]events.Event{event})
	p.watching.Go(func() error {
		return catch(func() {
			began := time.Now()
			check(publish.SendAgain(p.site.ctx, p.publisher, message))
			p.waits[i] = milliseconds(p.site.awaitGone(p.probes[i].key, began))
		})
	})
}

// wait returns the milliseconds that each removal took.
func (p *prober) wait() samples {
	check(p.watching.Wait())
	return p.waits[:p.launched]
}

func (p *prober) launchAll(gap time.Duration) samples {
	for p.more() {
		p.site.sleep(gap)
		p.launch()
	}
	return p.wait()
}

// awaitGone returns the time from began until a read lacked a tuple, which errs on the long side.
// The reads thin out as they go on, so that many slow removals are no load on the store.
func (s *site) awaitGone(key tuple.Key, began time.Time) time.Duration {
	for {
		s.sleep(max(readGap, time.Since(began)/20))
		if !s.holds(key) {
			return time.Since(began)
		}
	}
}

func (s *site) holds(key tuple.Key) bool {
	get := func(ctx context.Context) (*tuple.Stored, error) { return s.store.Get(ctx, key) }
	return patiently(s.ctx, get) != nil
}
