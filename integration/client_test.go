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
	options = append(options, nats.MaxReconnects(-1), nats.ReconnectWait(50*time.Millisecond))
	conn := must(nats.Connect(natsURL, options...))
	t.Cleanup(conn.Close)
	namespace := events.Namespace(r.Namespace)
	return must(client.New(conn, client.Options{Source: "test", Namespace: namespace}))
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
	malformed := c.Event(events.DatasourceDeleted{DatasourceID: "a b"})
	require.ErrorAs(t, c.Publish(t.Context(), grant, malformed), &invalid)
	require.NoError(t, c.Publish(t.Context(), revoke, revoke))
	assert.Len(t, r.Stream(r.Broker.EventStream()), 1)

	toBob := c.Event(rig.Grant(bob))
	forbidden := c.Event(rig.Grant("public own agent:a"))
	receipts, err := c.PublishAndWait(t.Context(), revoke, grant, toBob, forbidden)
	var rejected *client.RejectedError
	require.ErrorAs(t, err, &rejected)
	outcomes := []events.Outcome{receipts[0].Outcome, receipts[1].Outcome, receipts[2].Outcome}
	assert.Equal(t, []events.Outcome{events.Applied, events.Superseded, events.Applied}, outcomes)
	r.Holds(bob)
}

func TestGoCacheIsNotStaleAcrossALostConnection(t *testing.T) {
	r := newRig(t)
	r.Start()
	line := faults.NewNATS(t, r.NATS)
	cache := client.NewCache[string, bool](client.CacheOptions{})
	subscribe(t, newClient(t, r, line.URL), cache)
	question := client.Question{Subject: "user:anne", Types: []string{"agent"}}
	check := func(ctx context.Context) (bool, error) { return r.Store.Check(ctx, rig.Key(anne)) }
	becomes := func(allowed bool, held int) {
		t.Helper()
		r.Eventually(func(t *assert.CollectT) {
			got, err := cache.Get(context.Background(), anne, question, check)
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

// needs skips a test unless some programs are installed.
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
	command.Dir = dir
	command.Env = append(os.Environ(), env...)
	out, err := command.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

// installNodeClient returns a project elsewhere that has the packed client.
func installNodeClient(t *testing.T) string {
	needs(t, "node", "npm")
	dir := filepath.Dir(writeFile(t, "package.json", `{"type": "module"}`))
	runIn(t, dir, nil, "npm", "pack", "--offline", must(filepath.Abs("../client/node")))
	tarball := must(filepath.Glob(dir + "/*.tgz"))[0]
	runIn(t, dir, nil, "npm", "install", "--offline", "--no-audit", tarball)
	return dir
}

func TestGoClientIsStrictAboutWarnings(t *testing.T) {
	r := newRig(t)
	r.Start()
	lenient := newClient(t, r, r.NATS)
	options := client.Options{Source: "test", Namespace: r.Broker.Namespace, Strict: true}
	strict := must(client.New(r.Broker.Conn, options))

	require.NoError(t, strict.Publish(t.Context(), strict.Event(rig.Grant(bob))))
	r.Holds(bob)

	typo := lenient.Event(events.ResourceDeleted{Resource: "User:bob"})
	receipts, err := lenient.PublishAndWait(t.Context(), typo)
	require.NoError(t, err)
	require.Len(t, receipts[0].Warnings.All(), 1)

	var warned *client.WarningError
	typo = strict.Event(events.ResourceDeleted{Resource: "user:Bob"})
	receipts, err = strict.PublishAndWait(t.Context(), strict.Event(rig.Grant(anne)), typo)
	require.ErrorAs(t, err, &warned)
	assert.Equal(t, receipts[1], warned.Receipt)
	assert.Regexp(t, "nothing-matched: .*user:bob", err.Error())

	typo = strict.Event(events.ResourceDeleted{Resource: "user:BOB"})
	assert.ErrorAs(t, strict.Publish(t.Context(), typo), &warned)
}

// runNodeTests returns the report of some test files, in TAP.
func runNodeTests(t *testing.T, dir string, env []string, files ...string) string {
	t.Helper()
	args := append([]string{"--test", "--test-reporter=tap"}, files...)
	return runIn(t, dir, env, "node", args...)
}

func TestNodeClientIsStrictAboutWarnings(t *testing.T) {
	t.Parallel()
	needs(t, "node")
	env := []string{"TUPLESYNC_TEST_SANDBOX=" + binary(t, buildSandbox)}

	out := runNodeTests(t, "../client/node", env, "test/strict.test.js")
	assert.Regexp(t, `(?m)^# pass 2\n# fail 0$`, out)
}

func TestNodeClient(t *testing.T) {
	t.Parallel()
	installed := installNodeClient(t)
	tests := os.DirFS("../client/node/test")
	require.NoError(t, os.CopyFS(filepath.Join(installed, "test"), tests))
	env := []string{"TUPLESYNC_TEST_SANDBOX=" + binary(t, buildSandbox)}

	for _, dir := range []string{"../client/node", installed} {
		out := runNodeTests(t, dir, env, "test/cache.test.js", "test/client.test.js")
		assert.Regexp(t, `(?m)^# pass 13\n# fail 0$`, out)
	}

	demo := runIn(t, "..", env, "node", "examples/bff/demo.mjs")
	for _, instance := range []string{"BFF 1", "BFF 2"} {
		cached := instance + `: \["runbooks"\], from its cache.*revoked.*`
		askedAgain := instance + `: \[\], from OpenFGA`
		assert.Regexp(t, `(?s)`+cached+askedAgain, demo)
	}
}
