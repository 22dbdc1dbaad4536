package integration

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func cuttableCluster(t *testing.T, config string, client ...nats.Option) *servers.Cluster {
	cluster, err := servers.NATSCluster(t.TempDir(), config, client...)
	require.NoError(t, err)
	t.Cleanup(cluster.Kill)
	return cluster
}

// createBusts makes the bust stream as a worker would, for a test that has none.
func createBusts(r *rig.Rig, copies int) {
	r.Must(func(ctx context.Context) error {
		_, err := r.Broker.JS.CreateStream(ctx, jetstream.StreamConfig{
			Name:     r.Broker.BustStream(),
			Subjects: []string{r.Broker.BustSubject()},
			Replicas: copies,
		})
		return err
	})
}

func bustInfo(r *rig.Rig) (info *jetstream.StreamInfo) {
	r.Must(func(ctx context.Context) (err error) {
		info, err = r.Broker.StreamInfo(ctx, r.Broker.BustStream())
		return err
	})
	return info
}

// splitAtBusts returns the node that leads the bust stream, and the other two.
func splitAtBusts(r *rig.Rig, cluster *servers.Cluster) (*servers.Node, []*servers.Node) {
	name := bustInfo(r).Cluster.Leader
	leads := func(node *servers.Node) bool { return node.Name == name }
	leader := cluster.Nodes[slices.IndexFunc(cluster.Nodes, leads)]
	return leader, slices.DeleteFunc(slices.Clone(cluster.Nodes), leads)
}

func bustOf(r *rig.Rig, subject string) {
	r.Must(func(ctx context.Context) error {
		return r.Broker.PublishBust(ctx, events.Bust{Subjects: []string{subject}})
	})
}

func goListener(t *testing.T, r *rig.Rig, natsURL string, options ...nats.Option) *rig.Listener {
	listener := new(rig.Listener)
	subscribe(t, newClient(t, r, natsURL, options...), listener)
	return listener
}

func httpListener(t *testing.T, w *rig.Worker) *rig.Listener {
	listener := new(rig.Listener)
	var listening sync.WaitGroup
	listening.Go(func() { rig.ListenOnce(t.Context(), w.URL, "reader", listener) })
	t.Cleanup(listening.Wait)
	return listener
}

func nodeListener(t *testing.T, w *rig.Worker) *rig.Listener {
	command := servers.Command("node", "../client/node/test/listener.js", w.URL, "reader")
	lines := json.NewDecoder(must(command.StdoutPipe()))
	require.NoError(t, command.Start())
	listener := new(rig.Listener)
	var reading sync.WaitGroup
	reading.Go(func() {
		for {
			var told struct {
				Bust *events.Bust
				Lost string
			}
			switch err := lines.Decode(&told); {
			case err != nil:
				return
			case told.Bust != nil:
				listener.Bust(*told.Bust)
			case told.Lost != "":
				listener.Connected(errors.New(told.Lost))
			default:
				listener.Connected(nil)
			}
		}
	})
	t.Cleanup(func() {
		_ = command.Process.Kill()
		reading.Wait()
		_ = command.Wait()
	})
	return listener
}

