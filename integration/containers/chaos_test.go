//go:build containers

package containers

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/modelfile"
	"github.com/tuplesync/tuplesync/internal/status"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	seed   = flag.Uint64("chaos.seed", 1, "the seed of the history and of the faults")
	rounds = flag.Int("chaos.rounds", 1, "how often each fault is made")
)

const (
	ackWait     = 2 * time.Second
	faultLength = 6 * time.Second
	// maxBacklog paces the flow. Sweeps slow down as an SQLite store grows, so a fixed rate would end by outrunning it.
	maxBacklog = 400
	// A name under .test resolves nowhere once a container is off its network.
	natsServers = "nats://n0.test:4222,nats://n1.test:4222,nats://n2.test:4222"
)

// cluster has container ids. NATS and OpenFGA are on networks of their own, so that a worker can be cut off from either.
type cluster struct {
	*rig.Rig
	t               *testing.T
	nats            map[string]string
	openFGA         string
	workers         []string
	natsNet, fgaNet string
}

func startCluster(t *testing.T) *cluster {
	natsNet, fgaNet := newNetwork(t), newNetwork(t)
	c := &cluster{t: t, nats: map[string]string{}, natsNet: natsNet.Name, fgaNet: fgaNet.Name}

	var natsURLs []string
	natsImage := serverImage(t, "TUPLESYNC_TEST_NATS_IMAGE", "nats-server")
	for _, name := range []string{"n0", "n1", "n2"} {
		address := servers.FreeAddress()
		natsURLs = append(natsURLs, "nats://"+address)
		c.nats[name] = start(t, name, natsImage, network.WithNetwork([]string{name + ".test"}, natsNet), onLoopback("4222", address), testcontainers.WithCmd(
			"--jetstream", "--store_dir", "/tmp/data", "--name", name, "--no_advertise",
			"--cluster_name", "test", "--cluster", "nats://0.0.0.0:6222", "--routes", strings.ReplaceAll(natsServers, "4222", "6222"),
		)).ID
	}

	openFGAImage, volume, address := serverImage(t, "TUPLESYNC_TEST_OPENFGA_IMAGE", "openfga"), "tuplesync-test-"+fgaNet.Name, servers.FreeAddress()
	t.Cleanup(func() { docker(t, "volume", "rm", "--force", volume) })
	datastore := []testcontainers.ContainerCustomizer{
		testcontainers.WithMounts(testcontainers.VolumeMount(volume, "/tmp")), network.WithNetwork([]string{"openfga.test"}, fgaNet),
		testcontainers.WithEnv(map[string]string{"OPENFGA_DATASTORE_ENGINE": "sqlite", "OPENFGA_DATASTORE_URI": "file:/tmp/openfga.sqlite", "OPENFGA_LOG_LEVEL": "warn"}),
	}
	start(t, "migrate", openFGAImage, append(datastore, testcontainers.WithCmd("migrate"), testcontainers.WithWaitStrategy(wait.ForExit()))...)
	c.openFGA = start(t, "openfga", openFGAImage, append(datastore, testcontainers.WithCmd("run"), onLoopback("8080", address))...).ID
	c.Rig = rig.New(t, strings.Join(natsURLs, ","), "http://"+address, modelfile.Sample)

	binary, err := servers.Build(t.TempDir(), "cmd/tuplesync")
	require.NoError(t, err)
	workerImage := imageOf(t, binary)
	for i, policy := range []string{"report", "adopt", "enforce"} {
		c.workers = append(c.workers, start(t, fmt.Sprint("worker ", i), workerImage,
			network.WithNetwork(nil, natsNet), network.WithNetwork(nil, fgaNet), testcontainers.WithCmd("run"),
			testcontainers.WithEnv(map[string]string{
				"NATS_URL": natsServers, "OPENFGA_HTTP": "http://openfga.test:8080", "OPENFGA_STORE_NAME": c.Namespace, "TUPLESYNC_NAMESPACE": c.Namespace,
				"TUPLESYNC_STREAM_REPLICAS": "3", "TUPLESYNC_ACK_WAIT": ackWait.String(), "TUPLESYNC_DRIFT": policy, "TUPLESYNC_LOG_LEVEL": "warn",
			}),
		).ID)
	}
	c.allReady()
	return c
}

func (c *cluster) allReady() {
	c.Eventually(func(t *assert.CollectT) {
		report, err := status.Gather(context.Background(), c.Broker)
		require.NoError(t, err)
		assert.Len(t, slices.DeleteFunc(report.Replicas, func(r status.Replica) bool { return !r.Ready }), len(c.workers))
	})
}

// fault has the docker commands that make it and mend it.
type fault struct {
	name       string
	make, mend []string
}

