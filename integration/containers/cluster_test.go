//go:build containers

package containers

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// A name under .test resolves nowhere once a container is off its network.
const natsServers = "nats://n0.test:4222,nats://n1.test:4222,nats://n2.test:4222"

// The routes have a network of their own, so that a node can lose its peers and keep its clients.
const natsRoutes = "nats://n0.routes.test:6222,nats://n1.routes.test:6222," +
	"nats://n2.routes.test:6222"

func routeHost(name string) string { return name + ".routes.test" }

// cluster is an installation in Docker, with the ids of its containers. NATS and OpenFGA are on
// networks of their own, so that a worker can be cut off from either.
type cluster struct {
	*rig.Rig
	t *testing.T
	// nats and natsURLs are by the server's name.
	nats, natsURLs            map[string]string
	openFGA                   string
	workers                   []string
	natsNet, routeNet, fgaNet string
	// Both are "" on SQLite.
	postgres, postgresURL string
}

func startCluster(t *testing.T, onPostgres bool) *cluster {
	natsNet := newNetwork(t)
	fgaNet := newNetwork(t)
	// An internal network carries no published port, so leaving it ends no client's connection.
	routeNet := newNetwork(t, network.WithInternal())
	c := &cluster{
		t:        t,
		nats:     map[string]string{},
		natsURLs: map[string]string{},
		natsNet:  natsNet.Name,
		routeNet: routeNet.Name,
		fgaNet:   fgaNet.Name,
	}
	natsURLs := c.startNATS(natsNet, routeNet)
	openFGAURL := c.startOpenFGA(fgaNet, onPostgres)
	c.Rig = rig.New(t, strings.Join(natsURLs, ","), openFGAURL, oracle.ModelFile(t))
	c.startWorkers(natsNet, fgaNet)
	c.allReady()
	return c
}

// startNATS returns the URLs at which the test reaches the three servers.
func (c *cluster) startNATS(natsNet, routeNet *testcontainers.DockerNetwork) (urls []string) {
	image := serverImage(c.t, "TUPLESYNC_TEST_NATS_IMAGE", "nats-server")
	for _, name := range []string{"n0", "n1", "n2"} {
		address := servers.FreeAddress()
		c.natsURLs[name] = "nats://" + address
		urls = append(urls, c.natsURLs[name])
		server := start(c.t, name, image,
			network.WithNetwork([]string{name + ".test"}, natsNet),
			network.WithNetwork([]string{routeHost(name)}, routeNet),
			onLoopback("4222", address),
			testcontainers.WithCmd(
				"--jetstream",
				"--store_dir", "/tmp/data",
				"--name", name,
				"--no_advertise",
				"--cluster_name", "test",
				"--cluster", "nats://0.0.0.0:6222",
				"--cluster_advertise", routeHost(name)+":6222",
				"--routes", natsRoutes,
			),
		)
		c.nats[name] = server.ID
	}
	return urls
}

// startOpenFGA returns the URL at which the test reaches it.
func (c *cluster) startOpenFGA(fgaNet *testcontainers.DockerNetwork, onPostgres bool) string {
	image := serverImage(c.t, "TUPLESYNC_TEST_OPENFGA_IMAGE", "openfga")
	address := servers.FreeAddress()
	common := startOptions{network.WithNetwork([]string{"openfga.test"}, fgaNet)}
	if onPostgres {
		common = append(common, c.usePostgres(fgaNet)...)
	} else {
		common = append(common, c.useSQLite()...)
	}
	migrate := startOptions{
		testcontainers.WithCmd("migrate"),
		testcontainers.WithWaitStrategy(wait.ForExit()),
	}
	start(c.t, "migrate", image, slices.Concat(common, migrate)...)
	run := startOptions{testcontainers.WithCmd("run"), onLoopback("8080", address)}
	c.openFGA = start(c.t, "openfga", image, slices.Concat(common, run)...).ID
	return "http://" + address
}

