//go:build containers

// Package containers tests tuplesync in Docker, on images that are built here from the
// pinned modules, so that nothing has to be pulled.
package containers

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/moby/moby/api/types/container"
	mobynetwork "github.com/moby/moby/api/types/network"
	"github.com/stretchr/testify/require"
	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func TestMain(m *testing.M) {
	// The reaper is an image that would have to be pulled. Each test removes what it made.
	const noReaper = "TESTCONTAINERS_RYUK_DISABLED"
	_ = os.Setenv(noReaper, cmp.Or(os.Getenv(noReaper), "true"))
	os.Exit(m.Run())
}

func needDocker(t *testing.T) {
	if out, err := servers.Command("docker", "version").CombinedOutput(); err != nil {
		t.Skipf("no Docker engine answers, so the container suite is skipped: %v %s", err, out)
	}
}

func docker(t *testing.T, args ...string) string {
	t.Helper()
	out, err := servers.Command("docker", args...).CombinedOutput()
	require.NoError(t, err, "docker %s: %s", strings.Join(args, " "), out)
	return strings.TrimSpace(string(out))
}

func newTag(t *testing.T, name string) string {
	tag := "tuplesync-test-" + name + ":" + strings.ToLower(rand.Text()[:8])
	t.Cleanup(func() { _ = servers.Command("docker", "rmi", "--force", tag).Run() })
	return tag
}

// imageOf puts one static program in an empty image.
func imageOf(t *testing.T, binary string) string {
	dir, name := t.TempDir(), filepath.Base(binary)
	program, err := os.ReadFile(binary)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, name), program, 0o755))
	recipe := "FROM scratch\nWORKDIR /tmp\nCOPY " + name + " /\nENTRYPOINT [\"/" + name + "\"]\n"
	require.NoError(t, os.WriteFile(filepath.Join(dir, "Dockerfile"), []byte(recipe), 0o600))
	tag := newTag(t, name)
	docker(t, "build", "--quiet", "--tag", tag, dir)
	return tag
}

// serverImage is the image that a variable names. If it is unset, the image is built from the
// pinned module.
func serverImage(t *testing.T, variable, tool string) string {
	if image := os.Getenv(variable); image != "" {
		return image
	}
	binary, err := servers.Tool(tool)
	require.NoError(t, err)
	return imageOf(t, binary)
}

func newNetwork(t *testing.T, options ...network.NetworkCustomizer) *testcontainers.DockerNetwork {
	made, err := network.New(t.Context(), options...)
	require.NoError(t, err)
	testcontainers.CleanupNetwork(t, made)
	return made
}

// onLoopback publishes a port at an address that stays the same when the container restarts.
func onLoopback(port, address string) testcontainers.CustomizeRequestOption {
	return func(request *testcontainers.GenericContainerRequest) error {
		host, hostPort, _ := strings.Cut(address, ":")
		request.ExposedPorts = append(request.ExposedPorts, port+"/tcp")
		inside := mobynetwork.MustParsePort(port + "/tcp")
		outside := mobynetwork.PortBinding{HostIP: netip.MustParseAddr(host), HostPort: hostPort}
		bind := testcontainers.WithHostConfigModifier(func(config *container.HostConfig) {
			config.PortBindings = mobynetwork.PortMap{inside: {outside}}
		})
		return bind(request)
	}
}

type startOptions []testcontainers.ContainerCustomizer

// start runs a container for the length of a test, and shows the end of its log if that fails.
func start(
	t *testing.T, name, image string, options ...testcontainers.ContainerCustomizer,
) *testcontainers.DockerContainer {
	started, err := testcontainers.Run(t.Context(), image, options...)
	testcontainers.CleanupContainer(t, started, testcontainers.StopTimeout(time.Second))
	require.NoError(t, err)
	t.Cleanup(func() {
		logs, err := started.Logs(context.Background())
		if t.Failed() && err == nil {
			text, _ := io.ReadAll(logs)
			t.Logf("the end of the log of %s:\n%s", name, text[max(len(text)-5000, 0):])
		}
	})
	return started
}