func (c *cluster) faults(random *rand.Rand) []func() fault {
	onWorker := func(name, do, undo string) func() fault {
		return func() fault {
			worker := c.workers[random.IntN(len(c.workers))]
			return fault{name, append(strings.Fields(do), worker), append(strings.Fields(undo), worker)}
		}
	}
	onLeader := func(stream string) func() fault {
		return func() fault {
			var leader string
			c.Eventually(func(t *assert.CollectT) {
				info, err := c.Broker.StreamInfo(context.Background(), stream)
				require.NoError(t, err)
				leader = c.nats[info.Cluster.Leader]
				assert.NotEmpty(t, leader)
			})
			return fault{"kill the leader of " + stream, []string{"kill", leader}, []string{"start", leader}}
		}
	}
	faults := []func() fault{
		onWorker("kill a worker", "kill", "start"),
		onWorker("pause a worker", "pause", "unpause"),
		onWorker("cut a worker off from NATS", "network disconnect "+c.natsNet, "network connect "+c.natsNet),
		onWorker("cut a worker off from OpenFGA", "network disconnect "+c.fgaNet, "network connect "+c.fgaNet),
		onLeader(c.Broker.EventStream()),
		onLeader(c.Broker.LedgerStream()),
		func() fault {
			return fault{"restart OpenFGA", []string{"kill", c.openFGA}, []string{"start", c.openFGA}}
		},
	}
	faults = slices.Repeat(faults, *rounds)
	random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

// flow sends events until told to stop, and returns them. Each stretch is about things of
// its own, so that later events cannot hide what a fault did to earlier ones.
func (c *cluster) flow(random *rand.Rand, stop <-chan struct{}) (sent []events.Event) {
	for stretch := 0; ; stretch++ {
		history := oracle.World{Prefix: fmt.Sprint("s", stretch, "-"), Things: 3, Instants: 30}.History(random, 40)
		for batch := range slices.Chunk(oracle.Scramble(random, history), 5) {
			c.Post(batch...)
			time.Sleep(25 * time.Millisecond)
		}
		sent = append(sent, history...)
		c.awaitBacklog()
		select {
		case <-stop:
			return sent
		default:
		}
	}
}

// awaitBacklog gives up after a while, so that events still arrive during every fault.
func (c *cluster) awaitBacklog() {
	for began := time.Now(); time.Since(began) < faultLength/3; time.Sleep(100 * time.Millisecond) {
		if info, err := c.Broker.ConsumerInfo(context.Background()); err != nil || c.Broker.Lag(context.Background(), info).Pending <= maxBacklog {
			return
		}
	}
}

func TestChaos(t *testing.T) {
	needDocker(t)
	t.Logf("seed %d: repeat with `make chaos SEED=%[1]d ROUNDS=%d`", *seed, *rounds)
	c, began := startCluster(t), time.Now()

	var (
		sent    []events.Event
		flowing sync.WaitGroup
	)
	stop := make(chan struct{})
	stopFlow := sync.OnceFunc(func() {
		close(stop)
		flowing.Wait()
	})
	defer stopFlow()
	flowing.Go(func() { sent = c.flow(oracle.Random(*seed), stop) })

	for i, next := range c.faults(oracle.Random(*seed)) {
		f := next()
		docker(t, f.make...)
		made := time.Now()
		if strings.Contains(f.name, "worker") {
			// The others must finish all that came before this probe while the fault lasts.
			probe := rig.Now(rig.Revoke(fmt.Sprintf("user:probe reader agent:%d", i)))
			c.Send(probe)
			c.covered(made)
			t.Logf("%s: covered after %.1f s, with an ack wait of %s", f.name, time.Since(made).Seconds(), ackWait)
		} else {
			t.Log(f.name)
		}
		time.Sleep(time.Until(made.Add(faultLength)))
		docker(t, f.mend...)
		c.allReady()
	}
	stopFlow()

	c.Drained()
	want := oracle.Tuples(sent)
	c.Reaches(want...)
	c.Announced(began)
	assert.Empty(t, c.DeadLetters())
	for _, m := range c.Stream(c.Broker.EventStream()) {
		require.NotContains(t, m.Subject, events.TypeTupleAdopted, "a worker's own write was taken for someone else's")
	}
	c.Exits(0, "repair")
	t.Logf("%d events, %d tuples", len(sent), len(want))
}

func (c *cluster) covered(since time.Time) {
	c.Eventually(func(t *assert.CollectT) {
		info, err := c.Broker.ConsumerInfo(context.Background())
		require.NoError(t, err)
		lag := c.Broker.Lag(context.Background(), info)
		assert.Less(t, lag.OldestSeconds, time.Since(since).Seconds()-1)
	})
}
