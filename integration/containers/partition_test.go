//go:build containers

package containers

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// cutOffNode cuts a NATS node off from its peers, while its clients stay connected. It takes the
// leader of the busts, which goes on answering for longest.
func (c *cluster) cutOffNode() fault {
	name := c.leaderOf(c.Broker.BustStream())
	f := onContainer("cut the leader of the busts off from its peers",
		"network disconnect "+c.routeNet,
		"network connect --alias "+routeHost(name)+" "+c.routeNet,
		c.nats[name])
	f.witness = c.startWitness(c.natsURLs[name])
	return f
}

// witness is one more replica, a listener on it, and a Go subscriber with a cache, all on one node.
type witness struct {
	*cluster
	replica          *rig.Worker
	conn             *nats.Conn
	cache            *client.Cache[string, bool]
	overHTTP, direct rig.Listener
	stop             func()
}

func (c *cluster) startWitness(natsURL string) *witness {
	conn, err := nats.Connect(natsURL)
	require.NoError(c.t, err)
	subscriber, err := client.New(conn, client.Options{Namespace: c.Broker.Namespace})
	require.NoError(c.t, err)
	w := &witness{
		cluster: c,
		conn:    conn,
		cache:   client.NewCache[string, bool](client.CacheOptions{}),
		replica: c.Start(
			"--nats-url", natsURL, "--ack-wait", ackWait().String(), "--read-token", "reader"),
	}
	ctx, cancel := context.WithCancel(c.t.Context())
	var running sync.WaitGroup
	w.stop = func() {
		cancel()
		running.Wait()
		conn.Close()
		w.replica.Stop()
	}
	running.Go(func() { subscriber.Subscribe(ctx, w.cache, &w.direct) })
	running.Go(func() {
		for ctx.Err() == nil {
			rig.ListenOnce(ctx, w.replica.URL, "reader", &w.overHTTP)
			time.Sleep(pollGap)
		}
	})
	w.follows()
	return w
}

// keeps reports whether the cache keeps an answer, which no event of the run bears on.
func (w *witness) keeps() bool {
	question := client.Question{Subject: "user:witness", Types: []string{"witness"}}
	allow := func(context.Context) (bool, error) { return true, nil }
	_, err := w.cache.Get(context.Background(), "key", question, allow)
	return err == nil && w.cache.Len() > 0
}

func (w *witness) follows() {
	w.replica.Becomes(http.StatusOK)
	w.Follows(&w.direct)
	w.Follows(&w.overHTTP)
	w.Eventually(func(t *assert.CollectT) { assert.True(t, w.keeps()) })
}

func (w *witness) notices(cut time.Time) {
	w.t.Logf("a Go subscriber noticed after %.1f s, and an HTTP listener after %.1f s",
		w.Notices(&w.direct, cut).Seconds(), w.Notices(&w.overHTTP, cut).Seconds())
	assert.False(w.t, w.keeps())
	status, text := w.replica.Get("/readyz")
	assert.Equal(w.t, http.StatusServiceUnavailable, status)
	assert.Contains(w.t, text, "follow the cache-busts")
	assert.NoError(w.t, w.conn.Flush())
	assert.Zero(w.t, w.conn.Stats().Reconnects, "the connection must have stayed up")
}

func (w *witness) recovers() {
	w.follows()
	w.stop()
}