// The subscribers have the documented permissions, and no worker runs.
func TestAGoSubscriberNoticesThatItsNodeIsCutOff(t *testing.T) {
	t.Parallel()
	users := readText("../deploy/nats-permissions.conf")
	users = regexp.MustCompile(`\$\w+_PASSWORD`).ReplaceAllString(users, "test")
	for name, c := range map[string]struct {
		copies   int
		onLeader bool
		cut      func(*servers.Node)
	}{
		"the leader of three copies": {3, true, (*servers.Node).Cut},
		"one of three copies":        {3, false, (*servers.Node).Silence},
		"the only copy":              {1, true, (*servers.Node).Silence},
		"no copy":                    {1, false, (*servers.Node).Cut},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := cuttableCluster(t, users, nats.UserInfo("worker", "test"))
			r := rigAsWorker(t, cluster.URL())
			createBusts(r, c.copies)
			node, others := splitAtBusts(r, cluster)
			if !c.onLeader {
				node = others[0]
			}
			listener := goListener(t, r, node.URL,
				nats.UserInfo("bff", "test"), nats.CustomInboxPrefix("_INBOX.bff"))
			r.Follows(listener)
			// An idle stream must outlast the first proof.
			time.Sleep(5 * time.Second)
			bustOf(r, "user:before")
			r.Hears(listener, "user:before")
			assert.Empty(t, listener.Heard().Losses)

			c.cut(node)
			t.Log("noticed after", r.Notices(listener, time.Now()))
			assert.Never(t, func() bool { return listener.Heard().Up }, time.Second, pollEvery)

			node.Heal()
			healed := time.Now()
			bustOf(r, "user:after")
			r.Hears(listener, "user:after")
			t.Log("recovered after", time.Since(healed))
		})
	}
}

const pollEvery = 20 * time.Millisecond

// rigAsWorker is the default namespace, for the user that deploy/nats-permissions.conf gives it.
func rigAsWorker(t *testing.T, urls string) *rig.Rig {
	r := rig.Bare(t, strings.ReplaceAll(urls, "//", "//worker:test@"), "")
	r.Namespace = string(events.DefaultNamespace)
	r.Broker.Namespace = events.DefaultNamespace
	return r
}

func TestAGoSubscriberNoticesThatItsLeafLostTheHub(t *testing.T) {
	t.Parallel()
	// Without a domain, a leaf reaches its hub's JetStream only if both say so.
	const through = "default_js_domain: {\"$G\": \"\"}\n"
	address := servers.FreeAddress()
	link := must(servers.NewLink(address))
	t.Cleanup(link.Close)
	// The hub advertises the link, or the leaf would find its way round it.
	hub := ownNATS(t,
		through+fmt.Sprintf("leafnodes { listen: %q, advertise: %q }", address, link.Address))
	leaf := fmt.Sprintf("jetstream: false\nleafnodes { remotes: [{url: \"nats://%s\"}] }",
		link.Address)
	r := rig.Bare(t, hub.URL, "")
	createBusts(r, 1)
	listener := goListener(t, r, ownNATS(t, through+leaf).URL)

	for subject, cut := range map[string]func(){"user:a": link.Silence, "user:b": link.Cut} {
		r.Follows(listener)
		cut()
		began := time.Now()
		bustOf(r, subject)
		t.Log("noticed after", r.Notices(listener, began))
		link.Heal()
		r.Hears(listener, subject)
	}
}

func TestAReplicaNoticesThatItsNodeIsCutOff(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	cluster := cuttableCluster(t, "")
	r := rig.New(t, cluster.URL(), sharedOpenFGA, modelfile.Sample)
	createBusts(r, 3)
	leader, others := splitAtBusts(r, cluster)
	on := func(node *servers.Node) []string {
		return []string{"--nats-url", node.URL, "--stream-replicas", "3", "--ack-wait", "2s"}
	}
	a := startAPI(t, r, on(leader)...)
	tokenless := r.Start(on(leader)...)
	r.Start(on(others[0])...)
	const reads = "user:anne reader knowledge_base:x"
	r.Apply(rig.Grant(reads))

	fromNode := nodeListener(t, a.Worker)
	listeners := []*rig.Listener{fromNode}
	for range 40 {
		listeners = append(listeners, httpListener(t, a.Worker))
	}
	for _, listener := range listeners {
		r.Follows(listener)
	}
	r.Apply(rig.Grant(bob))
	for _, listener := range listeners {
		r.Hears(listener, "user:bob")
		assert.Empty(t, listener.Heard().Losses)
	}
	r.Eventually(func(t *assert.CollectT) {
		assert.Equal(t, 3, bustInfo(r).State.Consumers, "one for each replica")
	})
	assert.Equal(t, "x", a.scopeHeader(annesScope))

	leader.Silence()
	cut := time.Now()
	r.Delete(reads)
	for _, listener := range listeners {
		r.Notices(listener, cut)
		busts := listener.Heard().Busts
		assert.True(t, busts[len(busts)-1].All)
	}
	a.expect(204, "reader", annesScope, "")
	r.Write(reads)
	assert.Equal(t, "x", a.scopeHeader(annesScope), "nothing is kept")
	for _, w := range []*rig.Worker{a.Worker, tokenless} {
		r.Eventually(func(t *assert.CollectT) {
			status, text := w.Get("/readyz")
			assert.Equal(t, http.StatusServiceUnavailable, status)
			assert.Contains(t, text, "waiting to follow the cache-busts")
		})
	}
	t.Log("all noticed after", time.Since(cut))
	refusal, _ := a.expect(503, "reader", "/v1/cache-busts", "")
	assert.Contains(t, refusal, "cut off from its cluster")

	leader.Heal()
	bustOf(r, "user:after")
	r.Hears(fromNode, "user:after")
	a.Becomes(http.StatusOK)
	tokenless.Becomes(http.StatusOK)
}

