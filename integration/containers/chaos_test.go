//go:build containers

package containers

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

var (
	seed   = flag.Uint64("chaos.seed", 1, "the seed of the history and of the faults")
	rounds = flag.Int("chaos.rounds", 1, "how often each fault is made")
	size   = flag.Int("chaos.events", 0,
		"send at least this many events, at full speed and on Postgres; 0 is a trickle on SQLite")
)

const faultLength = 6 * time.Second

// ackWait is longer in a flood, or NATS would do little but extend it for the backlog.
func ackWait() time.Duration {
	if *size > 0 {
		return 10 * time.Second
	}
	return 2 * time.Second
}

func TestChaos(t *testing.T) {
	needDocker(t)
	t.Logf("seed %d: repeat with `make chaos SEED=%[1]d ROUNDS=%d EVENTS=%d`",
		*seed, *rounds, *size)
	c := startCluster(t, *size > 0)
	began := time.Now()
	f := c.startFlow(oracle.Random(*seed), *size)
	defer f.stop()

	faults := c.faults(oracle.Random(*seed))
	for i, next := range faults {
		// The faults are spread over the whole flow.
		f.await(*size * (i + 1) / (len(faults) + 1))
		c.suffer(i, next())
		t.Logf("%d events after %.0f s", f.sent.Load(), time.Since(began).Seconds())
	}
	f.await(*size)
	f.stop()
	c.Drained()
	flowed := time.Since(began)
	f.expectMistimed()

	c.analyze()
	c.holdsExactly(f.tuples)
	c.announcedAll(began)
	assert.Empty(t, c.DeadLetters())
	c.adoptedNothing()
	c.Exits(0, "repair")
	t.Logf("%d events in %.0f s, %d tuples, checked in %.0f s",
		f.sent.Load(), flowed.Seconds(), len(f.tuples), (time.Since(began) - flowed).Seconds())
}

// suffer makes a fault, lets it last, and mends it.
func (c *cluster) suffer(number int, f fault) {
	docker(c.t, f.make...)
	made := time.Now()
	if strings.Contains(f.name, "worker") {
		// The other workers must finish all that came before this probe while the fault lasts.
		c.Send(rig.Now(rig.Revoke(fmt.Sprintf("user:probe reader agent:%d", number))))
		c.covered(made)
		c.t.Logf("%s: covered after %.1f s, with an ack wait of %s",
			f.name, time.Since(made).Seconds(), ackWait())
	} else {
		c.t.Log(f.name)
	}
	if f.witness != nil {
		f.witness.notices(made)
	}
	time.Sleep(time.Until(made.Add(faultLength)))
	docker(c.t, f.mend...)
	if f.witness != nil {
		f.witness.recovers()
	}
	c.allReady()
}

// fault has the docker commands that make it and mend it.
type fault struct {
	name       string
	make, mend []string
	// witness is nil unless the fault is one that listeners must notice.
	witness *witness
}

// onContainer is a fault that two docker commands make and mend, each with the container last.
func onContainer(name, do, undo, container string) fault {
	return fault{
		name: name,
		make: append(strings.Fields(do), container),
		mend: append(strings.Fields(undo), container),
	}
}

// faults returns the faults of a run, shuffled. Each picks its container only when its turn comes,
// since the leader of a stream changes.
func (c *cluster) faults(random *rand.Rand) []func() fault {
	onWorker := func(name, do, undo string) func() fault {
		return func() fault {
			return onContainer(name, do, undo, c.workers[random.IntN(len(c.workers))])
		}
	}
	cutOff := func(server, network string) func() fault {
		name := "cut a worker off from " + server
		return onWorker(name, "network disconnect "+network, "network connect "+network)
	}
	killLeader := func(stream string) func() fault {
		return func() fault {
			leader := c.nats[c.leaderOf(stream)]
			return onContainer("kill the leader of "+stream, "kill", "start", leader)
		}
	}
	faults := []func() fault{
		onWorker("kill a worker", "kill", "start"),
		onWorker("pause a worker", "pause", "unpause"),
		cutOff("NATS", c.natsNet),
		cutOff("OpenFGA", c.fgaNet),
		killLeader(c.Broker.EventStream()),
		killLeader(c.Broker.LedgerStream()),
		c.cutOffNode,
		func() fault { return onContainer("restart OpenFGA", "kill", "start", c.openFGA) },
	}
	if c.postgres != "" {
		faults = append(faults, func() fault {
			return onContainer("pause Postgres", "pause", "unpause", c.postgres)
		})
	}
	faults = slices.Repeat(faults, *rounds)
	random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

// leaderOf returns the name of the NATS server that leads a stream.
func (c *cluster) leaderOf(stream string) (leader string) {
	c.Eventually(func(t *assert.CollectT) {
		info, err := c.Broker.StreamInfo(context.Background(), stream)
		require.NoError(t, err)
		leader = info.Cluster.Leader
		assert.NotEmpty(t, leader)
	})
	return leader
}

// covered waits until no event from before a time is still waiting.
func (c *cluster) covered(since time.Time) {
	c.Eventually(func(t *assert.CollectT) {
		info, err := c.Broker.ConsumerInfo(context.Background())
		require.NoError(t, err)
		lag := c.Broker.Lag(context.Background(), info)
		assert.Less(t, lag.OldestSeconds, time.Since(since).Seconds()-1)
	})
}