// startWorkers starts one worker under each drift policy.
func (c *cluster) startWorkers(natsNet, fgaNet *testcontainers.DockerNetwork) {
	binary, err := servers.Build(c.t.TempDir(), "cmd/tuplesync")
	require.NoError(c.t, err)
	image := imageOf(c.t, binary)
	for i, policy := range []string{"report", "adopt", "enforce"} {
		worker := start(c.t, fmt.Sprint("worker ", i), image,
			network.WithNetwork(nil, natsNet),
			network.WithNetwork(nil, fgaNet),
			testcontainers.WithCmd("run"),
			testcontainers.WithEnv(map[string]string{
				"NATS_URL":                  natsServers,
				"OPENFGA_HTTP":              "http://openfga.test:8080",
				"OPENFGA_STORE_NAME":        c.Namespace,
				"TUPLESYNC_NAMESPACE":       c.Namespace,
				"TUPLESYNC_STREAM_REPLICAS": "3",
				"TUPLESYNC_ACK_WAIT":        ackWait().String(),
				"TUPLESYNC_DRIFT":           policy,
				"TUPLESYNC_LOG_LEVEL":       "warn",
				// The last check needs every bust of the run.
				"TUPLESYNC_BUST_RETENTION": "168h",
			}),
		)
		c.workers = append(c.workers, worker.ID)
	}
}

func (c *cluster) allReady() {
	c.Eventually(func(t *assert.CollectT) {
		report, err := status.Gather(context.Background(), c.Broker)
		require.NoError(t, err)
		notReady := func(r status.Replica) bool { return !r.Ready }
		assert.Len(t, slices.DeleteFunc(report.Replicas, notReady), len(c.workers))
	})
}

// useSQLite returns the options that give OpenFGA a database.
func (c *cluster) useSQLite() startOptions {
	volume := "tuplesync-test-" + c.fgaNet
	c.t.Cleanup(func() { docker(c.t, "volume", "rm", "--force", volume) })
	return startOptions{
		testcontainers.WithMounts(testcontainers.VolumeMount(volume, "/tmp")),
		datastoreEnv("sqlite", "file:/tmp/openfga.sqlite"),
	}
}

// usePostgres starts Postgres, and returns the options that give it to OpenFGA.
func (c *cluster) usePostgres(fgaNet *testcontainers.DockerNetwork) startOptions {
	url := func(address string) string {
		return "postgres://postgres:test@" + address + "/postgres?sslmode=disable"
	}
	address := servers.FreeAddress()
	server := start(c.t, "postgres", postgresImage(c.t),
		network.WithNetwork([]string{"postgres.test"}, fgaNet),
		onLoopback("5432", address),
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": "test"}),
	)
	c.postgres = server.ID
	c.postgresURL = url(address)
	require.EventuallyWithT(c.t, func(t *assert.CollectT) {
		assert.NoError(t, c.sql(c.t.Context(), "SELECT 1"))
	}, rig.Patience, pollGap)
	return startOptions{datastoreEnv("postgres", url("postgres.test:5432"))}
}

func datastoreEnv(engine, uri string) testcontainers.ContainerCustomizer {
	return testcontainers.WithEnv(map[string]string{
		"OPENFGA_DATASTORE_ENGINE": engine,
		"OPENFGA_DATASTORE_URI":    uri,
		"OPENFGA_LOG_LEVEL":        "warn",
	})
}

func (c *cluster) sql(ctx context.Context, statement string) error {
	conn, err := pgx.Connect(ctx, c.postgresURL)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	_, err = conn.Exec(ctx, statement)
	return err
}

// analyze gathers statistics without waiting for autovacuum. With none on a store, Postgres reads
// all of it for every write.
func (c *cluster) analyze() {
	if c.postgres != "" {
		c.Must(func(ctx context.Context) error { return c.sql(ctx, "ANALYZE tuple, changelog") })
	}
}
