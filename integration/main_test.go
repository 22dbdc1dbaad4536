// Package integration tests tuplesync from outside, on real servers.
package integration

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
	"github.com/tuplesync/tuplesync/schemas"
)

var (
	// Most tests share these servers, each with a namespace and a store of its own.
	sharedNATS, sharedOpenFGA string
	// scratch is a directory that lasts for all the tests.
	scratch string
)

func TestMain(m *testing.M) {
	// The tests mostly wait, so more run at once than there are cores.
	_ = flag.Set("test.parallel", "8")
	flag.Parse()
	if testing.Short() {
		log.Print("-short skips these tests, which start servers and build programs")
		_ = flag.Set("test.skip", ".")
		os.Exit(m.Run())
	}
	code, err := runWithServers(m)
	if err == nil && code == 0 {
		err = goleak.Find()
	}
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

func runWithServers(m *testing.M) (code int, err error) {
	scratch, err = os.MkdirTemp("", "tuplesync-test-")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()

	nats, err := servers.NATS(scratch, "")
	if err != nil {
		return 0, err
	}
	defer nats.Kill()
	sharedNATS = nats.URL

	openFGA, err := servers.OpenFGA{}.Start(scratch)
	if err != nil {
		return 0, err
	}
	defer openFGA.Kill()
	sharedOpenFGA = openFGA.URL

	return m.Run(), nil
}

func newRig(t *testing.T) *rig.Rig {
	t.Parallel()
	return rig.New(t, sharedNATS, sharedOpenFGA, modelfile.Sample)
}

func ownNATS(t *testing.T, config string) *servers.Process {
	nats, err := servers.NATS(t.TempDir(), config)
	require.NoError(t, err)
	t.Cleanup(nats.Kill)
	return nats
}

func ownOpenFGA(t *testing.T, which servers.OpenFGA) *servers.Process {
	openFGA, err := which.Start(t.TempDir())
	require.NoError(t, err)
	t.Cleanup(openFGA.Kill)
	return openFGA
}

func ownPostgres(t *testing.T) string {
	postgres, remove, err := servers.Postgres()
	if errors.Is(err, servers.ErrNoPostgres) {
		t.Skip(err)
	}
	require.NoError(t, err)
	t.Cleanup(remove)
	return postgres.URL
}

var (
	buildTuplesync = buildOnce("cmd/tuplesync")
	buildSandbox   = buildOnce("cmd/tuplesync-sandbox")
)

func buildOnce(command string) func() (string, error) {
	return sync.OnceValues(func() (string, error) { return servers.Build(scratch, command) })
}

func binary(t *testing.T, build func() (string, error)) string {
	path, err := build()
	require.NoError(t, err)
	return path
}

func writeFile(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func readText(path string) string { return string(must(os.ReadFile(path))) }

// edited writes one of the embedded files with some texts replaced, each by the one after it.
func edited(t *testing.T, name string, oldNew ...string) string {
	text, err := schemas.Files.ReadFile(name)
	require.NoError(t, err)
	for i := 0; i < len(oldNew); i += 2 {
		require.Contains(t, string(text), oldNew[i])
	}
	replaced := strings.NewReplacer(oldNew...).Replace(string(text))
	return writeFile(t, filepath.Base(name), replaced)
}

// withDashboards is the sample model with one type more.
func withDashboards(t *testing.T) string {
	const dashboard = "type dashboard\n  relations\n    define reader: [user]\n\n"
	return edited(t, "sample.fga", "type skill\n", dashboard+"type skill\n")
}

func numbered(format string, first, count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = fmt.Sprintf(format, first+i)
	}
	return all
}

// link is the tuple that joins a datasource's two objects.
func link(id string) string { return "knowledge_base:" + id + " parent_kb data_source:" + id }