func TestASubscriberOutlivesItsConsumer(t *testing.T) {
	t.Parallel()
	r := rig.Bare(t, sharedNATS, "")
	createBusts(r, 1)
	listener := goListener(t, r, r.NATS)
	r.Follows(listener)

	stream := must(r.Broker.JS.Stream(t.Context(), r.Broker.BustStream()))
	for name := range stream.ConsumerNames(t.Context()).Name() {
		require.NoError(t, stream.DeleteConsumer(t.Context(), name))
	}
	bustOf(r, "user:anne")

	r.Hears(listener, "user:anne")
	assert.Empty(t, listener.Heard().Losses)
	assert.Len(t, listener.Heard().Busts, 2, "only the first is one of everything")
}

func TestAReplicaResumesWhatBeganBeforeItAndNeedsNoOpenFGAForThat(t *testing.T) {
	r := newRig(t)
	first := startAPI(t, r)
	id, _ := first.listen("")()
	r.Apply(rig.Grant(anne))
	first.Stop()

	away := must(servers.NewLink(""))
	t.Cleanup(away.Close)
	away.Cut()
	flags := append([]string{"--openfga-url", "http://" + away.Address}, tokenFlags...)
	second := api{r.Launch(flags...), t}
	r.Eventually(func(c *assert.CollectT) {
		status, _, _ := rig.Do(http.MethodGet, second.URL+"/v1/status", "",
			"Authorization", "Bearer reader")
		assert.Equal(c, http.StatusOK, status)
	})

	_, bust := second.listen(id)()
	assert.Equal(t, []string{"user:anne"}, bust.Subjects)
}

func TestAReplicaThatIsRefusedItsConsumerOfBustsStillAppliesEvents(t *testing.T) {
	r := newRig(t)
	stream := must(r.Broker.JS.CreateStream(t.Context(), jetstream.StreamConfig{
		Name:         r.Broker.BustStream(),
		Subjects:     []string{r.Broker.BustSubject()},
		MaxConsumers: 1,
	}))
	must(stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "other"}))
	a := startAPI(t, r)
	r.Apply(rig.Grant(anne))
	refusal, _ := a.expect(503, "reader", "/v1/cache-busts", "")
	assert.Contains(t, refusal, "raise max_consumers")

	require.NoError(t, stream.DeleteConsumer(t.Context(), "other"))
	r.Eventually(func(t *assert.CollectT) {
		_, problems, _ := rig.Do(http.MethodGet, a.URL+"/v1/status", "",
			"Authorization", "Bearer reader")
		assert.NotContains(t, problems, "follow the cache-busts")
	})
	_, bust := a.listen("")()
	assert.True(t, bust.All)
}
