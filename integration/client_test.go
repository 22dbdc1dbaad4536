package integration

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func newClient(t *testing.T, r *rig.Rig, natsURL string, options ...nats.Option) *client.Client {
	conn := must(nats.Connect(natsURL, append(options, nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond))...))
	t.Cleanup(conn.Close)
	return must(client.New(conn, client.Options{Source: "test", Namespace: events.Namespace(r.Namespace)}))
}

func subscribe(t *testing.T, c *client.Client, listeners ...client.Listener) {
	var subscribed sync.WaitGroup
	subscribed.Go(func() { c.Subscribe(t.Context(), listeners...) })
	t.Cleanup(subscribed.Wait)
}

func TestGoClientPublishes(t *testing.T) {
	r := newRig(t)
	r.Start()
	c := newClient(t, r, r.NATS)
	grant, revoke := c.Event(rig.Grant(anne)), c.Event(rig.Revoke(anne))

	var invalid *events.InvalidError
	require.ErrorAs(t, c.Publish(t.Context(), grant, c.Event(events.DatasourceDeleted{DatasourceID: "a b"})), &invalid)
	require.NoError(t, c.Publish(t.Context(), revoke, revoke))
	assert.Len(t, r.Stream(r.Broker.EventStream()), 1)

	receipts, err := c.PublishAndWait(t.Context(), revoke, grant, c.Event(rig.Grant(bob)), c.Event(rig.Grant("public own agent:a")))
	var rejected *client.RejectedError
	require.ErrorAs(t, err, &rejected)
	assert.Equal(t, []events.Outcome{events.Applied, events.Superseded, events.Applied}, []events.Outcome{receipts[0].Outcome, receipts[1].Outcome, receipts[2].Outcome})
	r.Holds(bob)
}

func TestGoCacheIsNotStaleAcrossALostConnection(t *testing.T) {
	r := newRig(t)
	r.Start()
	line, cache := faults.NewNATS(t, r.NATS), client.NewCache[string, bool](client.CacheOptions{})
	subscribe(t, newClient(t, r, line.URL), cache)
	becomes := func(allowed bool, held int) {
		t.Helper()
		r.Eventually(func(t *assert.CollectT) {
			got, err := cache.Get(context.Background(), anne, client.Question{Subject: "user:anne", Types: []string{"agent"}},
				func(ctx context.Context) (bool, error) { return r.Store.Check(ctx, rig.Key(anne)) })
			require.NoError(t, err)
			assert.Equal(t, []any{allowed, held}, []any{got, cache.Len()})
		})
	}
	becomes(false, 1)
	r.Apply(rig.Grant(anne))
	becomes(true, 1)
	line.Cut()
	r.Apply(rig.Revoke(anne))
	becomes(false, 0)
	line.Heal()
	becomes(false, 1)
	r.Apply(rig.Grant(anne))
	becomes(true, 1)
}

func needs(t *testing.T, programs ...string) {
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("%s is not installed", program)
		}
	}
}

// runIn requires that a program succeeds, and returns what it printed.
func runIn(t *testing.T, dir string, env []string, program string, args ...string) string {
	t.Helper()
	command := servers.Command(program, args...)
	command.Dir, command.Env = dir, append(os.Environ(), env...)
	out, err := command.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

// installNodeClient returns a project elsewhere that has the packed client.
func installNodeClient(t *testing.T) string {
	needs(t, "node", "npm")
	dir := filepath.Dir(writeFile(t, "package.json", `{"type": "module"}`))
	runIn(t, dir, nil, "npm", "pack", "--offline", must(filepath.Abs("../client/node")))
	runIn(t, dir, nil, "npm", "install", "--offline", "--no-audit", must(filepath.Glob(dir + "/*.tgz"))[0])
	return dir
}

func TestGoClientIsStrictAboutWarnings(t *testing.T) {
	r := newRig(t)
	r.Start()
	lenient := newClient(t, r, r.NATS)
	strict := must(client.New(r.Broker.Conn, client.Options{Source: "test", Namespace: r.Broker.Namespace, Strict: true}))
	require.NoError(t, strict.Publish(t.Context(), strict.Event(rig.Grant(bob))))
	r.Holds(bob)

	receipts, err := lenient.PublishAndWait(t.Context(), lenient.Event(events.ResourceDeleted{Resource: "User:bob"}))
	require.NoError(t, err)
	require.Len(t, receipts[0].Warnings.All(), 1)

	var warned *client.WarningError
	typo := strict.Event(events.ResourceDeleted{Resource: "user:Bob"})
	receipts, err = strict.PublishAndWait(t.Context(), strict.Event(rig.Grant(anne)), typo)
	require.ErrorAs(t, err, &warned)
	assert.Equal(t, receipts[1], warned.Receipt)
	assert.Regexp(t, "nothing-matched: .*user:bob", err.Error())
	assert.ErrorAs(t, strict.Publish(t.Context(), strict.Event(events.ResourceDeleted{Resource: "user:BOB"})), &warned)
}

func TestNodeClientIsStrictAboutWarnings(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	env := []string{"TUPLESYNC_TEST_SANDBOX=" + binary(t, buildSandbox)}
	out := runIn(t, "../client/node", env, "node", "--test", "--test-reporter=tap", "test/strict.test.js")
	assert.Regexp(t, `(?m)^# pass 2\n# fail 0$`, out)
}

func TestNodeClient(t *testing.T) {
	t.Parallel()
	installed := installNodeClient(t)
	require.NoError(t, os.CopyFS(filepath.Join(installed, "test"), os.DirFS("../client/node/test")))
	env := []string{"TUPLESYNC_TEST_SANDBOX=" + binary(t, buildSandbox)}
	for _, dir := range []string{"../client/node", installed} {
		assert.Regexp(t, `(?m)^# pass 11\n# fail 0$`, runIn(t, dir, env, "node", "--test", "--test-reporter=tap", "test/cache.test.js", "test/client.test.js"))
	}

	demo := runIn(t, "..", env, "node", "examples/bff/demo.mjs")
	for _, instance := range []string{"BFF 1", "BFF 2"} {
		assert.Regexp(t, `(?s)`+instance+`: \["runbooks"\], from its cache.*revoked.*`+instance+`: \[\], from OpenFGA`, demo)
	}
}
